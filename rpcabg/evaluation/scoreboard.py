"""Scores for each video, each category and overall, as a table, CSV or JSON."""

import io
import json
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

from rpcabg.errors import InputError
from rpcabg.evaluation.layouts import find_sequences, truth_folder
from rpcabg.evaluation.metrics import METRICS, Counts, Metrics, mean_metrics, shown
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

    @property
    def categories(self) -> dict[str, Metrics]:
        members = defaultdict(list)
        for name, counts in self.videos.items():
            members[str(PurePosixPath(name).parent)].append(counts.metrics())
        return {category: mean_metrics(parts) for category, parts in members.items()}

    @property
    def overall(self) -> Metrics:
        return mean_metrics(list(self.categories.values()))

    def rows(self) -> list[tuple[str, str, Metrics]]:
        videos = [("video", name, counts.metrics()) for name, counts in self.videos.items()]
        categories = [("category", *item) for item in self.categories.items() if item[0] != "."]
        return [*videos, *categories, ("overall", "overall", self.overall)]

    def as_table(self) -> str:
        rows = self.rows()[: 1 if len(self.videos) == 1 else None]
        names = [f"{name} (mean)" if level == "category" else name for level, name, _ in rows]
        lines = [HEADINGS, *([shown(metrics[m]) for m in METRICS] for _, _, metrics in rows)]
        width = max(map(len, names))
        return "\n".join(
            f"{name:{width}}" + "".join(f"{cell:>12}" for cell in line)
            for name, line in zip(["", *names], lines, strict=True)
        )

    def as_csv(self) -> str:
        text = io.StringIO()
        rows = [[level, name, *cells(metrics)] for level, name, metrics in self.rows()]
        write_rows(text, [["level", "name", *METRICS], *rows])
        return text.getvalue().rstrip("\n")

    def as_json(self) -> str:
        videos = [{"name": n, **c.metrics(), **c._asdict()} for n, c in self.videos.items()]
        categories = [{"name": name, **metrics} for name, metrics in self.categories.items()]
        board = {"format": 1, "overall": self.overall, "categories": categories, "videos": videos}
        return json.dumps({**board, "warnings": self.warnings}, indent=2)


def cells(metrics: Metrics) -> list[object]:
    return ["undefined" if metrics[name] is None else metrics[name] for name in METRICS]


def evaluate(masks: Path, truth: Path, workers: Workers) -> Scoreboard:
    """One sequence, or a tree of results against the dataset that it mirrors."""
    if not masks.is_dir():
        raise InputError(f"{masks}: no such folder")
    is_one = (masks / "masks").is_dir() or bool(image_files(masks))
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
        board.videos[name] = labels.score(result, workers)
        board.warnings += labels.warnings
    return board
