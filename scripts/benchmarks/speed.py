"""Speed and memory beside the peers, measured in turn on the same cores."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import click
import dense_forms
import numpy as np
import tifffile

import rpcabg
from benchmarks import plain_script
from benchmarks.common import (
    PEERS,
    as_matrix,
    drain,
    in_turn,
    load,
    our_masks,
    peer_masks,
    print_table,
    timed,
)
from benchmarks.processes import decompose, h264_copy, measure
from rpcabg.evaluation.metrics import Counts
from rpcabg.evaluation.truth import Truth
from rpcabg.runtime.parallel import available_cores

Rows = Iterator[list[object]]
SIZES = {"240p": "320:240", "576p": "768:576", "1080p": "1920:1080", "4K": "3840:2160"}


def in_memory(clips: dict[str, Any]) -> Rows:
    for name, frames in clips.items():
        drain(our_masks(frames[:40]))
        makers = {"ours": our_masks, **{peer: partial(peer_masks, peer) for peer in PEERS}}
        seconds = in_turn(
            {n: partial(lambda make, f: drain(make(f)), m, frames) for n, m in makers.items()}
        )
        yield [
            name,
            *(len(frames) / s for s in seconds.values()),
            seconds["MOG2"] / seconds["ours"],
        ]


def whole_process(video: Path, work: Path) -> Rows:
    copy = h264_copy(video, work / "copy.mp4")
    (work / "masks").mkdir()
    rounds = [
        (
            decompose(copy, "--outputs", "masks"),
            measure(plain_script.__file__, copy, work / "masks"),
            measure(plain_script.__file__, copy),
        )
        for _ in range(3)
    ]
    (ours, record), plain, floor = sorted(
        rounds, key=lambda run: run[1].seconds / run[0][0].seconds
    )[1]
    for name, cost in {
        "ours": ours,
        "VideoCapture, MOG2, imwrite": plain,
        "decoding alone": floor,
    }.items():
        yield [
            name,
            cost.seconds,
            record["frames"] / cost.seconds,
            cost.mebibytes,
            plain.seconds / cost.seconds,
        ]
    print("\nOur stages, in seconds summed over threads:", record["timings"])


def iterations(frames: Any) -> Rows:
    matrix, shape = as_matrix(frames), frames.shape[1:3]
    floats = matrix / np.float32(255)
    for method in ("svdfree", "tau"):
        ours = partial(
            rpcabg.solve, matrix, shape, method, rank=1, init="plain", lam=0.1, kappa=0.15
        )
        dense = partial(dense_forms.solve, floats, shape, method, lam=0.1, kappa=0.15)
        seconds = in_turn({"11": partial(ours, iterations=11), "1": partial(ours, iterations=1)})
        fast, slow = (seconds["11"] - seconds["1"]) / 10, timed(partial(dense, iterations=2))[0] / 2
        yield [method, fast, slow, slow / fast]


def packages(sequence: Path) -> Rows:
    """Each gets the threshold on |A − L| that suits it best."""
    import pyrpca
    import rpca

    truth, (numbers, frames) = Truth(sequence), load(sequence)
    scored = [at for at, number in enumerate(numbers) if number in truth.files]
    picks = [scored[at] for at in np.linspace(0, len(scored) - 1, 200).astype(int)]
    matrix, shape = as_matrix(frames[picks]), frames.shape[1:3]
    floats, regions = matrix / 255, [truth.regions(numbers[at]) for at in picks]

    def with_rpca() -> Any:
        model = rpca.RobustPCA(n_components=1, verbose=False).fit(floats)
        return model.low_rank_ + model.mean_

    def best_f(low_rank: Any) -> float:
        sizes = np.abs(floats - low_rank).T.reshape(-1, *shape)
        counts = (
            Counts.total(Counts.of(s > limit, *r) for s, r in zip(sizes, regions, strict=True))
            for limit in np.arange(0.04, 0.21, 0.02)
        )
        return max(each.metrics()["f_measure"] or 0 for each in counts)

    solve = partial(rpcabg.solve, matrix, shape)
    ours = {
        "ours: svdfree, plain start": partial(solve, "svdfree", init="plain"),
        "ours: tau, λ 0.1, 10 iterations": partial(
            solve, lam=0.1, rank=1, iterations=10, init="plain"
        ),
        "ours: defaults": solve,
    }
    own_seconds = in_turn(dict(ours), 5)
    seconds = next(iter(own_seconds.values()))
    for name, own in ours.items():
        yield [name, own_seconds[name], best_f(own().low_rank), own_seconds[name] / seconds]
    rivals = {
        "rpca": with_rpca,
        "pyrpca": lambda: pyrpca.rpca_pcp_ialm(floats, len(floats) ** -0.5, verbose=False)[0],
    }
    for name, work in rivals.items():
        theirs, low_rank = timed(work)
        yield [name, theirs, best_f(low_rank), theirs / seconds]


def sizes(video: Path, work: Path) -> Rows:
    for name, size in SIZES.items():
        length = ("-frames:v", 100) if name == "4K" else ()
        copy = h264_copy(
            video, work / f"{name}.mp4", "-vf", f"scale={size}", "-preset", "veryfast", *length
        )
        runs = [decompose(copy, *flags) for flags in (("--outputs", "masks"), ())]
        yield [
            name,
            *(
                v
                for cost, record in runs
                for v in (record["frames"] / cost.seconds, cost.mebibytes)
            ),
        ]


def lengths(video: Path, work: Path) -> Rows:
    short = h264_copy(video, work / "short.mp4", "-preset", "veryfast")
    long = h264_copy(short, work / "long.mp4", "-c", "copy", loops=9)
    (first, _), (second, _) = runs = [decompose(copy) for copy in (short, long)]
    for cost, record in runs:
        yield [record["frames"], cost.seconds, cost.mebibytes]
    yield ["ratio", second.seconds / first.seconds, second.mebibytes / first.mebibytes]


def first_run(video: Path, work: Path) -> Rows:
    copy = h264_copy(video, work / "brief.mp4", "-frames:v", 20)
    cold, warm = (decompose(copy, NUMBA_CACHE_DIR=str(work / "cache"))[0].seconds for _ in range(2))
    yield [cold, warm, cold - warm]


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


PARTS = ("memory", "process", "iterations", "packages", "sizes", "lengths", "stacks", "compile")
EXISTING = click.Path(exists=True, path_type=Path)


@click.command(help=__doc__)
@click.argument("video", type=EXISTING)
@click.option("--sequence", type=EXISTING, help="A labelled sequence, to race rpca and pyrpca on.")
@click.option("--also", type=EXISTING, multiple=True, help="More footage to time from memory.")
@click.option("--part", "parts", type=click.Choice(PARTS), multiple=True, default=PARTS)
def main(video: Path, sequence: Path | None, also: list[Path], parts: list[str]) -> None:
    print(f"{available_cores()} cores")
    if "memory" in parts:
        clips = {path.name: load(path)[1] for path in (video, *also)}
        clips["200 grey frames"] = load(video, gray=True, end=200)[1]
        print_table(
            "Frames in memory to masks, frames/s",
            ["Clip", "ours", *PEERS, "ours ÷ MOG2"],
            in_memory(clips),
        )
    if "iterations" in parts:
        headings = ["Method", "ours, s", "dense NumPy, s", "Ratio"]
        print_table(
            "One iteration on 200 grey frames", headings, iterations(load(video, end=200)[1])
        )
    if "packages" in parts and sequence:
        print_table(
            "solve on 200 grey frames", ["Package", "Seconds", "F", "÷ first"], packages(sequence)
        )
    tables = {
        "process": (
            "H.264 to PNG masks",
            ["Program", "Seconds", "Frames/s", "MiB", "Speed"],
            whole_process,
        ),
        "sizes": ("Masks only, then default outputs", ["Size", *["Frames/s", "MiB"] * 2], sizes),
        "lengths": ("Ten times the frames, default outputs", ["Frames", "Seconds", "MiB"], lengths),
        "stacks": ("Seconds to read a stack", ["Kind", "500 pages", "5000", "Ratio"], stacks),
        "compile": ("Seconds of a first run", ["First", "Second", "Compiling"], first_run),
    }
    for part, (title, headings, rows) in tables.items():
        if part in parts:
            with tempfile.TemporaryDirectory() as work:
                print_table(title, headings, rows(video, Path(work)))


if __name__ == "__main__":
    main()
