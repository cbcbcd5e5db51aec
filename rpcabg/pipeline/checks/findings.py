"""What a check gives, and the limit beyond which that is a warning."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from rpcabg.motion.transforms import Box

# Each figure is a share. docs/troubleshooting.md says of what.
LIMITS = {
    "misaligned": 1 / 3,
    "flooded": 1 / 3,
    "subject_in_background": 1 / 3,
    "stirring_in_background": 0.25,
    "fixed_place": 0.5,
    "unmarked": 0.08,
    "faint": 0.42,
    "absorbed": 0.05,
    "merged": 0.4,
    "broken_tracks": 0.5,
    "unsteady_masks": 0.23,
    "without_id": 0.25,
    "missing_id": 0.2,
}
# Less than this share of the picture is no object.
FEW = 0.002


class Finding(NamedTuple):
    check: str
    figure: float
    text: str = ""
    """What is doubtful, and what to try."""
    frame: int | None = None
    box: Box | None = None

    @property
    def is_doubt(self) -> bool:
        return self.figure > LIMITS[self.check]

    def facts(self) -> dict[str, Any]:
        """For run.json."""
        place = {"frame": self.frame, "box": self.box} if self.is_doubt else {}
        return {
            "figure": round(float(self.figure), 4),
            "limit": round(LIMITS[self.check], 4),
            **place,
        }


def doubts(findings: Iterable[Finding], name: str) -> list[str]:
    return [f"{name}: {own.text}" for own in findings if own.is_doubt]


def figures(findings: Iterable[Finding]) -> dict[str, Any]:
    return {own.check: own.facts() for own in findings}


def box_text(box: Box | None) -> str:
    """As the flags take it."""
    return ",".join(map(str, box or ()))
