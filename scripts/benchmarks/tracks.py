"""IDF1, id switches and the count on a recording with true tracks, beside MOG2's masks."""

import tempfile
from pathlib import Path

import click
import cv2
import numpy as np

import rpcabg
from benchmarks.common import load, peer_masks, print_table
from rpcabg.evaluation.track_files import read_tracks
from rpcabg.evaluation.tracks import Tracks, evaluate_tracks, score_tracks
from rpcabg.jobs.decompose import write_result
from rpcabg.settings.table import Settings


def on_mog2(video: Path, fps: float, count: int | None) -> Tracks:
    """Our tracker on MOG2's masks, without shadows and after a 5×5 median."""
    marked = ((mask == 255).view(np.uint8) for mask in peer_masks("MOG2", load(video)[1]))
    objects = rpcabg.link(
        (cv2.medianBlur(mask, 5) for mask in marked), fps=fps, count=count
    ).objects
    rows = np.array(objects.tolist())
    return {int(frame): rows[rows[:, 0] == frame, 2:9] for frame in np.unique(objects.frame)}


@click.command(help=__doc__)
@click.argument("video", type=click.Path(exists=True, path_type=Path))
@click.argument("truth", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--radius", type=float, help="Match by centres this near, not by boxes.")
@click.option("--count", type=int, help="The number of objects, as for decompose.")
def main(video: Path, truth: Path, radius: float | None, count: int | None) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        settings, out = Settings(outputs=("objects",), count=count), Path(scratch, "out")
        fps = write_result(video, out, settings)["settings"]["fps"]
        ours = evaluate_tracks(out, truth, radius)
    peer = score_tracks(on_mog2(video, fps, count), read_tracks(truth).rows, radius)
    headings = ["Masks", "IDF1", "Id switches", "Ids", "True ids"]
    print_table(video.name, headings, [["rpcabg", *ours], ["MOG2", *peer]])


if __name__ == "__main__":
    main()
