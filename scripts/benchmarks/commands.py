"""`rpcabg decompose` as a whole process: its time, its memory and the size of what it writes."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import mkdtemp

import av
import cv2
import numpy as np

import rpcabg
from benchmarks import plain_script
from benchmarks.common import drain, in_turn
from benchmarks.footage import MASKS_ONLY, Footage, Rows
from benchmarks.processes import decompose, h264_copy, measure, smallest_budgets

Note = Callable[[str, float], None]
"""Takes a figure for the table of targets."""
# The budget is tried on two windows: the second is fitted while frames and encoders are held.
TWO_WINDOWS = ("--end", 60, "--window", 30)
BUDGETED = (
    ("240p", "masks"),
    ("576p", "background,foreground,masks"),
    ("1080p", "masks,objects,events"),
    ("1080p", "background,foreground,masks"),
    ("1080p", "residual,cutout"),
)


def against_script(footage: Footage, rounds: int, note: Note) -> Rows:
    """Of the `rounds`, the one with the median ratio counts."""
    (masks := footage.work / "masks").mkdir()
    works: dict[str, dict[str, tuple[str, ...]]] = {
        "576p": {"576p H.264 to PNG masks": MASKS_ONLY},
        "1080p": {"1080p H.264 to PNG masks": MASKS_ONLY, "1080p with the default outputs": ()},
    }
    for size, ours in works.items():
        scripts, runs = [], []
        for _ in range(rounds):
            scripts.append(measure(plain_script.__file__, footage.clip(size), masks))
            runs.append([footage.run(size, *flags)[0] for flags in ours.values()])
        for work, costs in zip(ours, zip(*runs, strict=True), strict=True):
            pairs = sorted(
                zip(costs, scripts, strict=True), key=lambda p: p[1].seconds / p[0].seconds
            )
            cost, script = pairs[(rounds - 1) // 2]
            note(f"{work} ÷ the script", ratio := script.seconds / cost.seconds)
            times = cost.seconds, cost.cpu_seconds, script.seconds, script.cpu_seconds
            yield [work, *times, ratio, cost.mebibytes]
    note("Peak MiB at 1080p, default outputs", max(run[-1].mebibytes for run in runs))
    stages = footage.last_run("1080p")[1]["timings"]
    print("\nThe stages at 1080p with the default outputs, in seconds summed over threads:", stages)


def background_video(footage: Footage, note: Note) -> Rows:
    """The API's backgrounds are the very pictures that --format png writes."""
    source = footage.work / f"original{footage.video.suffix}"
    source.symlink_to(footage.video.resolve())
    decompose(source, "--outputs", "background")
    path = source.with_suffix("") / "background.mp4"
    with av.open(str(path)) as file:
        pairs = zip(file.decode(video=0), rpcabg.decompose(source), strict=True)
        errors = np.array([_square_error(shown, exact.background) for shown, exact in pairs])
    overall, worst = (float(10 * np.log10(255**2 / e)) for e in (errors.mean(), errors.max()))
    note("background.mp4, MB", size := path.stat().st_size / 1e6)
    note("background.mp4, dB against the PNG frames", overall)
    yield [size, overall, worst]


def _square_error(shown: av.VideoFrame, exact: np.ndarray) -> float:
    pixels = shown.to_ndarray(format="rgb24")[: exact.shape[0], : exact.shape[1]]
    return float(cv2.norm(pixels, exact, cv2.NORM_L2SQR)) / exact.size


def sizes(footage: Footage) -> Rows:
    for size in ("240p", "576p", "1080p", "4K"):
        runs = [footage.last_run(size, *flags) for flags in (MASKS_ONLY, ())]
        yield [
            size,
            *(v for c, record in runs for v in (record["frames"] / c.seconds, c.mebibytes)),
        ]


