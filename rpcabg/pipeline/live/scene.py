"""What a stream has learned of the scene before it: its samples and its background."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rpcabg.arrays import Image, Planes, spread
from rpcabg.background.model import Background
from rpcabg.pipeline.view import FittedView, View

FEWEST_SAMPLES, LEAST_STRIDE = 8, 3
# Every so many samples keep their picture, for the background's detail.
PICTURE_EVERY = 8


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


@dataclass
class Scene:
    """A copy of it keeps a scene or a light that was lost, in case that comes back."""

    number: int
    store: SampleStore
    age: int = 0
    """In frames."""
    fitted: FittedView | None = None
    light_changes: bool = False
    last_checked: Planes | None = None
    """The frame that was last checked for ghosts, on the canvas."""

    @property
    def background(self) -> Background:
        assert self.fitted is not None
        return self.fitted.background

    def use(self, background: Background) -> None:
        self.fitted = FittedView(self.number, View(range(0)), background, {})
