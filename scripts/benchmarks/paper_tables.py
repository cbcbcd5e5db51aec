"""The paper's three tables, for whichever labelled sequences lie under a folder."""

from functools import partial
from pathlib import Path

import click

import rpcabg
from benchmarks.accuracy import Labelled
from benchmarks.common import as_matrix, in_turn, our_masks, print_table
from rpcabg.arrays import evenly
from rpcabg.evaluation.layouts import find_sequences

# Each method's preset and what differs from it. PCP's λ is its own, 1/√m.
RIVALS = {
    "tau": {"config": "paper-tau"},
    "svdfree": {"config": "paper-svdfree"},
    "godec": {"config": "paper-svdfree", "method": "godec", "init": "plain"},
    "pcp": {
        "config": "paper-tau",
        "method": "pcp",
        "init": "plain",
        "lam": "auto",
        "iterations": "auto",
    },
}
SCORES = ("recall", "fpr", "precision", "f_measure")


@click.command(help=__doc__)
@click.argument("data", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option(
    "--frames", default=200, show_default=True, help="Columns for the timings, GoDec and PCP."
)
def main(data: Path, frames: int) -> None:
    accuracy, speed, ghosts = [], [], []
    for sequence in find_sequences(data):
        if not sequence.truth:
            continue
        labelled = Labelled(sequence.footage)
        for method, options in RIVALS.items():
            sampled = {"samples": frames, "memory": "4G"} if method in ("godec", "pcp") else {}
            metrics = labelled.counts(our_masks(labelled.frames, **options, **sampled)).metrics()
            accuracy.append([sequence.name, method, *(metrics[name] for name in SCORES)])
        picks = evenly(len(labelled.frames), frames)
        matrix, shape = as_matrix(labelled.frames[picks]), labelled.frames.shape[1:3]
        solve = partial(rpcabg.solve, matrix, shape, rank=1, kappa=0.15, threads=1)
        methods = ("svdfree", "godec", "pcp")
        seconds = in_turn({m: partial(solve, m, iterations=5, init="plain") for m in methods})
        ratios = [seconds[method] / seconds["svdfree"] for method in methods[1:]]
        speed.append([sequence.name, len(picks), *seconds.values(), *ratios])
        starts = ("plain", "leverage")
        seconds = in_turn(
            {i: partial(solve, "tau", lam=0.1, iterations=15, init=i) for i in starts}
        )
        ghosts.append([sequence.name, len(picks), *seconds.values()])
    print_table("Raw masks", ["Sequence", "Method", "Recall", "FPR", "Precision", "F"], accuracy)
    headings = ["Sequence", "Frames", "svdfree", "godec", "pcp", "godec ÷ svdfree", "pcp ÷ svdfree"]
    print_table("Seconds for 5 iterations on one thread", headings, speed)
    headings = ["Sequence", "Frames", "plain", "leverage"]
    print_table(
        "Seconds for 15 iterations of tau, without and with ghost removal", headings, ghosts
    )


if __name__ == "__main__":
    main()
