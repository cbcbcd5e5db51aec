"""What goes into the tracker, and what comes out for each frame."""

from dataclasses import dataclass, field
from typing import NamedTuple

from rpcabg.arrays import Transform

# In seconds: the time over which motion is measured, and the longest that an object may be unseen.
SPAN, LONGEST_GAP = 0.4, 3.0
# Frames a second: a time lapse is tracked as if it had been filmed at this rate.
SLOWEST_PACE = 5.0


@dataclass(frozen=True)
class Rules:
    rate: float
    """Frames a second."""
    frame_area: int
    least_frames: int | None = None
    """How long an object must last. None leaves it to the object's behaviour."""
    count: int = 0
    """How many objects each arena, or else the picture, holds, if that is known."""
    is_untimed: bool = False
    """The frames are photos, and the rate is only a guess."""
    keeps_still_things: bool = False
    """The background is known, so even a small thing that never moves is an object."""
    ids_before: int = 0
    """Those of the result that the run is appended to."""

    @property
    def pace(self) -> float:
        return max(self.rate, SLOWEST_PACE)

    @property
    def span(self) -> int:
        return round(SPAN * self.pace)

    @property
    def is_sparse(self) -> bool:
        """Much may have happened between two frames."""
        return self.is_untimed or self.rate < 1 / SPAN

    @property
    def longest_gap(self) -> int:
        return 2 if self.is_sparse else round(LONGEST_GAP * self.pace)

    @property
    def least_given(self) -> float:
        """The fewest frames of an object, if the user or the kind of input says so."""
        if self.is_untimed:
            return 1
        return float("inf") if self.least_frames is None else max(self.least_frames, 1)


class TrackedObject(NamedTuple):
    """One object in one frame, in the mask's pixels. `x, y` is the centre of its body."""

    id: int
    x: float
    y: float
    left: int
    top: int
    width: int
    height: int
    area: int


@dataclass(slots=True)
class TrackedFrame:
    index: int
    number: int
    time: float
    is_cut: bool = False
    """It does not follow on the frame before: a new shot begins, or time is missing."""
    camera_move: Transform | None = None
    """From the pixels of the frame before to this one's."""
    to_scene: Transform | None = None
    """From its pixels to those of its shot's first frame. Both are None for a still camera."""
    marked_area: int = 0
    """The pixels of all its regions."""
    shown: list[TrackedObject] | None = None
    """The objects that were known when the frame's picture had to be passed on."""
    is_settled: bool = False
    """The fields below are filled in."""
    objects: list[TrackedObject] = field(default_factory=list)
    merged: set[int] = field(default_factory=set)
    """The ids that touch another object or are hidden, and whose places are estimates."""
    intensities: dict[int, float] = field(default_factory=dict)
    """Each id's mean residual."""
    steps: dict[int, complex] = field(default_factory=dict)
    """How each id has moved in the scene since its last row, as x + iy."""
    appeared: set[int] = field(default_factory=set)
    """The new ids, but for those that were there when the shot began."""
    ended: list[int] = field(default_factory=list)

    @property
    def known_objects(self) -> list[TrackedObject]:
        return self.objects if self.is_settled else self.shown or []
