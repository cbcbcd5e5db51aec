"""Frame folders and TIFF stacks as people really have them."""

import struct
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
from clips import (
    decode,
    error,
    f_measure,
    gray,
    read_folder,
    read_masks,
    read_record,
    read_table,
    write_frames,
)
from PIL import Image

from rpcabg.media.images.files import read_image, write_image


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("shape", [(1, 1), (7, 5), (7, 5, 3), (1, 9, 3), (7, 5, 4)])
def test_a_written_png_is_exact_to_libpng(tmp_path, shape, dtype):
    image = np.random.default_rng(0).integers(0, np.iinfo(dtype).max, shape, dtype)[:, ::-1]
    write_image(tmp_path / "a.png", image)
    found = imagecodecs.png_decode((tmp_path / "a.png").read_bytes())
    assert found.dtype == dtype and np.array_equal(found, image)


def test_order_numbers_and_stray_files(cli, scene, tmp_path):
    folder = write_frames(tmp_path / "frames", scene.frames, "{}.PNG")
    (folder / "7.PNG").unlink()
    for stray in (".DS_Store", "._3.png", "Thumbs.db", "notes.txt"):
        (folder / stray).write_text("not a frame")
    (folder / "old.png").mkdir()
    cli("decompose", folder, "-o", "out", "--fps", "30000/1001")
    rows, numbers = read_table(tmp_path / "out/frames.csv"), [n for n in range(1, 41) if n != 7]
    assert [(row["frame"], row["source"]) for row in rows] == [
        (str(n), f"{n}.PNG") for n in numbers
    ]
    assert float(rows[30]["time"]) == pytest.approx(1.001)
    assert f_measure(read_masks(tmp_path / "out"), np.delete(scene.truth, 6, 0)) > 0.95


def test_frames_without_distinct_numbers_count_from_one(cli, scene, tmp_path):
    write_frames(tmp_path / "frames", scene.frames[:3], "take{}_v2.png", first=8)
    cli("decompose", "frames", "-o", "out")
    assert [row["frame"] for row in read_table(tmp_path / "out/frames.csv")] == ["1", "2", "3"]


@pytest.mark.parametrize("suffix", [".png", ".tif"])
@pytest.mark.parametrize("mode", ["RGB", "RGBA", "P", "L", "LA", "1"])
def test_every_mode_reads_as_its_colours(scene, tmp_path, mode, suffix):
    image = Image.fromarray(scene.frames[0]).convert(mode)
    image.save(tmp_path / f"frame{suffix}")
    expected = image.convert("L" if mode in ("L", "LA", "1") else "RGB")
    assert (read_image(tmp_path / f"frame{suffix}") == np.asarray(expected)).all()


@pytest.mark.parametrize("suffix", [".jpg", ".tif"])
@pytest.mark.parametrize(("orientation", "turns"), [(3, 2), (6, 1), (8, 3)])
def test_exif_rotation_is_undone(scene, tmp_path, orientation, turns, suffix):
    exif = Image.Exif()
    exif[0x0112] = orientation
    Image.fromarray(np.rot90(scene.frames[0], turns)).save(tmp_path / f"a{suffix}", exif=exif)
    assert error(read_image(tmp_path / f"a{suffix}"), scene.frames[0]).mean() < 5


def test_grey_and_colour_frames_may_mix(cli, scene, tmp_path):
    write_frames(tmp_path / "frames", [*gray(scene.frames[:2]), *scene.frames[2:]])
    cli("decompose", "frames", "-o", "out")
    assert read_image(tmp_path / "out/background.png").shape == (96, 128, 3)


@pytest.mark.parametrize("suffix", ["png", "ppm", "tif"])
def test_deep_colour_keeps_its_depth(cli, scene, tmp_path, suffix):
    frames = scene.frames * np.uint16(200) + np.uint16(7)
    cli(
        "decompose",
        write_frames(tmp_path / "deep", frames, "{}." + suffix),
        "-o",
        "out",
        "--format",
        "png",
    )
    masks = read_masks(tmp_path / "out")
    assert (read_folder(tmp_path / "out/foreground") == frames * masks[..., None]).all()
    assert error(read_folder(tmp_path / "out/background"), scene.background * 200.0).mean() < 200


