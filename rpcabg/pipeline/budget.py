"""Sharing out --memory. The costs are measured ones, rounded up; see docs/performance.md."""

import ctypes
import math
import sys
from dataclasses import dataclass

from rpcabg.errors import InputError
from rpcabg.media.source import Source
from rpcabg.motion.views import MOST_CANVAS_FRAMES
from rpcabg.parallel import available_cores
from rpcabg.pipeline.grid import Grid
from rpcabg.settings import EVERY_FRAME, Settings

MIB = 2**20
DEFAULT_MEMORY = 1024 * MIB
PROGRAM = 215 * MIB
FFMPEG = 25 * MIB
# Bytes for each pixel of a frame.
DECODER, ENCODER, CODEC_THREAD = 26, 30, 6
LEAST_SAMPLES, LEAST_PICTURES, MOST_PICTURES = 16, 4, 16
BASE_THREADS = 2


@dataclass(frozen=True)
class Budget:
    memory: int
    threads: int
    samples: int
    """The most columns of a matrix."""
    pictures: int
    """The most samples that are also kept at full size, for the background's detail."""
    matrix_bytes: int
    sample_bytes: int

    def canvas_frames(self, samples: int) -> float:
        """How many frames' area a moving camera's canvas may cover."""
        affordable = self.matrix_bytes / (2 * samples * self.sample_bytes)
        return min(MOST_CANVAS_FRAMES, max(1.5, affordable))


def plan_budget(source: Source, grid: Grid, settings: Settings) -> Budget:
    """The matrix is sized as for two threads, so that the thread count cannot change a mask."""
    channels = 1 if settings.gray else source.channels
    pixels, working = math.prod(grid.full), math.prod(grid.working)
    frame = pixels * source.channels * source.dtype.itemsize
    picture = math.prod(grid.fine) * channels * source.dtype.itemsize
    pictured = [name for name in settings.outputs if name != "masks"]
    videos = [name for name in pictured if name in ("preview", "mask-video")]
    videos += [n for n in pictured if settings.format == "mp4" and n not in (*videos, "model")]
    panels = len(videos) + 2 * ("preview" in videos)
    decoders = 2 * source.is_video
    per_thread = frame * (3 + len(pictured)) + working * (channels * 12 + 16)
    per_thread += pixels * CODEC_THREAD * (decoders + panels)
    fixed = PROGRAM + (decoders + len(videos)) * FFMPEG + BASE_THREADS * per_thread
    fixed += pixels * (decoders * DECODER + panels * ENCODER) + frame * 4
    fixed += working * channels * 80 + math.prod(grid.fine) * channels * 6
    sample = working * _bytes_per_sampled_pixel(channels, settings)
    wanted = settings.window if settings.samples == EVERY_FRAME else settings.samples
    wanted = max(2, min(wanted, source.count))
    least = fixed + min(wanted, LEAST_SAMPLES) * sample + LEAST_PICTURES * picture
    comfortable = fixed + min(wanted, 64) * sample + 2 * LEAST_PICTURES * picture
    memory = settings.memory or max(DEFAULT_MEMORY, comfortable)
    if memory < least:
        raise InputError(
            f"{source.name}: --memory {memory / MIB:.4g}M is too small for frames of "
            f"{grid.full[1]}x{grid.full[0]} with these outputs; it needs {-(-least // MIB)}M"
        )
    spare = memory - fixed - LEAST_PICTURES * picture
    samples = min(wanted, spare // sample)
    matrix_bytes = max(samples * sample, spare // 2)
    spare -= matrix_bytes
    threads = min(settings.threads or available_cores(), BASE_THREADS + spare // 2 // per_thread)
    pictures = min(MOST_PICTURES, LEAST_PICTURES + spare // 2 // picture)
    return Budget(memory, threads, samples, pictures, matrix_bytes, sample)


def release_freed_memory() -> None:
    """glibc keeps what one stage has freed, in pieces that the next stage cannot use."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def _bytes_per_sampled_pixel(channels: int, settings: Settings) -> int:
    copies = 1 + (settings.light != "none")
    flags = 5 if settings.init == "still" or settings.mask == "refined" else 0
    dense_floats = {"pcp": 3, "lbd": 3}.get(settings.method, 0)
    return channels * (copies + 4 * dense_floats) + flags
