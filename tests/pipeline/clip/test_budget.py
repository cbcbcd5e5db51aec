"""--memory sets aside what each output holds, and no more."""

import re

import numba
import pytest
from clips import ffmpeg, read_record, write_frames

import rpcabg
from rpcabg.evaluation.synthetic import render


def test_tables_need_less_memory_than_videos(cli, video):
    def needed(*flags):
        refusal = cli("decompose", "large.mp4", "--memory", "20M", *flags, ok=False).err
        return int(re.search(r"needs (\d+)M", refusal)[1])

    ffmpeg("-i", video, "-frames:v", 2, "-s", "1920x1080", "-preset", "ultrafast", "large.mp4")
    masks, tables = needed("--outputs", "masks"), needed("--outputs", "masks,objects,events")
    assert masks < tables < needed("--outputs", "foreground") < needed("--outputs", "cutout")
    assert needed("--format", "png") < needed()


@pytest.mark.parametrize(("outputs", "memory"), [("masks", "303M"), ("masks,background", "336M")])
def test_a_budget_that_the_first_release_took_is_still_taken(cli, tmp_path, outputs, memory):
    write_frames(tmp_path / "frames", render(20, (240, 320)).frames)
    cli("decompose", "frames", "-o", "out", "--outputs", outputs, "--memory", memory)
    assert read_record(tmp_path / "out")["frames"] == 20


def test_compiling_within_a_tight_budget_gets_a_warning(scene, recwarn):
    def warnings_at(memory):
        results = rpcabg.decompose(scene.frames, memory=memory)
        next(results)
        numba.njit(lambda: 1)()
        list(results)
        return [str(warning.message) for warning in recwarn]

    with pytest.raises(rpcabg.RpcabgError) as refusal:
        warnings_at("20M")
    _, first_run, later = re.findall(r"\d+M", str(refusal.value))
    assert warnings_at(first_run) == []
    assert "beyond --memory" in warnings_at(later)[0]
