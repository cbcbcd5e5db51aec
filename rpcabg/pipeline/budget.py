"""Sharing out --memory over the whole run, ffmpeg included. The costs are measured, rounded up."""

import ctypes
import math
import sys
from dataclasses import dataclass

from rpcabg.background.grid import Grid
from rpcabg.errors import InputError
from rpcabg.media.source import Source
from rpcabg.runtime.parallel import available_cores
from rpcabg.settings.table import EVERY_FRAME, Settings

MIB = 2**20
DEFAULT_MEMORY = 1024 * MIB
PROGRAM, FFMPEG, IMAGE_DECODERS = 215 * MIB, 30 * MIB, 30 * MIB
# Bytes for each pixel of a frame.
DECODER, ENCODER, CODEC_THREAD = 40, 26, 3
# Bytes for each value of a working frame while it is fitted, and of a picture while it is built.
FITTING, DETAIL = 70, 6
LEAST_SAMPLES, USUAL_SAMPLES = 16, 64
LEAST_PICTURES, MOST_PICTURES = 4, 16
BASE_THREADS = 2


@dataclass(frozen=True)
class Budget:
    memory: int
    threads: int
    samples: int
    """The most columns of a matrix."""
    pictures: int
    """The most samples that are also kept at full size, for the background's detail."""
    picture_values: int
    """The most values in a background picture. A larger panorama is kept smaller."""
    matrix_frames: float
    """The room for the matrix, in frames."""


def plan_budget(source: Source, grid: Grid, settings: Settings) -> Budget:
    """The matrix is sized as for two threads, so that the thread count cannot change a mask."""
    channels = 1 if settings.gray else source.channels
    values = math.prod(grid.fine) * channels
    picture = values * source.dtype.itemsize
    fixed, per_thread = _running_costs(source, grid, settings, channels)
    fixed += BASE_THREADS * per_thread + LEAST_PICTURES * picture + DETAIL * values
    sample = math.prod(grid.working) * _bytes_per_sampled_pixel(channels, settings)
    wanted = settings.window if settings.samples == EVERY_FRAME else settings.samples
    wanted = max(2, min(wanted, source.count))
    least = fixed + min(wanted, LEAST_SAMPLES) * sample
    comfortable = fixed + min(wanted, USUAL_SAMPLES) * sample
    memory = settings.memory or max(DEFAULT_MEMORY, comfortable + LEAST_PICTURES * picture)
    if memory < least:
        raise InputError(
            f"{source.name}: --memory {memory / MIB:.4g}M is too small for frames of "
            f"{grid.full[1]}x{grid.full[0]} with these outputs; it needs {-(-least // MIB)}M"
        )
    samples = min(wanted, (memory - fixed) // sample)
    spare = memory - fixed - samples * sample
    # A canvas's matrix and its picture are never held at once, so they count the same third.
    third = spare // 3
    return Budget(
        memory=memory,
        threads=min(settings.threads or available_cores(), BASE_THREADS + third // per_thread),
        samples=samples,
        pictures=min(MOST_PICTURES, LEAST_PICTURES + third // picture),
        picture_values=values + third // DETAIL,
        matrix_frames=samples + third / sample,
    )


def release_freed_memory() -> None:
    """glibc keeps what one stage has freed, in pieces that the next stage cannot use."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def _running_costs(
    source: Source, grid: Grid, settings: Settings, channels: int
) -> tuple[int, int]:
    """The bytes that any run needs, and those for each thread's frames in flight."""
    pixels, working = math.prod(grid.full), math.prod(grid.working) * channels
    frame = pixels * source.channels * source.dtype.itemsize
    drawn = [name for name in settings.outputs if name != "masks"]
    as_video = ("preview", "mask-video", *(drawn if settings.format == "mp4" else ()))
    videos = [name for name in drawn if name in as_video and name != "model"]
    panels, decoders = len(videos) + 2 * ("preview" in videos), 2 * source.is_video
    copies = 3 + len(drawn) + 4 * ("preview" in drawn) + 10 * ("model" in drawn)
    per_thread = frame * copies + working * 16 + pixels * CODEC_THREAD * (decoders + panels)
    codecs = (decoders + len(videos)) * FFMPEG + pixels * (decoders * DECODER + panels * ENCODER)
    codecs += pixels * decoders * DECODER * source.is_deep_video
    codecs += 0 if source.is_video else IMAGE_DECODERS
    # Under a moving camera a view is larger than a frame, and the one before is still in use.
    views = 1 if settings.motion == "none" else 2
    return PROGRAM + codecs + views * (frame * 5 + working * FITTING), per_thread


def _bytes_per_sampled_pixel(channels: int, settings: Settings) -> int:
    copies = 1 + (settings.light != "none")
    flags = 6 if settings.init == "still" or settings.mask == "refined" else 0
    dense_floats = {"godec": 1, "pcp": 4, "lbd": 4}.get(settings.method, 0)
    return channels * (copies + 4 * dense_floats) + flags
