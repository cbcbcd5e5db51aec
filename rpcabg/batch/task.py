"""One sequence of a batch: decompose it unless that is done, then score it."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rpcabg.errors import describe
from rpcabg.evaluation.glimpses import glimpses, pictured_events
from rpcabg.evaluation.layouts import Sequence
from rpcabg.evaluation.metrics import Counts
from rpcabg.evaluation.truth import Truth
from rpcabg.jobs.decompose import write_result
from rpcabg.jobs.inputs import fingerprint
from rpcabg.media.recording import find_recording
from rpcabg.outputs.manifest import is_whole, read_record
from rpcabg.outputs.report.batch_page import TIMELINE_POINTS, Section
from rpcabg.outputs.tables import read_frames
from rpcabg.runtime.parallel import Workers
from rpcabg.settings.outputs import OUTPUTS
from rpcabg.settings.table import Settings


@dataclass(frozen=True)
class Job:
    sequence: Sequence
    out: Path
    settings: Settings


@dataclass
class Outcome(Section):
    """A sequence's part of the report, and its scores if it has truth."""

    counts: Counts | None = None
    overlap: float | None = None


def run_job(job: Job) -> Outcome:
    """A failure is an outcome too."""
    outcome = Outcome(job.sequence.name)
    try:
        _run(job, outcome)
    except Exception as error:
        outcome.status, outcome.error = "failed", describe(error)
    return outcome


def _run(job: Job, outcome: Outcome) -> None:
    footage, settings, record = job.sequence.footage, job.settings, read_record(job.out)
    current = record and record.get("fingerprint") == fingerprint(find_recording(footage), settings)
    if record and current and not settings.overwrite and is_whole(job.out):
        outcome.status = "skipped"
    else:
        page = "../" * len(Path(job.sequence.name).parts) + OUTPUTS["report"].file
        record = write_result(footage, job.out, replace(settings, overwrite=True), None, page)
        outcome.status = "done"
    outcome.frames, outcome.seconds = record["frames"], record["timings"]["total"]
    outcome.warnings = list(record["warnings"])
    outcome.totals = {
        key: record[key] for key in ("objects", "events", "crossings") if key in record
    }
    if "report" in settings.outputs:
        outcome.own_report = f"{job.sequence.name}/{OUTPUTS['report'].file}"
    rows = read_frames(job.out)
    shares = np.array([float(row["foreground"]) for row in rows])
    stretches = np.array_split(shares, min(len(shares), TIMELINE_POINTS))
    outcome.timeline = [float(stretch.max()) for stretch in stretches]
    truth = Truth(footage) if job.sequence.truth and "masks" in settings.outputs else None
    if truth is not None:
        narrowed = settings.step > 1 or settings.start is not None or settings.end is not None
        only = {int(row["frame"]) for row in rows} if narrowed else None
        outcome.counts, outcome.overlap = truth.score(job.out, Workers(), only)
        outcome.warnings += truth.warnings
    outcome.glimpses = glimpses(footage, job.out, settings, rows, truth)
    if "events" in settings.outputs:
        outcome.events, outcome.event_count = pictured_events(footage, job.out, settings, rows)
