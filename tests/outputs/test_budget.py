"""--memory sets aside what each output holds, and no more."""

import re

from clips import ffmpeg


def test_tables_need_less_memory_than_videos(cli, video):
    def needed(*flags):
        refusal = cli("decompose", "large.mp4", "--memory", "20M", *flags, ok=False).err
        return int(re.search(r"needs (\d+)M", refusal)[1])

    ffmpeg("-i", video, "-frames:v", 2, "-s", "1920x1080", "-preset", "ultrafast", "large.mp4")
    masks, tables = needed("--outputs", "masks"), needed("--outputs", "masks,objects,events")
    assert masks < tables < needed("--outputs", "foreground") < needed("--outputs", "cutout")
    assert needed("--format", "png") < needed()
