"""IDF1, id switches and the count on a recording with true tracks, beside MOG2's masks."""

import tempfile
from pathlib import Path

import click
import cv2
import numpy as np

from benchmarks.common import load, peer_masks, print_table
from rpcabg.evaluation.tracks import Tracks, evaluate_tracks, read_tracks, score_tracks
from rpcabg.jobs.decompose import write_result
from rpcabg.masks.regions import find_regions
from rpcabg.matrix.planes import to_planes
from rpcabg.objects.confirmation import Rules
from rpcabg.objects.detections import Detections
from rpcabg.objects.frames import DelayedTracker, TrackedFrame
from rpcabg.settings.table import Settings


def on_mog2(video: Path, rules: Rules) -> Tracks:
    """Our tracker on MOG2's masks, without shadows and after a 5×5 median."""
    numbers, frames = load(video)
    tracker, tracked = DelayedTracker(rules, 0), [TrackedFrame(0, number, 0) for number in numbers]
    for own, frame, mask in zip(tracked, frames, peer_masks("MOG2", frames), strict=True):
        regions = find_regions(cv2.medianBlur((mask == 255).view(np.uint8), 5))
        tracker.update(own, Detections(regions, to_planes(frame)), None)
    tracker.finish()
    return {own.number: np.array(own.objects)[:, :7] for own in tracked if own.objects}


@click.command(help=__doc__)
@click.argument("video", type=click.Path(exists=True, path_type=Path))
@click.argument("truth", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--radius", type=float, help="Match by centres this near, not by boxes.")
@click.option("--count", type=int, help="The number of objects, as for decompose.")
def main(video: Path, truth: Path, radius: float | None, count: int | None) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        settings, out = Settings(outputs=("objects",), count=count), Path(scratch, "out")
        rules = Rules(write_result(video, out, settings)["settings"]["fps"], count=count or 0)
        ours = evaluate_tracks(out, truth, radius)
    peer = score_tracks(on_mog2(video, rules), read_tracks(truth), radius)
    headings = ["Masks", "IDF1", "Id switches", "Ids", "True ids"]
    print_table(video.name, headings, [["rpcabg", *ours], ["MOG2", *peer]])


if __name__ == "__main__":
    main()
