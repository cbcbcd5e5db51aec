"""The seven CDnet metrics, and DAVIS's J. An undefined one is None, and stays out of means."""

from collections.abc import Iterable
from statistics import fmean
from typing import NamedTuple

import numpy as np

from rpcabg.arrays import Array
from rpcabg.errors import RpcabgError

METRICS = ("recall", "specificity", "fpr", "fnr", "pwc", "precision", "f_measure")
OVERLAP = "j_mean"
"""Only sequences in a DAVIS layout have this one."""
Metrics = dict[str, float | None]


class Counts(NamedTuple):
    tp: int = 0
    fp: int = 0
    fn: int = 0
    tn: int = 0

    @staticmethod
    def of(mask: Array, foreground: Array, background: Array) -> "Counts":
        """All three are bool; pixels in neither truth are left out."""
        tp, fp = int(np.count_nonzero(mask & foreground)), int(np.count_nonzero(mask & background))
        return Counts(
            tp, fp, int(np.count_nonzero(foreground)) - tp, int(np.count_nonzero(background)) - fp
        )

    @staticmethod
    def total(parts: Iterable["Counts"]) -> "Counts":
        return Counts(*map(sum, zip(*parts, strict=True)))

    def metrics(self) -> Metrics:
        tp, fp, fn, tn = self
        ratios = [
            *((tp, tp + fn), (tn, tn + fp), (fp, fp + tn), (fn, tp + fn)),
            *((100 * (fn + fp), sum(self)), (tp, tp + fp), (2 * tp, 2 * tp + fp + fn)),
        ]
        return {name: a / b if b else None for name, (a, b) in zip(METRICS, ratios, strict=True)}


def mean_overlap(frames: list[Counts]) -> float | None:
    """J: each frame's intersection over union, averaged. Two empty masks agree fully."""
    overlaps = [tp / (tp + fp + fn) if tp + fp + fn else 1.0 for tp, fp, fn, _ in frames]
    return fmean(overlaps) if overlaps else None


def mean_metrics(parts: list[Metrics]) -> Metrics:
    names = [*METRICS, *[OVERLAP] * any(OVERLAP in part for part in parts)]
    defined = {name: [v for part in parts if (v := part.get(name)) is not None] for name in names}
    return {name: fmean(values) if values else None for name, values in defined.items()}


def check_gate(metrics: Metrics, least: float | None, name: object) -> None:
    score = metrics["f_measure"]
    if least is not None and (score is None or score < least):
        raise RpcabgError(f"{name}: the F-measure is {shown(score)}; --min-f asks for {least:g}")


def shown(value: float | None, digits: int = 4) -> str:
    return "undefined" if value is None else f"{value:.{digits}f}"