def write_stack(path, frames, kind):
    if kind == "lzw":
        first, *rest = map(Image.fromarray, frames)
        first.save(path, save_all=True, append_images=rest, compression="tiff_lzw")
    elif kind == "appended":
        for frame in frames:
            tifffile.imwrite(path, frame, append=True)
    else:
        packed = {"imagej": True, "truncate": True, "byteorder": ">"} if kind == "imagej" else {}
        tifffile.imwrite(path, frames, **packed)


@pytest.mark.parametrize(
    ("kind", "dtype"),
    [
        ("plain", "u2"),
        ("plain", "f4"),
        ("plain", "i2"),
        ("lzw", "u2"),
        ("appended", "u2"),
        ("imagej", "u2"),
    ],
)
def test_a_stack_that_spans_a_hundred_values_works_and_keeps_its_depth(
    cli, scene, tmp_path, kind, dtype
):
    def narrow(frames):
        return 477 + frames[..., 0] * (99 / 255)

    frames = np.rint(narrow(scene.frames)).astype(dtype)
    write_stack(tmp_path / "cells.TIF", frames, kind)
    cli(
        "decompose",
        "cells.TIF",
        "-o",
        "out",
        "--format",
        "tiff",
        "--outputs",
        "background,masks,preview",
    )
    assert f_measure(read_masks(tmp_path / "out"), scene.truth) > 0.9
    background = read_folder(tmp_path / "out/background")
    assert background.dtype == ("u2" if dtype == "u2" else "f4")
    assert error(background, narrow(scene.background)).mean() < 0.5
    assert decode("out/preview.mp4", (96, 384)).std() > 10


@pytest.mark.parametrize("kind", ["plain", "appended", "imagej"])
def test_a_truncated_stack_warns(cli, scene, tmp_path, kind):
    path = tmp_path / "cut.tif"
    write_stack(path, gray(scene.frames), kind)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert "truncated" in cli("decompose", path, "-o", "out").err
    assert 15 < read_record(tmp_path / "out")["frames"] <= 20


def vast_png(side):
    def chunk(body):
        return struct.pack(">I", len(body) - 4) + body + struct.pack(">I", zlib.crc32(body))

    header = b"IHDR" + struct.pack(">IIBBBBB", side, side, 8, 0, 0, 0, 0)
    return b"\x89PNG\r\n\x1a\n" + chunk(header) + chunk(b"IDAT") + chunk(b"IEND")


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda path: path.write_text("no picture"), "cannot be read"),
        (lambda path: path.write_bytes(path.read_bytes()[:4000]), "cannot be read"),
        (lambda path: Image.new("RGB", (64, 48)).save(path), "64x48"),
        (lambda path: path.write_bytes(vast_png(10_000)), "too large"),
        (lambda path: path.write_bytes(vast_png(60_000)), "too large"),
    ],
)
def test_one_bad_frame_is_named(cli, scene, tmp_path, damage, cause):
    damage(write_frames(tmp_path / "frames", scene.frames) / "17.png")
    cli("decompose", "frames", "-o", "out", "--samples", 4, ok=False).fails_with(1, "17.png", cause)
    assert not (tmp_path / "out").exists()


def test_empty_single_and_nan_input_get_one_line(cli, scene, tmp_path):
    (tmp_path / "empty").mkdir()
    write_frames(tmp_path / "single", scene.frames[:1])
    frames = gray(scene.frames).astype(np.float32)
    frames[22, 3, 3] = np.nan
    tifffile.imwrite("nan.tif", frames)
    tifffile.imwrite("volumes.tif", np.zeros((5, 2, 8, 8), np.uint8), imagej=True)
    (tmp_path / "fake.tif").write_text("text")
    causes = {"empty": "no images", "single": "single frame", "nan.tif": "frame 23: holds NaN"}
    for name, cause in {**causes, "volumes.tif": "axes", "fake.tif": "TIFF"}.items():
        cli("decompose", name, ok=False).fails_with(1, name, cause)
