import zipfile

import numpy as np
import pytest
from clips import decode, error, filmed, gray, read_folder, write_frames

from rpcabg.motion import transforms as tf
from rpcabg.outputs import model_writer


def psnr(found, expected):
    return 10 * np.log10(255**2 / (error(found, expected) ** 2).mean())


@pytest.fixture
def model(cli, video, tmp_path):
    cli("decompose", video, "-o", "out", "--outputs", "model")
    return tmp_path / "out/model.npz"


def test_a_moving_clip_is_rebuilt_better_as_kappa_grows(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(model_writer, "CHUNK_FRAMES", 7)
    scene, _ = filmed([tf.shift(2.3 * index, 0) for index in range(30)], (96, 128), (96, 200))
    folder, quality = write_frames(tmp_path / "pan", scene.frames), []
    for kappa in (2, 15):
        flags = ("--method", "svdfree", "--kappa", f"{kappa}%", "--outputs", "model")
        cli("decompose", folder, "-o", f"out{kappa}", *flags)
        cli("reconstruct", f"out{kappa}/model.npz", "-o", f"rebuilt{kappa}")
        quality.append(psnr(read_folder(tmp_path / f"rebuilt{kappa}"), scene.frames))
    assert quality[0] + 3 < quality[1] > 38
    with np.load("out15/model.npz", allow_pickle=False) as stored:
        kept = sum(stored[name].size for name in stored.files if name.endswith("_values"))
    assert kept <= 0.15 * scene.frames.size


@pytest.mark.parametrize(
    "flags", [("--rank", 2, "--window", 15, "--method", "tau", "--lambda", 0), ("--scale", 0.5)]
)
def test_with_all_of_s_a_deep_clip_comes_back_exactly(cli, scene, tmp_path, flags):
    frames = gray(scene.frames).astype(np.uint16) + 400
    folder = write_frames(tmp_path / "deep", frames)
    cli(
        "decompose",
        folder,
        "-o",
        "out",
        "--method",
        "svdfree",
        "--kappa",
        1,
        "--outputs",
        "model",
        *flags,
    )
    cli("reconstruct", "out", "-o", "rebuilt")
    assert (read_folder(tmp_path / "rebuilt") == frames).all()


def test_a_video_is_written_and_then_kept(cli, model, scene):
    cli("reconstruct", model, "-o", "rebuilt.mp4")
    assert psnr(decode("rebuilt.mp4", (96, 128)), scene.frames) > 30
    cli("reconstruct", model, "-o", "rebuilt.mp4", ok=False).fails_with(
        1, "rebuilt.mp4", "--overwrite"
    )


def test_a_newer_format_is_refused(cli, model):
    with np.load(model) as stored:
        np.savez("newer.npz", **{**stored, "format": 2})
    cli("reconstruct", "newer.npz", "-o", "x", ok=False).fails_with(1, "newer.npz", "version 2")


@pytest.mark.parametrize("damage", ["cut", "flipped", "text", "missing", "pickle", "huge"])
def test_a_damaged_file_is_refused_and_leaves_nothing(cli, model, tmp_path, damage):
    content, bad = bytearray(model.read_bytes()), tmp_path / "bad.npz"
    with np.load(model) as stored:
        arrays = dict(stored)
    if damage == "flipped":
        content[len(content) * 3 // 4] ^= 0xFF
    bad.write_bytes({"cut": content[:-900], "text": b"hello"}.get(damage, content))
    if damage in ("missing", "huge"):
        del arrays["chunk0_values"]
        np.savez(bad, **arrays)
    if damage == "pickle":
        np.savez(bad, **{**arrays, "info": np.array([{}], object)})
    if damage == "huge":
        with zipfile.ZipFile(bad, "a") as archive, archive.open("chunk0_values.npy", "w") as member:
            header = {"descr": "|u1", "fortran_order": False, "shape": (10**13,)}
            np.lib.format.write_array_header_1_0(member, header)
    for out in ("x", "x.mp4"):
        cli("reconstruct", bad, "-o", out, ok=False).fails_with(1, "bad.npz", "damaged")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["bad.npz", "out"]
