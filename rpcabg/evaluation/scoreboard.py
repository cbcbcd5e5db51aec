"""Scores for each video, each category and overall, as a table, CSV or JSON."""

import io
import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

from rpcabg.errors import InputError
from rpcabg.evaluation.layouts import find_sequences, truth_folder
from rpcabg.evaluation.masks import is_mask_stack
from rpcabg.evaluation.metrics import METRICS, OVERLAP, Counts, Metrics, mean_metrics, shown
from rpcabg.evaluation.truth import Truth
from rpcabg.media.names import image_files
from rpcabg.outputs.tables import write_rows
from rpcabg.runtime.parallel import Workers

HEADINGS = ("Recall", "Specificity", "FPR", "FNR", "PWC", "Precision", "F-measure")


@dataclass
class Scoreboard:
    videos: dict[str, Counts] = field(default_factory=dict)
    """By path under the root. A video's category is the folder it lies in."""
    warnings: list[str] = field(default_factory=list)
    overlaps: dict[str, float] = field(default_factory=dict)
    """J of the videos in a DAVIS layout. Without any, it has no column."""

    def add(self, name: str, counts: Counts, overlap: float | None) -> None:
        self.videos[name] = counts
        if overlap is not None:
            self.overlaps[name] = overlap

    def metrics(self, name: str) -> Metrics:
        overlap = {OVERLAP: self.overlaps[name]} if name in self.overlaps else {}
        return {**self.videos[name].metrics(), **overlap}

    @property
    def headings(self) -> list[str]:
        return [*HEADINGS, *["J"] * bool(self.overlaps)]

    @property
    def columns(self) -> list[str]:
        return [*METRICS, *[OVERLAP] * bool(self.overlaps)]

    def shown(self, metrics: Metrics, digits: int = 4) -> list[str]:
        return [shown(metrics[name], digits) if name in metrics else "" for name in self.columns]

    @property
    def categories(self) -> dict[str, Metrics]:
        members = defaultdict(list)
        for name in self.videos:
            members[str(PurePosixPath(name).parent)].append(self.metrics(name))
        return {category: mean_metrics(parts) for category, parts in members.items()}

    @property
    def overall(self) -> Metrics:
        return mean_metrics(list(self.categories.values()))

    def rows(self) -> list[tuple[str, str, Metrics]]:
        videos = [("video", name, self.metrics(name)) for name in self.videos]
        categories = [("category", *item) for item in self.categories.items() if item[0] != "."]
        return [*videos, *categories, ("overall", "overall", self.overall)]

    def as_table(self) -> str:
        rows = self.rows()[: 1 if len(self.videos) == 1 else None]
        names = [f"{name} (mean)" if level == "category" else name for level, name, _ in rows]
        lines = [self.headings, *(self.shown(metrics) for _, _, metrics in rows)]
        width = max(map(len, names))
        return "\n".join(
            f"{name:{width}}" + "".join(f"{cell:>12}" for cell in line)
            for name, line in zip(["", *names], lines, strict=True)
        )

    def as_csv(self) -> str:
        text = io.StringIO()
        rows = [
            [level, name, *cells(metrics, self.columns)] for level, name, metrics in self.rows()
        ]
        write_rows(text, [["level", "name", *self.columns], *rows])
        return text.getvalue().rstrip("\n")

    def as_json(self) -> str:
        videos = [{"name": n, **self.metrics(n), **c._asdict()} for n, c in self.videos.items()]
        categories = [{"name": name, **metrics} for name, metrics in self.categories.items()]
        board = {"format": 1, "overall": self.overall, "categories": categories, "videos": videos}
        return json.dumps({**board, "warnings": self.warnings}, indent=2)


def cells(metrics: Metrics, columns: Sequence[str] = METRICS) -> list[object]:
    values = (metrics.get(name, "") for name in columns)
    return ["undefined" if value is None else value for value in values]


def evaluate(masks: Path, truth: Path, workers: Workers) -> Scoreboard:
    """One sequence, or a tree of results against the dataset that it mirrors."""
    if not masks.is_dir() and not is_mask_stack(masks):
        raise InputError(f"{masks}: no such folder")
    is_one = masks.is_file() or (masks / "masks").is_dir() or bool(image_files(masks))
    if truth_folder(truth) or (is_one and truth.is_dir() and image_files(truth)):
        name = truth.resolve().name
        pairs = [(name, masks / name if (masks / name).is_dir() and not is_one else masks, truth)]
    else:
        labelled = [sequence for sequence in find_sequences(truth, masks) if sequence.truth]
        pairs = [(found.name, masks / found.name, found.footage) for found in labelled]
    if not pairs:
        raise InputError(f"{truth}: no truth masks in or under this folder")
    board = Scoreboard()
    for name, result, sequence in pairs:
        labels = Truth(sequence)
        board.add(name, *labels.score(result, workers))
        board.warnings += labels.warnings
    return board
