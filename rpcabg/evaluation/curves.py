"""Precision-recall and ROC curves: one run for each method and each value of one setting."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from rpcabg.errors import InputError, RpcabgError, SettingsError
from rpcabg.evaluation.layouts import truth_folder
from rpcabg.evaluation.metrics import METRICS, Counts, shown
from rpcabg.evaluation.scoreboard import cells
from rpcabg.evaluation.truth import Truth
from rpcabg.outputs import tables
from rpcabg.outputs.folder import OutputFolder
from rpcabg.outputs.manifest import Manifest
from rpcabg.pipeline.clip.decomposition import decomposing
from rpcabg.runtime.progress import Progress
from rpcabg.settings.table import TABLE, Settings
from rpcabg.solvers.registry import traits_of

USUAL_VALUES = {
    "sensitivity": (0.3, 0.45, 0.65, 0.8, 1, 1.25, 1.6, 2.2, 3),
    "kappa": (0.002, 0.005, 0.01, 0.02, 0.035, 0.05, 0.075, 0.1, 0.15, 0.3),
}


@dataclass(frozen=True)
class Point:
    method: str
    setting: str
    value: float
    counts: Counts

    @property
    def f_measure(self) -> float | None:
        return self.counts.metrics()["f_measure"]


def plan_sweep(
    settings: Settings, methods: Sequence[str], over: str | None, values: Sequence[str]
) -> list[tuple[str, Settings]]:
    """Each run's swept setting and its settings. λ and κ shape S, so they score raw masks."""
    runs = []
    for method in methods:
        base = settings.updated({"method": method, "outputs": "masks"}, "--")
        traits = traits_of(base.method)
        own = traits.threshold or "lambda"
        setting = over or (own if base.mask == "raw" else "sensitivity")
        if setting not in ("sensitivity", own):
            if values:
                raise SettingsError(
                    f"--over {setting}: {base.method} has no such setting, but {own}"
                )
            setting = own
        usual = traits.usual_lambdas if setting == "lambda" else USUAL_VALUES[setting]
        mask = "refined" if setting == "sensitivity" else "raw"
        for value in values or usual:
            if str(value).strip().lower() == "auto":
                raise SettingsError("--values: takes numbers, not auto")
            runs.append((setting, base.updated({setting: value, "mask": mask}, "--")))
    return runs


def score_run(footage: Path, truth: Truth, settings: Settings) -> Counts:
    """Decompose and score, without writing anything."""
    with decomposing(footage, settings) as decomposition:
        scored = (result for result in decomposition if result.frame.number in truth.files)
        parts = list(
            decomposition.context.workers.stream(
                lambda result: truth.count(result.frame.number, result.mask, footage), scored
            )
        )
    if not parts:
        raise InputError(f"{footage}: none of the chosen frames has truth")
    return Counts.total(parts)


def sweep(
    footage: Path,
    truth_path: Path | None,
    out: Path,
    runs: list[tuple[str, Settings]],
    progress: Progress,
) -> tuple[list[Point], list[str]]:
    """Write curves.csv and curves.png. Returns each method's best point, and warnings."""
    if find_spec("matplotlib") is None:
        raise RpcabgError("sweep needs matplotlib: install rpcabg with its 'plot' extra")
    if not footage.exists():
        raise InputError(f"{footage}: no such file or folder")
    if truth_path is None and truth_folder(footage) is None:
        raise InputError(f"{footage}: has no truth in a known layout; name a folder with --truth")
    truth, points = Truth(truth_path or footage), []
    files = Manifest(["curves.csv", "curves.png"])
    with OutputFolder(out, files, runs[0][1].overwrite, [footage]) as folder:
        progress(0, len(runs))
        for setting, settings in runs:
            value = getattr(settings, TABLE[setting].name)
            points.append(
                Point(settings.method, setting, value, score_run(footage, truth, settings))
            )
            progress(len(points), len(runs))
        curves = {
            method: sorted((p for p in points if p.method == method), key=lambda p: p.value)
            for method in dict.fromkeys(point.method for point in points)
        }
        best = [max(curve, key=lambda point: point.f_measure or 0) for curve in curves.values()]
        rows = [
            [p.method, p.setting, p.value, *cells(p.counts.metrics()), int(p in best)]
            for p in points
        ]
        with tables.open_table(folder.partial / "curves.csv") as file:
            tables.write_rows(file, [["method", "setting", "value", *METRICS, "best"], *rows])
        _plot(list(curves.values()), best, footage.resolve().name, folder.partial / "curves.png")
        folder.commit("sweep", {"input": str(footage), "warnings": truth.warnings})
    return best, truth.warnings


def _plot(curves: list[list[Point]], best: list[Point], title: str, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 5), layout="constrained")
    figure.suptitle(title.encode(errors="replace").decode(), parse_math=False)
    labels = {"recall": "Recall", "precision": "Precision", "fpr": "False positive rate"}
    panels = (("Precision-recall", "recall", "precision"), ("ROC", "fpr", "recall"))
    for axes, (name, x, y) in zip(figure.subplots(1, 2), panels, strict=True):
        for curve, top in zip(curves, best, strict=True):
            scores = [point.counts.metrics() for point in curve]
            xs, ys = (
                [float("nan") if s[key] is None else s[key] for s in scores] for key in (x, y)
            )
            label = f"{top.method}: F {shown(top.f_measure, 3)} at {top.setting} {top.value:g} (★)"
            (line,) = axes.plot(xs, ys, ".-", label=label)
            at = curve.index(top)
            axes.plot(xs[at], ys[at], "*", markersize=16, color=line.get_color())
        axes.set(title=name, xlabel=labels[x], ylabel=labels[y], ylim=(0, 1.02), xlim=(0, None))
        axes.grid(alpha=0.3)
    axes.set_xscale("symlog", linthresh=1e-3)
    axes.legend(loc="lower right")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        figure.savefig(path, dpi=110)
