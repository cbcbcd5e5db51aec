"""A stream's samples, and the fits made from them in a thread of their own.

A fit is taken into use a set number of frames after it began, not whenever it is ready. That makes
the masks depend on the frames alone. The wait is several times what a fit takes even if frames come
as fast as they can be masked, so it is ready by then.
"""

import threading
from concurrent.futures import Future
from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np

from rpcabg.arrays import Array, Image, Planes, Transform, spread
from rpcabg.background.fit import fit_background
from rpcabg.background.model import Background
from rpcabg.background.samples import CameraPath, Hints, Originals
from rpcabg.matrix.columns import Columns
from rpcabg.matrix.median import median
from rpcabg.matrix.planes import luma
from rpcabg.motion import transforms as tf
from rpcabg.motion.detection import shows_a_swarm
from rpcabg.motion.gauss_newton import Template
from rpcabg.motion.shake import ShakeAligner, shake_canvas
from rpcabg.runtime.parallel import one_blas_thread
from rpcabg.settings.table import ModelSettings

# In frames: the time that a fit gets, for itself and for each sample. One that learns the light
# gets this many times as much.
FIXED_WAIT, WAIT_PER_SAMPLE, SLOW_FIT = 12, 5, 3
# A young stream needs its next fit soon, and waits at most this share of its age.
YOUNG_WAIT = 0.5
FEWEST_SAMPLES, LEAST_STRIDE = 8, 3
# Every so many samples keep their picture, for the background's detail.
PICTURE_EVERY = 8
# In working pixels: a camera whose samples lie this close together is still.
STILL = 0.5
# It shakes if a frame lies this far off a sample of about this many frames ago, and aligning leaves
# this share of their difference. If it leaves more, it has only followed a large object.
SHAKE, ANCHOR_FRAMES, BETTER = 0.7, 100, 0.85


class Sample(NamedTuple):
    age: int
    planes: Planes
    picture: Image | None


class SampleStore:
    """At most `capacity` samples, spread evenly over the last `span` frames."""

    def __init__(self, capacity: int, span: int) -> None:
        self._capacity, self.span, self._taken = capacity, span, 0
        self.samples: list[Sample] = []

    def is_due(self, age: int) -> bool:
        stride = max(1, min(age, self.span) // self._capacity)
        return not self.samples or age - self.samples[-1].age >= stride

    @property
    def wants_picture(self) -> bool:
        return self._taken % PICTURE_EVERY == 0

    def for_fit(self, age: int) -> list[Sample]:
        """Frames that follow each other add little, and a smaller fit is ready sooner."""
        picked = spread(len(self.samples), max(FEWEST_SAMPLES, age // LEAST_STRIDE))
        return [own for j, own in enumerate(self.samples) if j in picked or own.picture is not None]

    def add(self, sample: Sample) -> None:
        self._taken += 1
        self.samples.append(sample)
        if len(self.samples) > 2 and sample.age - self.samples[0].age > self.span:
            del self.samples[0]
        elif len(self.samples) > self._capacity:
            ages = np.array([own.age for own in self.samples])
            # Pictures are few, so a sample with one counts as if it left a wider gap.
            gaps = (ages[2:] - ages[:-2]) * [
                1 if own.picture is None else 1.5 for own in self.samples[1:-1]
            ]
            del self.samples[1 + int(gaps.argmin())]


class ShakeDetector:
    """Compares frames with the newest sample. A background fitted through shake is too blurred."""

    def __init__(self) -> None:
        self._anchored: tuple[int, Array, ShakeAligner] | None = None

    def sees_shake(self, frame: Planes, samples: list[Sample]) -> bool:
        sample, gray = samples[-1 - (samples[-1].planes is frame and len(samples) > 1)], luma(frame)
        if self._anchored is None or sample.age - self._anchored[0] > ANCHOR_FRAMES:
            earlier = luma(sample.planes)
            self._anchored = sample.age, earlier, ShakeAligner(earlier, "affine", None, gray.shape)
        _, earlier, anchor = self._anchored
        if _edges_stay(gray, earlier, anchor.template):
            return False
        transform = anchor.locate(gray, np.eye(3))[0]
        if tf.distance(transform, np.eye(3), gray.shape) < SHAKE:
            return False
        moved = tf.warp(gray, transform, gray.shape)
        # Only edges show a move. On a plain scene, noise would drown them.
        edges = np.square(cv2.morphologyEx(earlier, cv2.MORPH_GRADIENT, None), dtype=np.float32)
        before, after = (
            np.vdot(np.sqrt(cv2.absdiff(g, earlier), dtype=np.float32), edges)
            for g in (gray, moved)
        )
        if after > BETTER * before:
            return False
        grays = np.stack([luma(sample.planes) for sample in samples])
        return not shows_a_swarm(gray, median(Columns(grays[:, None]))[0])


def _edges_stay(gray: Array, earlier: Array, template: Template) -> bool:
    """A quick test that spares most frames the search: a move would change the steepest pixels."""
    xs, ys = template.points[:2].astype(int)
    slopes = np.hypot(*template.points[3:])
    stays = cv2.absdiff(gray, earlier)[ys, xs] < SHAKE / 4 * slopes
    return bool(slopes[stays].sum() > slopes.sum() / 2)


def usual_transform(background: Background) -> Transform:
    """From a frame of the camera at rest to the middle of the canvas."""
    spare = np.subtract(background.canvas, background.originals.grid.working)
    return tf.shift(spare[1] // 2, spare[0] // 2)


def fit_samples(
    samples: list[Sample],
    settings: ModelSettings,
    originals: Originals,
    hints: Hints,
    current: Background | None,
) -> Background:
    """If `current` follows a shaking camera, the samples are aligned to it first."""
    camera, shape = None, originals.grid.working
    if current is not None and current.known is not None:
        usual = usual_transform(current)
        located = [current.locate(sample.planes, usual) for sample in samples]
        fitting = [j for j, (_, fits) in enumerate(located) if fits]
        if len(fitting) > 1:
            samples, transforms = (
                [samples[j] for j in fitting],
                np.array([located[j][0] for j in fitting]),
            )
            shakes = np.sort(tf.distance(transforms, transforms[-1], shape))[-2] > STILL
            if shakes or settings.motion != "auto":
                box, transforms = shake_canvas(transforms, shape)
                camera = CameraPath(transforms, box.shape)
    pictures = {j: sample.picture for j, sample in enumerate(samples) if sample.picture is not None}
    frames = np.stack([sample.planes for sample in samples])
    originals = replace(originals, images=pictures)
    hints = replace(hints, span=samples[-1].age - samples[0].age + 1)
    with one_blas_thread:
        return fit_background(frames, camera, settings, originals, None, hints)


class Refit:
    """A fit under way, on samples that `span` so many frames.

    `due` is the stream's age at which it is taken into use.
    """

    def __init__(
        self,
        samples: list[Sample],
        settings: ModelSettings,
        originals: Originals,
        hints: Hints,
        current: Background,
    ) -> None:
        age, wait = samples[-1].age, FIXED_WAIT + WAIT_PER_SAMPLE * len(samples)
        self.span = age - samples[0].age + 1
        wait *= 1 if hints.rank_one_only else SLOW_FIT
        self.due = age + min(wait, max(1, round(YOUNG_WAIT * age)))
        self._future: Future[Background] = Future()

        def run() -> None:
            try:
                self._future.set_result(fit_samples(samples, settings, originals, hints, current))
            except BaseException as error:  # `result` raises it
                self._future.set_exception(error)

        threading.Thread(target=run, name="rpcabg-refit").start()

    def result(self) -> Background:
        return self._future.result()