def against_dvr_scan(video: Path, work: Path, rounds: int, note: Note) -> Rows:
    """Both only list the events. Of the `rounds`, the one with the median ratio counts."""
    source = work / f"events{video.suffix}"
    source.symlink_to(video.resolve())
    ours, theirs = partial(decompose, source, "--outputs", "events"), ("-i", source, "-so", "-q")
    ours("--end", 50)  # so that no measured run compiles
    runs = [(ours()[0], measure(*theirs, program="dvr-scan")) for _ in range(rounds)]
    costs = sorted(runs, key=lambda run: run[1].cpu_seconds / run[0].cpu_seconds)[(rounds - 1) // 2]
    for name, cost in zip(("rpcabg", "DVR-Scan"), costs, strict=True):
        yield [name, cost.seconds, cost.cpu_seconds, cost.mebibytes]
    note("CPU time of DVR-Scan ÷ ours", costs[1].cpu_seconds / costs[0].cpu_seconds)


def against_decoding(video: Path, work: Path, rounds: int, note: Note) -> Rows:
    source = h264_copy(video, work / "quiet.mp4", "-vf", "scale=1920:1080", "-preset", "veryfast")
    ours = partial(decompose, source, "--outputs", "events")
    ours("--end", 50)  # so that no measured run compiles

    def decode() -> None:
        with av.open(str(source)) as file:
            file.streams.video[0].thread_type = "AUTO"
            drain(file.decode(video=0))

    seconds, decoding = in_turn({"ours": ours, "decoding": decode}, rounds).values()
    note("Events at 1080p ÷ decoding once", seconds / decoding)
    yield [seconds, decoding, seconds / decoding]


def lengths(footage: Footage, note: Note) -> Rows:
    works = {"384×288, masks only": ("288p", MASKS_ONLY), "576p, default outputs": ("576p", ())}
    for work, (size, flags) in works.items():
        long = h264_copy(footage.clip(size), footage.work / f"{size}x10.mp4", "-c", "copy", loops=9)
        first, second = footage.last_run(size, *flags)[0], decompose(long, *flags)[0]
        peaks = first.own_mebibytes, second.own_mebibytes
        note(f"Memory at ten times the length, {work}", peaks[1] / peaks[0])
        yield [work, second.seconds / first.seconds, *peaks, peaks[1] / peaks[0]]


def budgets(footage: Footage, note: Note) -> Rows:
    shares = []
    for size, outputs in BUDGETED:
        flags = "--outputs", outputs, *TWO_WINDOWS
        clip, empty = footage.clip(size), {"NUMBA_CACHE_DIR": mkdtemp(dir=footage.work)}
        row: list[object] = [size, outputs]
        for budget, cache in zip(smallest_budgets(clip, *flags), (empty, {}), strict=True):
            peak = decompose(clip, *flags, "--memory", f"{budget}M", **cache)[0].mebibytes
            shares.append(peak / budget)
            row += [budget, peak]
        yield row
    note("Peak ÷ the smallest --memory", max(shares))


def threads(footage: Footage, rounds: int) -> Rows:
    for work, flags in {"PNG masks": MASKS_ONLY, "Default outputs": ()}.items():
        seconds = [
            [footage.run("576p", *flags, "--threads", n)[0].seconds for n in (1, 2)]
            for _ in range(rounds)
        ]
        one, two = map(median, zip(*seconds, strict=True))
        yield [work, one, two, one / two]


def scales(footage: Footage) -> Rows:
    for scale in (1, 0.25, 0.125):
        runs = [footage.run("1080p", *flags, "--scale", scale)[0] for flags in (MASKS_ONLY, ())]
        yield [str(scale), *(v for cost in runs for v in (cost.seconds, cost.cpu_seconds))]


def first_run(footage: Footage, note: Note) -> Rows:
    clip, cache = footage.clip("10 frames"), str(footage.work / "cache")
    cold, *later = (decompose(clip, NUMBA_CACHE_DIR=cache)[0].seconds for _ in range(10))
    note("A 10-frame clip, warm, s", warm := median(later))
    note("The first run's compile, s", cold - warm)
    yield [cold, warm, cold - warm]
