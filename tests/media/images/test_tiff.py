"""A TIFF means the same however it is stored, and a stack's channels are never its frames."""

from contextlib import closing
from itertools import count

import imagecodecs
import numpy as np
import pytest
import tifffile
from clips import gray, masks_of, read_masks, write_frames

from rpcabg.errors import InputError
from rpcabg.evaluation.layouts import find_sequences
from rpcabg.media.clip import Clip, open_source
from rpcabg.media.images.files import read_image
from rpcabg.runtime.parallel import Workers
from rpcabg.settings.table import Settings

DEEP = np.random.default_rng(0).integers(0, 65536, (5, 16, 24, 4), np.uint16)
GREY, RGB, BYTES = DEEP[..., 0], DEEP[..., :3], (DEEP[..., :3] >> 8).astype(np.uint8)
INK = np.concatenate([255 - BYTES, 0 * BYTES[..., :1]], -1)
WHITE = {"photometric": "miniswhite"}
STORED = {
    "grey": (GREY, {}, GREY),
    "big-endian": (GREY, {"byteorder": ">"}, GREY),
    "tiled": (RGB, {"tile": (16, 16)}, RGB),
    "planar": (np.moveaxis(RGB, -1, 1), {"photometric": "rgb", "planarconfig": "separate"}, RGB),
    "white is zero": (~GREY, WHITE, GREY),
    "alpha": (DEEP, {"photometric": "rgb", "extrasamples": ["unassalpha"]}, RGB),
    "grey, alpha": (~DEEP[..., :2], {**WHITE, "extrasamples": ["unassalpha"]}, GREY),
    "ink": (INK, {"photometric": "separated"}, BYTES),
}
HYPER = np.random.default_rng(1).integers(0, 4096, (6, 3, 2, 8, 12), np.uint16)  # TZCYX


def read(path, **options):
    with closing(open_source(path)) as source:
        clip = Clip(source, Settings().updated(options), Workers())
        return np.array([frame.image for frame in clip.cursor().take(count())]), source.warnings


@pytest.mark.parametrize("compression", [None, "lzw", "zstd"])
@pytest.mark.parametrize("kind", STORED)
def test_every_way_to_store_gives_the_same_pixels(tmp_path, kind, compression):
    stored, options, expected = STORED[kind]
    tifffile.imwrite(tmp_path / "all.btf", stored, compression=compression, bigtiff=True, **options)
    tifffile.imwrite(tmp_path / "one.tif", stored[0], compression=compression, **options)
    frames, warnings = read(tmp_path / "all.btf")
    assert np.array_equal(frames, expected) and not warnings
    assert np.array_equal(read_image(tmp_path / "one.tif"), expected[0])


@pytest.mark.parametrize("options", [{"compression": "jpeg"}, {"photometric": "ycbcr"}])
def test_luma_and_chroma_become_rgb(tmp_path, options):
    stored = (200, 30, 30) if "compression" in options else (81, 99, 213)
    tifffile.imwrite(tmp_path / "a.tif", np.full((16, 16, 3), stored, np.uint8), **options)
    assert read_image(tmp_path / "a.tif")[8, 8] == pytest.approx(np.array([200, 30, 30]), abs=2)


def test_colours_that_are_not_understood_are_refused(tmp_path):
    tifffile.imwrite(tmp_path / "lab.tif", BYTES[0], photometric="cielab")
    with pytest.raises(InputError, match=r"lab\.tif.*CIELAB"):
        read_image(tmp_path / "lab.tif")


@pytest.mark.parametrize("pixels", [GREY[0], RGB[0], BYTES[0]])
def test_jpeg_2000_keeps_its_depth(tmp_path, pixels):
    (tmp_path / "a.jp2").write_bytes(imagecodecs.jpeg2k_encode(pixels, reversible=True))
    assert np.array_equal(read_image(tmp_path / "a.jp2"), pixels)


