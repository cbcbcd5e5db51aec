"""Warnings about a run that ends well but may not have done what the user meant."""

from dataclasses import dataclass

from rpcabg.background.model import Background
from rpcabg.settings.table import Settings
from rpcabg.solvers.registry import given_kappa, traits_of


@dataclass
class ForegroundTally:
    """How much foreground a run has found so far."""

    frames: int = 0
    marked_frames: int = 0
    share_sum: float = 0.0
    stands_out: bool = False
    """Some background's samples surely showed an object."""
    dropouts: int = 0
    """The frames that showed no scene, or only part of it."""
    _first_dropout: int = 0

    def add(self, share: float) -> None:
        self.frames, self.share_sum = self.frames + 1, self.share_sum + share
        self.marked_frames += share > 0

    def add_dropout(self, number: int) -> None:
        self._first_dropout = self._first_dropout if self.dropouts else number
        self.dropouts += 1

    def dropout_warning(self) -> list[str]:
        warning = (
            f"{self.dropouts} frame(s), from frame {self._first_dropout} on, are blank or smeared; "
            "they were not learned, and nothing is marked where they show no scene"
        )
        return [warning] * bool(self.dropouts)

    def summary(self) -> dict[str, float]:
        return {
            "share": round(self.share_sum / max(self.frames, 1), 8),
            "frames": self.marked_frames,
        }

    def warnings(self, settings: Settings) -> list[str]:
        if self.frames and not self.marked_frames and self.stands_out:
            return [f"nothing was marked, though something stands out; try {to_find(settings)}"]
        return []


def ghost_warning(background: Background) -> list[str]:
    if background.ghost is None:
        return []
    grid, extent = background.originals.grid, background.extent
    scale = grid.full[1] / grid.working[1]
    left, top, width, height = (round(scale * value) for value in background.ghost)
    return [
        f"the background seems to hold an object at x={left - extent.left}, y={top - extent.top} "
        f"({width}x{height}), so that place is marked wrongly; "
        "give a picture of the empty scene with --background"
    ]


def unused_settings(settings: Settings) -> list[str]:
    traits, given, default = traits_of(settings.method), settings.as_mapping(), Settings()
    # Rank 1 has an effect all the same: no changes of light are learned.
    usual: dict[str, list[object]] = {"block": [default.block], "rank": ["auto", 1]}
    return [
        f"--{flag} is not used by --method {settings.method}"
        + ", which always has rank 1" * (flag == "rank" and traits.is_rank_one)
        for flag in traits.ignores
        if given[flag] not in usual.get(flag, ["auto"])
    ]


def is_narrowed(settings: Settings) -> bool:
    """Whether the user has set anything that can empty a mask."""
    given = settings.lam is not None or settings.kappa is not None or settings.sensitivity < 1
    return given or bool(settings.min_area or settings.max_area or settings.roi or settings.ignore)


def _other_lambda(settings: Settings, way: str) -> str | None:
    threshold = traits_of(settings.method).threshold
    if settings.lam is None or threshold == "kappa":
        return None
    return f"a {way} --lambda" if threshold else "--lambda auto"


def to_find(settings: Settings) -> str:
    if given_kappa(settings) is not None:
        return "a higher --kappa"
    if advice := _other_lambda(settings, "lower"):
        return advice
    if settings.min_area:
        return "a lower --min-area"
    if settings.max_area:
        return "a higher --max-area"
    if settings.roi or settings.ignore:
        return "another --roi" if settings.roi else "another --ignore"
    if settings.sensitivity < 1 or not settings.cleans_masks:
        return "a higher --sensitivity"
    return "--sensitivity 2, or --method block-sparse"


def to_calm(settings: Settings) -> str:
    if (given_kappa(settings) or 0) > 1 / 6:
        return "a lower --kappa"
    if advice := _other_lambda(settings, "higher"):
        return advice
    if settings.sensitivity > 1:
        return "a lower --sensitivity"
    if settings.background:
        return "a --background in the same light"
    if settings.rank:
        return "--rank auto, which learns changes of light"
    return "--motion auto" if settings.motion == "none" else "--rank 6, or a shorter --window"
