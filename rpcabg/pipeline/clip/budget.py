"""Sharing out --memory over the whole run. The costs are measured, rounded up."""

import math
from dataclasses import dataclass

from rpcabg.background.grid import Grid
from rpcabg.errors import InputError
from rpcabg.media.source import Source
from rpcabg.runtime.parallel import available_cores
from rpcabg.settings.table import EVERY_FRAME, Settings
from rpcabg.solvers.registry import traits_of

MIB = 2**20
DEFAULT_MEMORY = 1024 * MIB
PROGRAM = 160 * MIB
# The code that reads and writes videos, that only writes them, and that reads images.
VIDEO_CODECS, VIDEO_ENCODERS, IMAGE_DECODERS = 50 * MIB, 25 * MIB, 30 * MIB
# A first run needs this too. It comes before any comfort, but not before the usual samples.
COMPILER = 150 * MIB
# Under a travelling camera: the flow of a stretch of frames, and a view larger than a frame.
# Frames of fewer working pixels need less.
FLOW, WIDE_VIEW, WIDE_VIEW_FRAMES, USUAL_PIXELS = 20 * MIB, 40 * MIB, 4, 320 * 240
# Bytes for each pixel of a frame.
DECODER, DEEP_DECODER, CODEC_THREAD = 18, 45, 2
# The frames that each thread holds for the mask. Those of each output are in its table.
MASKING_FRAMES = 3
# Bytes for each value of a working frame while it is masked and while it is fitted, and of a
# picture while it is built.
MASKING, FITTING, DETAIL = 16, 30, 6
LEAST_SAMPLES, USUAL_SAMPLES = 16, 64
LEAST_PICTURES, MOST_PICTURES = 4, 16
# More pictures only smooth the noise in the detail. Unless --memory is given, they get no more.
USUAL_PICTURE_BYTES = 40 * MIB
BASE_THREADS = 2
# Handing work to a thread costs as much as masking a tiny frame, so small ones go in batches.
BATCH_PIXELS, LARGEST_BATCH = 2_000_000, 4


@dataclass(frozen=True)
class Budget:
    memory: int
    threads: int
    batch: int
    """The frames that a thread masks in one go."""
    drawing_batch: int
    """Those that it draws in one go."""
    covers_compiling: bool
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
    comfortable = fixed + min(wanted, USUAL_SAMPLES) * sample + COMPILER
    memory = settings.memory or max(DEFAULT_MEMORY, comfortable + LEAST_PICTURES * picture)
    if memory < least:
        raise InputError(
            f"{source.name}: --memory {memory / MIB:.4g}M is too small for frames of "
            f"{grid.full[1]}x{grid.full[0]} with these outputs; it needs {-(-comfortable // MIB)}M "
            f"on a first run, which compiles, and after that {-(-least // MIB)}M"
        )
    room = memory - fixed
    samples = min(wanted, room // sample, max(USUAL_SAMPLES, (room - COMPILER) // sample))
    spare = max(room - COMPILER - samples * sample, 0)
    # A canvas's matrix and its picture are never held at once, so they count the same third.
    third = spare // 3
    affordable = LEAST_PICTURES + third // picture
    if not settings.memory:
        affordable = min(affordable, max(LEAST_PICTURES, USUAL_PICTURE_BYTES // picture))
    return Budget(
        memory=memory,
        threads=min(settings.threads or available_cores(), BASE_THREADS + third // per_thread),
        batch=_batch(grid),
        drawing_batch=_drawing_batch(grid, settings),
        covers_compiling=memory >= comfortable,
        samples=samples,
        pictures=min(MOST_PICTURES, affordable),
        picture_values=values + third // DETAIL,
        matrix_frames=samples + third / sample,
    )


def _batch(grid: Grid) -> int:
    return max(1, min(BATCH_PIXELS // math.prod(grid.full), LARGEST_BATCH))


def _drawing_batch(grid: Grid, settings: Settings) -> int:
    """Any other output's pictures are too large to be held in batches.

    The frames that wait to be drawn are also held while the next window is fitted.
    """
    are_small = (
        own.batched and (settings.format == "mp4" or not own.prefix) for own in settings.written
    )
    return min(_batch(grid), LARGEST_BATCH // 2) if all(are_small) else 1


def _running_costs(
    source: Source, grid: Grid, settings: Settings, channels: int
) -> tuple[int, int]:
    """The bytes that any run needs, and those for each thread's frames in flight."""
    pixels, working = math.prod(grid.full), math.prod(grid.working) * channels
    frame = pixels * source.channels * source.dtype.itemsize
    # Grey footage is drawn in colour too.
    written = settings.written
    drawn = max(frame, 3 * pixels) * sum(own.drawn_frames for own in written)
    encoded = (own for own in written if settings.format == "mp4" or not own.prefix)
    videos = [own.encoder_bytes for own in encoded if own.encoder_bytes]
    # One reader samples the next window while the other waits in this one.
    readers = 2 * pixels * (DEEP_DECODER if source.is_deep_video else DECODER)
    libraries = VIDEO_CODECS if source.is_video else IMAGE_DECODERS + VIDEO_ENCODERS * bool(videos)
    encoders = pixels * sum(videos) + MIB * sum(own.fixed_mib for own in written)
    view = frame + working * FITTING
    if settings.motion != "none":
        share = min(math.prod(grid.working) / USUAL_PIXELS, 1)
        view += round(share * (FLOW + WIDE_VIEW)) + WIDE_VIEW_FRAMES * frame
    codecs = pixels * CODEC_THREAD * (2 * source.is_video + len(videos))
    batched = _batch(grid) - 1 + len(videos) * (_drawing_batch(grid, settings) - 1)
    per_thread = frame * (MASKING_FRAMES + batched) + working * MASKING + drawn + codecs
    return PROGRAM + libraries + readers + encoders + view, per_thread


def _bytes_per_sampled_pixel(channels: int, settings: Settings) -> int:
    copies = 1 + (settings.light != "none")
    flags = 6 if settings.init == "still" or settings.cleans_masks else 0
    return channels * (copies + 4 * traits_of(settings.method).dense_copies) + flags