def test_thumbnails_and_masks_are_no_frames(tmp_path):
    for name, frames in {"stack.tif": GREY, "a/1.tif": GREY[:1], "a/2.tif": GREY[:1]}.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        with tifffile.TiffWriter(tmp_path / name) as writer:
            for frame in frames:
                writer.write(frame[::2, ::2], subfiletype=1, metadata=None)
                writer.write(frame, metadata=None)
                writer.write(frame > 9, subfiletype=4, photometric="mask", metadata=None)
    assert np.array_equal(read(tmp_path / "stack.tif")[0], GREY)
    assert np.array_equal(read_image(tmp_path / "a/1.tif"), GREY[0])
    assert [found.name for found in find_sequences(tmp_path)] == ["stack", "a"]


@pytest.mark.parametrize(
    ("axes", "options"),
    [
        ("TZCYX", {"imagej": True}),
        ("TZCYX", {"imagej": True, "truncate": True, "byteorder": ">"}),
        ("TZCYX", {"ome": True, "compression": "lzw"}),
        ("CZTYX", {"ome": True}),
        ("ZTCYX", {}),
        ("TZYXC", {"planarconfig": "contig"}),
    ],
)
def test_a_channel_and_a_plane_are_chosen(tmp_path, axes, options):
    path, stored = tmp_path / "cells.tif", HYPER.transpose(["TZCYX".index(a) for a in axes])
    tifffile.imwrite(path, stored, photometric="minisblack", metadata={"axes": axes}, **options)
    for channel, plane in ((1, 1), (2, 1), (1, 3), (2, 2)):
        frames, warnings = read(path, channel=channel, plane=plane)
        assert np.array_equal(frames, HYPER[:, plane - 1, channel - 1]) and not warnings
    for wrong in ({}, {"channel": 1}, {"channel": 3, "plane": 1}):
        with pytest.raises(InputError, match=r"6 time point.*2 channels and 3 planes.*choose"):
            read(path, **wrong)


def test_a_truncated_hyperstack_keeps_its_channels_apart(tmp_path):
    path = tmp_path / "cut.tif"
    tifffile.imwrite(path, HYPER, imagej=True, truncate=True)
    path.write_bytes(path.read_bytes()[: -HYPER[4:].nbytes])
    frames, warnings = read(path, channel=2, plane=1)
    assert np.array_equal(frames, HYPER[:4, 0, 1]) and "truncated" in warnings[0]


def test_the_command_takes_a_channel_and_never_ignores_one(cli, scene, video, tmp_path):
    frames = gray(scene.frames)
    both = np.stack([0 * frames, frames], 1)
    tifffile.imwrite("both.tif", both, imagej=True, metadata={"axes": "TCYX"})
    tifffile.imwrite("still.tif", both[0], imagej=True, metadata={"axes": "CYX"})
    cli("decompose", "both.tif", "-o", "out", "--channel", 2, "--outputs", "masks")
    assert read_masks(tmp_path / "out").any()
    assert np.array_equal(read_masks(tmp_path / "out"), masks_of(frames))
    cli("decompose", "still.tif", ok=False).fails_with(1, "still.tif", "2 channels")
    cli("decompose", video, "--channel", 1, ok=False).fails_with(1, "clip.mp4", "--channel")
    cli("decompose", "both.tif", "--channel", 1, "--plane", 1, ok=False).fails_with(1, "no planes")


def test_alternating_pictures_get_a_warning(scene, tmp_path):
    frames = gray(scene.frames[:12])
    frames[1::2] = frames[1::2, ::-1]
    tifffile.imwrite(tmp_path / "mixed.tif", frames)
    for path in (tmp_path / "mixed.tif", write_frames(tmp_path / "mixed", frames)):
        assert "--step 2" in read(path)[1][0] and not read(path, step=2)[1]


def test_each_page_is_parsed_a_fixed_number_of_times(tmp_path, monkeypatch):
    with tifffile.TiffWriter(tmp_path / "long.tif") as writer:
        for _ in range(200):
            writer.write(GREY[0], compression="lzw")
    parsed, parse = [], tifffile.TiffPage.__init__
    monkeypatch.setattr(
        tifffile.TiffPage, "__init__", lambda *a, **k: parsed.append(1) or parse(*a, **k)
    )
    assert len(read(tmp_path / "long.tif")[0]) == 200 and 200 <= len(parsed) < 600
