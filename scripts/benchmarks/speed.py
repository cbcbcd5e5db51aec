"""Speed and memory beside the peers, measured in turn on the same cores.

VIDEO is vtest.avi. The last table sets the figures against their targets.
"""

import compileall
import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np
import tifffile

import rpcabg
from benchmarks import commands, solver_speed, streams
from benchmarks.common import PEERS, drain, in_turn, load, our_masks, peer_masks, print_table
from benchmarks.footage import Footage, Rows
from benchmarks.stages import stages
from rpcabg.arrays import Array
from rpcabg.runtime.parallel import available_cores

TARGETS = {
    "576p frames in memory to masks ÷ MOG2": ("≥", 3.5),
    "576p frames in memory to masks ÷ MOG2, svdfree": ("≥", 5),
    "Subtractor.apply ÷ MOG2, refits included": ("≥", 2),
    "traffic in memory ÷ MOG2, svdfree": ("≥", 1.3),
    "horsejump-high in memory ÷ MOG2, svdfree": ("≥", 1),
    "Events at 1080p ÷ decoding once": ("≤", 2.2),
    "576p H.264 to PNG masks ÷ the script": ("≥", 1.7),
    "1080p H.264 to PNG masks ÷ the script": ("≥", 3),
    "1080p with the default outputs ÷ the script": ("≥", 2),
    "CPU time of DVR-Scan ÷ ours": ("≥", 3),
    "background.mp4, MB": ("≤", 2),
    "background.mp4, dB against the PNG frames": ("≥", 40),
    "Peak MiB at 1080p, default outputs": ("≤", 640),
    "Memory at ten times the length, 384×288, masks only": ("≤", 1.1),
    "Memory at ten times the length, 576p, default outputs": ("≤", 1.1),
    "A 10-frame clip, warm, s": ("≤", 1),
    "The first run's compile, s": ("≤", 15),
    "Peak ÷ the smallest --memory": ("≤", 1),
    "MiB gained from frame 10,000 to 100,000": ("≤", 4),
}


METHODS = ("tau", "svdfree")


def in_memory(video: Path, also: list[Path], cnt: Path | None, note: commands.Note) -> Rows:
    clips = {
        (path.parent if path.name == "input" else path).name: partial(load, path)
        for path in (video, *also)
    }
    clips["200 grey frames"] = partial(load, video, gray=True, end=200)
    makers = {method: partial(our_masks, method=method) for method in METHODS}
    makers |= {peer: partial(peer_masks, peer) for peer in PEERS}
    for name, loading in clips.items():
        frames = loading()[1]
        for method in METHODS:
            drain(our_masks(frames[:40], method=method))
        seconds = in_turn(
            {n: partial(lambda make, f: drain(make(f)), m, frames) for n, m in makers.items()}, 5
        )
        ratios = {own: seconds["MOG2"] / seconds[own] for own in (*METHODS, "KNN")}
        work = "576p frames in memory to masks" if name == video.name else f"{name} in memory"
        note(f"{work} ÷ MOG2", ratios["tau"])
        note(f"{work} ÷ MOG2, svdfree", ratios["svdfree"])
        by_cnt = seconds["MOG2"] / _cnt_seconds(cnt, frames) if cnt else ""
        yield [name, len(frames) / seconds["MOG2"], *ratios.values(), by_cnt]


def _cnt_seconds(python: Path, frames: Array) -> float:
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "frames.npy"), frames)
        command = [str(python), "-I", str(Path(__file__).with_name("cnt.py")), str(path)]
        return float(np.median([float(subprocess.check_output(command)) for _ in range(3)]))


def iterations(video: Path) -> Rows:
    yield from solver_speed.iterations(load(video, end=200)[1])


def stacks(video: Path, work: Path) -> Rows:
    """Ten times the pages may take at most twelve times as long. Only the reading is timed."""
    pages = load(video, gray=True, end=100)[1][:, :32, :32]
    kinds: dict[str, dict[str, Any]] = {
        "LZW": {"compression": "lzw", "metadata": None},
        "LZW, written page by page": {"compression": "lzw"},
        "ImageJ": {"imagej": True, "metadata": {"axes": "TYX"}},
        "OME, zstd": {"ome": True, "compression": "zstd", "metadata": {"axes": "TYX"}},
    }
    for name, options in kinds.items():
        paths = {str(count): work / f"{count}.tif" for count in (500, 5000)}
        for count, path in paths.items():
            frames = np.resize(pages, (int(count), *pages.shape[1:]))
            if "page by page" in name:
                with tifffile.TiffWriter(path) as writer:
                    for frame in frames:
                        writer.write(frame, **options)
            else:
                tifffile.imwrite(path, frames, **options)
        few, many = in_turn({n: partial(load, path) for n, path in paths.items()}, 5).values()
        yield [name, few, many, many / few]


def against_targets(figures: dict[str, float]) -> Rows:
    for name, (side, target) in TARGETS.items():
        if name in figures:
            is_met = figures[name] >= target if side == "≥" else figures[name] <= target
            yield [name, float(figures[name]), f"{side} {target}", "yes" if is_met else "NO"]


