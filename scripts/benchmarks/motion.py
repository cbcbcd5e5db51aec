"""Reconstruction quality against κ, and the accuracy of batch alignment."""

import tempfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import click
import cv2
import numpy as np

from benchmarks.common import load, print_table
from rpcabg.jobs.decompose import write_result
from rpcabg.matrix.planes import to_planes
from rpcabg.motion import transforms as tf
from rpcabg.outputs.model_reader import ModelReader
from rpcabg.pipeline.pile import align_pile
from rpcabg.runtime.parallel import working
from rpcabg.settings.table import Settings

# Where the eyes lie in a cropped face of Extended Yale B, as shares of its width and height.
EYES = np.array([[0.24, 0.26], [0.76, 0.26]])


def reconstruction(footage: Path) -> Iterator[list[object]]:
    frames = load(footage)[1]
    for kappa in ("0%", "1%", "5%", "15%", "30%"):
        settings = Settings().updated({"method": "svdfree", "kappa": kappa, "outputs": "model"})
        with tempfile.TemporaryDirectory() as folder:
            write_result(footage, Path(folder), settings)
            with closing(ModelReader(Path(folder, "model.npz"))) as reader:
                rebuilt = np.array([frame.image for frame in reader])
            size = Path(folder, "model.npz").stat().st_size
        psnr = 10 * np.log10(255**2 / np.square(rebuilt - frames.astype(float)).mean())
        yield [kappa, float(psnr), size // 1024, f"{size / frames.nbytes:.1%}"]


def alignment(folder: Path) -> Iterator[list[object]]:
    faces = sorted(load(folder)[1], key=lambda face: -face.mean())[:30]
    height, width = faces[0].shape[:2]
    for seed in range(5):
        random, moves = np.random.default_rng(seed), []
        for _ in faces:
            angle, scale = random.uniform(-5, 5), random.uniform(0.97, 1.03)
            turn = np.vstack(
                [cv2.getRotationMatrix2D((width / 2, height / 2), angle, scale), [0, 0, 1]]
            )
            moves.append(tf.shift(*random.uniform(-5, 5, 2)) @ turn)
        moved = [
            to_planes(tf.warp(f, m, (height, width))) for f, m in zip(faces, moves, strict=True)
        ]
        with working(None) as workers:
            pile = align_pile(
                moved, None, Settings(init="plain", motion="affine"), workers, lambda *_: None
            )
        assert pile.solution.alignment is not None
        spreads = []
        for transforms in (np.array(moves), pile.solution.alignment.transforms @ moves):
            eyes = tf.apply(transforms, EYES * (width, height))
            spreads.append(float(np.linalg.norm(eyes - eyes.mean(axis=0), axis=-1).mean()))
        yield [seed, *spreads]


@click.command(help=__doc__)
@click.option(
    "--clip", type=click.Path(exists=True, path_type=Path), help="8-bit footage to rebuild."
)
@click.option(
    "--faces", type=click.Path(exists=True, path_type=Path), help="A folder of aligned faces."
)
def main(clip: Path | None, faces: Path | None) -> None:
    if clip:
        print_table(clip.name, ["κ", "PSNR, dB", "KiB", "Of the raw frames"], reconstruction(clip))
    if faces:
        print_table("Mean spread at the eyes, px", ["Seed", "Moved", "Aligned"], alignment(faces))


if __name__ == "__main__":
    main()
