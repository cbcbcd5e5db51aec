"""A whole batch: find the work, hand it out, and sum it up."""

from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from rpcabg.batch.cluster import run_on_cluster
from rpcabg.batch.local import run_locally
from rpcabg.batch.report import write_batch_report
from rpcabg.batch.task import Job, Outcome
from rpcabg.errors import InputError, OutputError
from rpcabg.evaluation.layouts import find_sequences
from rpcabg.evaluation.metrics import METRICS, OVERLAP
from rpcabg.evaluation.scoreboard import Scoreboard, cells
from rpcabg.jobs.inputs import check_tables, other_inputs
from rpcabg.outputs import tables
from rpcabg.outputs.folder import locked, replacing_file
from rpcabg.outputs.report.batch_page import OPENING
from rpcabg.settings.table import Settings

SUMMARY, REPORT = "summary.csv", "report.html"
COLUMNS = ("sequence", "status", "frames", "seconds", "frames_per_second", *METRICS, "error")
ADDED = ("objects", "events", "warnings")


def run_batch(
    root: Path,
    out: Path,
    settings: Settings,
    *,
    at_once: int,
    scheduler: str | None,
    on_outcome: Callable[[Outcome, int], None],
) -> tuple[list[Outcome], Scoreboard]:
    """`on_outcome` gets each outcome as it arrives, and the number of jobs."""
    # Checked once, or every job would fail alike. The empty scene is no sequence to decompose.
    check_tables(settings)
    others = {path.resolve() for path in other_inputs(settings)}
    found = find_sequences(root, skip=out, reserved=(SUMMARY, REPORT))
    sequences = [sequence for sequence in found if sequence.footage.resolve() not in others]
    if not sequences:
        raise InputError(f"{root}: no videos or frame folders in or under this folder")
    jobs = [Job(sequence, out / sequence.name, settings) for sequence in sequences]
    with locked(out):
        _check_is_ours(out / SUMMARY, ",".join(COLUMNS[:5]))
        _check_is_ours(out / REPORT, OPENING)
        arrived = {}
        running = run_on_cluster(jobs, scheduler) if scheduler else run_locally(jobs, at_once)
        with closing(running):
            for outcome in running:
                arrived[outcome.name] = outcome
                on_outcome(outcome, len(jobs))
        outcomes = [arrived[sequence.name] for sequence in sequences]
        board = Scoreboard()
        for outcome in outcomes:
            if outcome.counts is not None:
                board.add(outcome.name, outcome.counts, outcome.overlap)
        with replacing_file(out / SUMMARY) as path, tables.open_table(path) as file:
            tables.write_rows(file, _summary(outcomes, board))
        with replacing_file(out / REPORT) as path:
            write_batch_report(path, root.resolve().name, outcomes, board)
    return outcomes, board


def _check_is_ours(path: Path, opening: str) -> None:
    if path.exists():
        with path.open("rb") as file:
            if file.read(len(opening)) != opening.encode():
                raise OutputError(f"{path}: is in the way and was not written by rpcabg; move it")


def _summary(outcomes: list[Outcome], board: Scoreboard) -> list[list[object]]:
    """Columns stand in the order in which releases added them."""
    rows: list[list[object]] = [[*COLUMNS], *map(_summary_row, outcomes)]
    if board.overlaps:
        overlaps = [OVERLAP, *(board.overlaps.get(outcome.name, "") for outcome in outcomes)]
        rows = [[*row, overlap] for row, overlap in zip(rows, overlaps, strict=True)]
    added = (
        [*(own.totals.get(key, "") for key in ADDED[:2]), " | ".join(own.warnings)]
        for own in outcomes
    )
    return [[*row, *more] for row, more in zip(rows, [ADDED, *added], strict=True)]


def _summary_row(outcome: Outcome) -> list[object]:
    scores = cells(outcome.counts.metrics()) if outcome.counts else [""] * len(METRICS)
    speed = [outcome.frames, outcome.seconds, round(outcome.speed, 1)]
    return [outcome.name, outcome.status, *speed, *scores, outcome.error]
