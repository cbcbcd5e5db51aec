"""A recording that lies in several files is one recording."""

from contextlib import closing
from itertools import count
from pathlib import Path

import numpy as np
import psutil
import pytest
import tifffile
from clips import encode, gray, masks_of, read_masks, read_record, read_table, write_frames

from rpcabg.media.clip import Clip, open_source
from rpcabg.media.video.probe import open_file
from rpcabg.runtime.parallel import Workers
from rpcabg.settings.table import Settings

MASKS = ("--outputs", "masks")


def read(footage, **options):
    with closing(open_source(footage)) as source:
        clip = Clip(source, Settings().updated(options), Workers())
        with closing(clip):
            return list(clip.cursor().take(count())), source


def test_split_stacks_give_the_masks_of_the_whole(cli, scene, tmp_path):
    names = ["run_1.tif", "run_2.tif", "run_10.tif"]
    for name, frames in zip(names, np.split(scene.frames, [13, 30]), strict=True):
        tifffile.imwrite(name, frames)
    assert not cli("decompose", *sorted(names), *MASKS, "--quiet").err
    out = tmp_path / "run-rpcabg"
    assert (read_masks(out) == masks_of(scene.frames)).all()
    assert (read_masks(out) == masks_of(names)).all()
    sources = [row["source"] for row in read_table(out / "frames.csv")]
    assert sources == np.repeat(names, [13, 17, 10]).tolist()
    assert read_record(out)["inputs"] == names
    assert "natural order" in cli("decompose", *names[::-1], "-o", "back", *MASKS).err


def test_videos_of_other_rates_and_sizes_are_joined(scene, tmp_path):
    encode(tmp_path / "a/clip.mp4", scene.frames[:5], rate=25)
    encode(tmp_path / "b/clip.mp4", scene.frames[5:8].repeat(2, 1).repeat(2, 2), rate=10)
    frames, source = read(tmp_path / "*/clip.mp4")
    assert [f.time for f in frames] == pytest.approx([0, 0.04, 0.08, 0.12, 0.16, 0.2, 0.3, 0.4])
    assert source.uneven_times[-1] == pytest.approx(0.5)
    assert [f.name for f in frames] == ["a/clip.mp4"] * 5 + ["b/clip.mp4"] * 3
    assert np.abs(frames[6].image - scene.frames[6].astype(int)).mean() < 6
    assert len(source.warnings) == 1 and "256x192" in source.warnings[0]


def test_a_damaged_end_of_one_file_does_not_shift_the_next(scene, tmp_path):
    vp9 = ("-c:v", "libvpx-vp9", "-deadline", "realtime")
    first = encode(tmp_path / "1.mp4", scene.frames[:10], vp9)
    encode(tmp_path / "2.mp4", scene.frames[10:20], vp9)
    whole, content = read(tmp_path)[0], bytearray(first.read_bytes())
    with closing(open_file(first)) as stream:
        for packet in list(stream.packets())[-2:]:
            content[packet.pos : packet.pos + packet.size] = b"\xff" * packet.size
    first.write_bytes(content)
    frames, source = read(tmp_path)
    assert [f.number for f in frames] == list(range(1, 21)) and "1.mp4" in source.warnings[0]
    assert (frames[9].image == whole[7].image).all() and (frames[10].image == whole[10].image).all()


@pytest.mark.parametrize("suffix", [".mp4", ".tif", ".npy"])
def test_many_files_are_not_all_open(scene, tmp_path, suffix):
    first = tmp_path / f"0{suffix}"
    {".mp4": encode, ".tif": tifffile.imwrite, ".npy": np.save}[suffix](first, scene.frames[:2])
    for number in range(1, 30):
        first.with_stem(str(number)).write_bytes(first.read_bytes())
    with closing(open_source(tmp_path)) as source:
        cursor, process = Clip(source, Settings(), Workers()).cursor(), psutil.Process()
        held = [
            sum(str(tmp_path) in file.path for file in process.open_files())
            for _ in cursor.take(count())
        ]
    assert len(held) == 60 and max(held) <= 1


