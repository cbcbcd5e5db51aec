"""A whole batch: find the work, hand it out, and sum it up."""

from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from rpcabg.batch.cluster import run_on_cluster
from rpcabg.batch.local import run_locally
from rpcabg.batch.report import OPENING, render_report
from rpcabg.batch.task import Job, Outcome
from rpcabg.errors import InputError, OutputError
from rpcabg.evaluation.layouts import find_sequences
from rpcabg.evaluation.metrics import METRICS
from rpcabg.evaluation.scoreboard import Scoreboard, cells
from rpcabg.outputs import tables
from rpcabg.outputs.folder import locked, replacing_file
from rpcabg.settings.table import Settings

SUMMARY, REPORT = "summary.csv", "report.html"
COLUMNS = ("sequence", "status", "frames", "seconds", "frames_per_second", *METRICS, "error")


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
    sequences = find_sequences(root, skip=out)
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
        board = Scoreboard({o.name: o.counts for o in outcomes if o.counts is not None})
        with replacing_file(out / SUMMARY) as path, tables.open_table(path) as file:
            tables.write_rows(file, [COLUMNS, *map(_summary_row, outcomes)])
        with replacing_file(out / REPORT) as path:
            page = render_report(root.resolve().name, outcomes, board)
            path.write_bytes(page.encode(errors="backslashreplace"))
    return outcomes, board


def _check_is_ours(path: Path, opening: str) -> None:
    if path.exists():
        with path.open("rb") as file:
            if file.read(len(opening)) != opening.encode():
                raise OutputError(f"{path}: is in the way and was not written by rpcabg; move it")


def _summary_row(outcome: Outcome) -> list[object]:
    scores = cells(outcome.counts.metrics()) if outcome.counts else [""] * len(METRICS)
    speed = [outcome.frames, outcome.seconds, round(outcome.speed, 1)]
    return [outcome.name, outcome.status, *speed, *scores, outcome.error]
