"""When a stream's background is fitted again, in a thread of its own.

A fit is taken into use a set number of frames after it began, not whenever it is ready. That makes
the masks depend on the frames alone. The wait is several times what a fit takes even if frames come
as fast as they can be masked, so it is ready by then.
"""

import os
import threading
from concurrent.futures import Future
from dataclasses import replace

import numpy as np

from rpcabg.background.camera import Camera, Shaking, Still
from rpcabg.background.fit import fit_model
from rpcabg.background.model import Background
from rpcabg.background.samples import Hints, Originals
from rpcabg.motion import transforms as tf
from rpcabg.pipeline.live.scene import Sample, Scene
from rpcabg.runtime.parallel import one_blas_thread
from rpcabg.settings.table import ModelSettings

# In frames: the time that a fit gets, for itself and for each sample. One that learns the light
# gets this many times as much.
FIXED_WAIT, WAIT_PER_SAMPLE, SLOW_FIT = 12, 5, 3
# A young stream needs its next fit soon, and waits at most this share of its age.
YOUNG_WAIT = 0.5
# The first fit in a thread waits until objects have moved a little. Each later one begins when the
# stream's age has doubled, or after these frames, or after a window if that is shorter.
SECOND_FIT, REFIT_EVERY = 8, 340
# In working pixels: a camera whose samples lie this close together is still.
STILL = 0.5
THREAD = "rpcabg-refit"


def _finish_fits() -> None:
    """A forked child has no other threads, so it would wait for their fits and locks for ever."""
    for thread in threading.enumerate():
        if thread.name == THREAD and thread is not threading.current_thread():
            thread.join()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_finish_fits)


def fit_samples(
    samples: list[Sample],
    settings: ModelSettings,
    originals: Originals,
    hints: Hints,
    current: Background | None,
) -> Background:
    """If `current` follows a shaking camera, the samples are aligned to it first."""
    camera: Camera = Still()
    shape = originals.grid.working
    if current is not None and isinstance(current.camera, Shaking):
        usual = current.camera.to_canvas
        located = [current.locate(sample.planes, usual) for sample in samples]
        fitting = [j for j, (_, fits) in enumerate(located) if fits]
        if len(fitting) > 1:
            samples, transforms = (
                [samples[j] for j in fitting],
                np.array([located[j][0] for j in fitting]),
            )
            shakes = np.sort(tf.distance(transforms, transforms[-1], shape))[-2] > STILL
            if shakes or settings.motion != "auto":
                camera = Shaking.around(transforms, shape)
    pictures = {j: sample.picture for j, sample in enumerate(samples) if sample.picture is not None}
    frames = np.stack([sample.planes for sample in samples])
    originals = replace(originals, images=pictures)
    hints = replace(hints, span=samples[-1].age - samples[0].age + 1)
    with one_blas_thread:
        return fit_model(frames, camera, settings, originals, None, hints)


class RefitSchedule:
    """At most one fit is under way."""

    def __init__(self, age: int = 0) -> None:
        self.next_start = age + SECOND_FIT
        """The scene's age at which the next fit begins."""
        self._running: Future[Background] | None = None
        self._due = self._span = 0

    def is_due(self, age: int) -> bool:
        return self._running is not None and age >= self._due

    def begin_if_due(
        self, scene: Scene, settings: ModelSettings, originals: Originals, hints: Hints
    ) -> None:
        if self._running or scene.age < self.next_start or len(scene.store.samples) <= 2:
            return
        samples, current = scene.store.for_fit(scene.age), scene.background
        age, wait = samples[-1].age, FIXED_WAIT + WAIT_PER_SAMPLE * len(samples)
        wait *= 1 if hints.rank_one_only else SLOW_FIT
        self._span = age - samples[0].age + 1
        self._due = age + min(wait, max(1, round(YOUNG_WAIT * age)))
        self.next_start = scene.age + min(scene.age, REFIT_EVERY, scene.store.span)
        future = self._running = Future()

        def run() -> None:
            try:
                future.set_result(fit_samples(samples, settings, originals, hints, current))
            except BaseException as error:  # `take` raises it
                future.set_exception(error)

        threading.Thread(target=run, name=THREAD).start()

    def take(self) -> tuple[Background, int] | None:
        """The fit under way, if any, and the number of frames that its samples span."""
        running, self._running = self._running, None
        return None if running is None else (running.result(), self._span)

    def wait(self) -> None:
        """Afterwards no other thread is at work."""
        if self._running is not None:
            self._running.exception()
