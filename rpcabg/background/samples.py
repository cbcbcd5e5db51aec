"""What a background is fitted on: a few frames spread over a stretch of footage."""

from dataclasses import dataclass, field

from rpcabg.arrays import Image, Planes
from rpcabg.background.grid import Grid
from rpcabg.matrix.levels import Levels


@dataclass(frozen=True)
class Originals:
    """How the 8-bit working frames relate to the footage, so that renders can match the footage."""

    grid: Grid
    levels: Levels
    images: dict[int, Image] = field(default_factory=dict)
    """Some of the samples at `grid.fine`, by their column. They give renders their detail."""
    most_values: float = float("inf")
    """A panorama with more values than this is kept smaller."""


@dataclass(frozen=True)
class Hints:
    """What is known of the scene besides the samples. Pictures are (channels, h, w) uint8."""

    reference: Planes | None = None
    """The empty scene, at working size. It replaces the start."""
    reference_image: Image | None = None
    """The same at fine size, for the detail of what the samples never show."""
    object_size: float = 0.0
    """In working pixels: things up to this size are no part of the scene."""
    rank_one_only: bool = False
    """Stay at rank 1, and only say whether the light asks for more."""
    span: float = float("inf")
    """The number of frames that the samples were drawn from."""
