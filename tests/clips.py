"""Making test footage and reading results back."""

import csv
import json
import subprocess
import sys

import cv2
import numpy as np
from imageio_ffmpeg import get_ffmpeg_exe

import rpcabg
from rpcabg.evaluation.synthetic import render, texture
from rpcabg.media.images.files import read_image, write_image

COMMAND = [sys.executable, "-m", "rpcabg"]
H264 = ("-c:v", "libx264", "-crf", "12", "-preset", "veryfast", "-pix_fmt", "yuv420p")


def ffmpeg(*arguments, data=None):
    command = [get_ffmpeg_exe(), "-v", "error", "-y", *map(str, arguments)]
    return subprocess.run(command, input=data, stdout=subprocess.PIPE, check=True).stdout


def encode(path, frames, options=H264, rate=25):
    path.parent.mkdir(parents=True, exist_ok=True)
    size = f"{frames.shape[2]}x{frames.shape[1]}"
    source = ("-f", "rawvideo", "-pix_fmt", "rgb24", "-s", size, "-r", rate, "-i", "-")
    ffmpeg(*source, *options, f"file:{path}", data=frames.tobytes())
    return path


def decode(path, shape):
    data = ffmpeg(
        "-i", path, "-fps_mode", "passthrough", "-pix_fmt", "rgb24", "-f", "rawvideo", "-"
    )
    return np.frombuffer(data, np.uint8).reshape(-1, *shape, 3)


def marked_frames(count=40):
    """Noise whose brightness tells each frame's number, also after lossy coding."""
    noise = np.random.default_rng(0).integers(-16, 17, (count, 48, 64, 1))
    return (noise + np.full(3, 30) + 5 * np.arange(count).reshape(-1, 1, 1, 1)).astype(np.uint8)


def marks_of(frames):
    return [round((frame.image.mean() - 30) / 5) for frame in frames]


def write_frames(folder, frames, name="{}.png", first=1):
    folder.mkdir(parents=True, exist_ok=True)
    for number, frame in enumerate(frames, first):
        path, image = (
            folder / name.format(number),
            frame * np.uint8(255) if frame.dtype == bool else frame,
        )
        if path.suffix in (".png", ".tif"):
            write_image(path, image)
        else:
            encoded = cv2.imencode(
                path.suffix.lower(), image[..., ::-1] if image.ndim == 3 else image
            )
            path.write_bytes(encoded[1].tobytes())
    return folder


def read_folder(folder):
    return np.array(
        [read_image(path) for path in sorted(folder.iterdir()) if path.suffix != ".json"]
    )


def read_masks(result):
    return read_folder(result / "masks") > 0


def read_table(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def read_record(result):
    return json.loads((result / "run.json").read_text())


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def masks_of(frames, **options):
    return np.array([frame.mask for frame in rpcabg.decompose(frames, **options)])


def f_measure(masks, truth):
    return 2 * (masks & truth).sum() / (masks.sum() + truth.sum())


def error(first, second):
    return np.abs(np.asarray(first, float) - second)


def gray(frames):
    return np.array([cv2.cvtColor(frame, cv2.COLOR_RGB2GRAY) for frame in frames])


def filmed(transforms, shape, world_shape, **options):
    """A scene seen by a moving camera; each transform maps a frame into the world."""
    world, flags = texture(world_shape, 3), cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP

    def view(index):
        return cv2.warpPerspective(world, transforms[index], shape[::-1], flags=flags)

    return render(len(transforms), shape, view=view, **options), world