def test_an_ome_recording_in_two_files_is_whole(scene, tmp_path):
    frames = gray(scene.frames[:6])
    data = "".join(
        f'<TiffData FirstT="{3 * at}" IFD="0" PlaneCount="3">'
        f'<UUID FileName="{at}.ome.tif">urn:uuid:{at}</UUID></TiffData>'
        for at in (0, 1)
    )
    for at in (0, 1):
        xml = (
            f'<?xml version="1.0"?><OME UUID="urn:uuid:{at}"><Image><Pixels DimensionOrder="XYCZT" '
            f'Type="uint8" SizeX="128" SizeY="96" SizeC="1" SizeZ="1" SizeT="6">{data}'
            "</Pixels></Image></OME>"
        )
        options = {"description": xml, "metadata": None, "photometric": "minisblack"}
        tifffile.imwrite(tmp_path / f"{at}.ome.tif", frames[3 * at : 3 * at + 3], **options)
    found, source = read(tmp_path)
    assert np.array_equal([frame.image for frame in found], frames) and not source.warnings
    assert np.array_equal([frame.image for frame in read(tmp_path / "1.ome.tif")[0]], frames)


def test_a_channel_is_chosen_in_every_stack(scene, tmp_path):
    frames = gray(scene.frames[:10])
    for at, part in enumerate(np.split(np.stack([0 * frames, frames], 1), 2)):
        tifffile.imwrite(tmp_path / f"{at}.tif", part, imagej=True, metadata={"axes": "TCYX"})
    assert np.array_equal([frame.image for frame in read(tmp_path, channel=2)[0]], frames)


def test_pictures_beside_videos(scene, tmp_path):
    folder = tmp_path / "cam [2]"
    for number in (1, 2):
        encode(folder / f"{number}.mp4", scene.frames[:5])
    write_frames(folder, scene.frames[:2], "{}.jpg")
    write_frames(folder, scene.frames[:1], "empty.png")
    assert len(read(folder)[0]) == 10
    write_frames(folder, scene.frames[:4], "shot{}.png")
    assert "not its 2 videos" in read(folder)[1].warnings[0]
    assert len(read(folder / "*.mp4")[0]) == 10


def test_what_cannot_be_joined_gets_one_line(cli, scene, video, tmp_path):
    np.save("a.npy", scene.frames)
    np.save("small.npy", scene.frames[:, :50])
    np.save("deep.npy", scene.frames.astype(np.uint16))
    np.save("planes.npy", scene.frames.transpose(0, 3, 1, 2))
    np.save("objects.npy", np.array([{}]))
    Path("cut.npy").write_bytes(Path("a.npy").read_bytes()[:-9])
    write_frames(tmp_path, scene.frames[:1], "photo.png")
    cases = {
        ("a.npy", "small.npy"): "128x50",
        ("a.npy", "deep.npy"): "uint16",
        ("a.npy", video): "cannot be joined",
        ("photo.png", video): "cannot be joined",
        ("a.npy", "a.npy"): "more than once",
        ("a.npy", "absent.npy"): "no such file",
        ("img_%04d.png",): "none matches",
        ("*.avi",): "none matches",
        ("planes.npy",): "(40, 3, 96, 128)",
        ("objects.npy",): "NumPy",
        ("cut.npy",): "truncated",
    }
    for inputs, cause in cases.items():
        cli("decompose", *inputs, ok=False).fails_with(1, inputs[-1], cause)
    assert not list(tmp_path.glob("*-rpcabg"))


@pytest.mark.usefixtures("jobs_in_process")
def test_a_folder_of_videos_is_not_its_own_output_and_batch_keeps_them_apart(cli, scene, tmp_path):
    encode(tmp_path / "cam/a.mp4", scene.frames[:20])
    encode(tmp_path / "cam/b.mp4", scene.frames[20:])
    cli("decompose", "cam", "-o", "cam", ok=False).fails_with(1, "overwrite the input")
    np.save("cam/c.npy", scene.frames[:10])
    np.save("cam/times.npy", np.arange(10))
    cli("batch", "cam", "-o", "out", *MASKS)
    rows = read_table(tmp_path / "out/summary.csv")
    assert {row["sequence"]: row["frames"] for row in rows} == {"a": "20", "b": "20", "c": "10"}
    cli("decompose", "out/a", ok=False).fails_with(1, "is a result")