# Each part's title and headings.
PARTS = {
    "memory": (
        "Frames in memory to masks, speed ÷ MOG2",
        ["Clip", "MOG2, frames/s", *METHODS, "KNN", "CNT"],
    ),
    "stages": ("The stages on one thread, ms", ["Stage", *METHODS]),
    "decoding": ("Only the events, at 1080p", ["Seconds", "Decoding once", "Ratio"]),
    "process": (
        "Whole processes against VideoCapture, MOG2 and imwrite",
        ["Work", "Seconds", "CPU", "The script's seconds", "CPU", "Speed", "MiB"],
    ),
    "background": ("background.mp4 against the PNG frames", ["MB", "dB", "Worst frame, dB"]),
    "sizes": ("Masks only, then default outputs", ["Size", *["Frames/s", "MiB"] * 2]),
    "events": ("Listing the events", ["Program", "Seconds", "CPU", "MiB"]),
    "lengths": ("Ten times the frames", ["Work", "Time, ratio", "MiB", "MiB then", "Ratio"]),
    "budget": (
        "The smallest --memory in MiB: a first run, then a later one",
        ["Size", "Outputs", *["Budget", "Peak"] * 2],
    ),
    "threads": ("Seconds at 576p", ["Work", "1 thread", "2 threads", "Ratio"]),
    "scale": (
        "--scale at 1080p: masks only, then default outputs",
        ["Scale", *["Seconds", "CPU"] * 2],
    ),
    "compile": ("Seconds for 10 frames", ["First run", "Warm", "Compiling"]),
    "live": (
        "Frame by frame",
        [
            "Method",
            "Frames/s",
            f"From frame {streams.GROWN}",
            "Median, ms",
            "99th percentile",
            "Most",
        ],
    ),
    "endurance": ("live on frames of 96×72", ["Frames", "MiB", "Tracks"]),
    "stacks": ("Seconds to read a stack", ["Kind", "500 pages", "5000", "Ratio"]),
    "iterations": (
        "One iteration on 200 grey frames",
        ["Method", "ours, s", "dense NumPy, s", "Ratio"],
    ),
    "packages": ("solve on 200 grey frames", ["Package", "Seconds", "F", "÷ first"]),
}
EXISTING = click.Path(exists=True, path_type=Path)


@click.command(help=__doc__)
@click.argument("video", type=EXISTING)
@click.option("--sequence", type=EXISTING, help="A labelled sequence, to race rpca and pyrpca on.")
@click.option(
    "--events", type=EXISTING, help="A video to race dvr-scan on, if that is on the PATH."
)
@click.option("--quiet-video", type=EXISTING, help="A video in which little happens, for decoding.")
@click.option("--cnt", type=EXISTING, help="A Python that has opencv-contrib, to race CNT with.")
@click.option("--also", type=EXISTING, multiple=True, help="More footage to time from memory.")
@click.option(
    "--part", "parts", type=click.Choice(list(PARTS)), multiple=True, help="Default: all."
)
@click.option(
    "--rounds", type=click.IntRange(1), default=1, help="Of process, events, threads and live."
)
def main(
    video: Path,
    sequence: Path | None,
    events: Path | None,
    quiet_video: Path | None,
    cnt: Path | None,
    also: list[Path],
    parts: list[str],
    rounds: int,
) -> None:
    if "packages" in parts and sequence is None:
        raise click.UsageError("--part packages needs --sequence")
    if "events" in parts and events is None:
        raise click.UsageError("--part events needs --events")
    if events and not shutil.which("dvr-scan"):
        raise click.UsageError("--events needs dvr-scan, which is best installed with pipx")
    print(f"{available_cores()} cores")
    # As pip does on installing. Without bytecode, every run would parse the source again.
    compileall.compile_dir(Path(rpcabg.__file__).parent, quiet=1)
    figures: dict[str, float] = {}
    note = figures.__setitem__
    with tempfile.TemporaryDirectory() as work:
        footage = Footage(video, Path(work))
        # Generators: each is measured only while its table is printed.
        tables = {
            "memory": in_memory(video, also, cnt, note),
            "stages": stages(video, METHODS),
            "decoding": commands.against_decoding(quiet_video or video, footage.work, rounds, note),
            "process": commands.against_script(footage, rounds, note),
            "background": commands.background_video(footage, note),
            "sizes": commands.sizes(footage),
            "lengths": commands.lengths(footage, note),
            "budget": commands.budgets(footage, note),
            "threads": commands.threads(footage, rounds),
            "scale": commands.scales(footage),
            "compile": commands.first_run(footage, note),
            "live": streams.pace(video, rounds, note),
            "endurance": streams.endurance(video, footage.work, note),
            "stacks": stacks(video, footage.work),
            "iterations": iterations(video),
            **({"packages": solver_speed.packages(sequence)} if sequence else {}),
        }
        if events:
            tables["events"] = commands.against_dvr_scan(events, footage.work, rounds, note)
        for part, rows in tables.items():
            if part in parts or not parts:
                print_table(*PARTS[part], rows)
    if figures:
        print_table("Targets", ["Work", "Measured", "Target", "Met"], against_targets(figures))


if __name__ == "__main__":
    main()
