"""The main job: decompose one input into one output folder."""

import time
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, closing, nullcontext
from pathlib import Path
from typing import Any

from rpcabg.jobs.inputs import check_tables, fingerprint, other_inputs
from rpcabg.jobs.tracking import tracking_ahead
from rpcabg.media.recording import Recording, find_recording
from rpcabg.outputs import writers
from rpcabg.outputs.folder import OutputFolder
from rpcabg.outputs.manifest import Manifest
from rpcabg.outputs.targets import FrameFormat, Target, files_of
from rpcabg.pipeline.checks.findings import Finding, figures
from rpcabg.pipeline.clip.context import Context
from rpcabg.pipeline.clip.decomposition import decomposing
from rpcabg.pipeline.result import FrameResult
from rpcabg.runtime.progress import Progress
from rpcabg.settings.table import Settings


def write_result(
    source: Path | Sequence[Path],
    out: Path,
    settings: Settings,
    progress: Progress | None = None,
    batch_page: str = "",
) -> dict[str, Any]:
    """Returns what run.json holds."""
    check_tables(settings)
    recording = find_recording(source)
    inputs = recording.places + other_inputs(settings)
    with OutputFolder(out, files_of(settings), settings.overwrite, inputs) as folder:
        return folder.commit(
            "decompose", decompose_into(folder, recording, settings, progress, batch_page)
        )


def decompose_into(
    folder: OutputFolder,
    source: Path | Recording,
    settings: Settings,
    progress: Progress | None,
    batch_page: str = "",
) -> dict[str, Any]:
    """Write everything but run.json, and return the facts for it."""
    began = time.perf_counter()
    recording = source if isinstance(source, Recording) else find_recording(source)
    draws_tracks = any(own.needs == "drawn objects" for own in settings.written)
    with (
        tracking_ahead(recording, settings) if draws_tracks else nullcontext() as ahead,
        ExitStack() as open_writers,
        decomposing(recording, settings) as decomposition,
    ):

        def findings() -> list[Finding]:
            return decomposition.findings + (ahead.findings if ahead else [])

        def warnings() -> list[str]:
            return decomposition.warnings + (ahead.warnings if ahead else [])

        context, stamp = decomposition.context, fingerprint(recording, settings)
        form = FrameFormat(
            context.grid,
            context.clip.levels,
            context.clip.playback,
            encoder_threads=-(-context.workers.count // 2),
            stabilized_shape=lambda: decomposition.first_window,
            title=Path(recording.name).resolve().name,
            warnings=warnings,
            layout=decomposition.layout,
            clip=context.clip,
            batch_page=batch_page,
            findings=findings,
        )
        summary = writers.ViewSummary(folder.partial / "background.png", form)
        table = writers.FrameTable(folder.partial / "frames.csv")
        active = [summary, open_writers.enter_context(closing(table))]
        for name in settings.outputs:
            writer = Target(
                name, folder.partial, settings, form, folder.manifest.names.append
            ).open()
            active.append(open_writers.enter_context(closing(writer)))
        results: Iterable[FrameResult] = decomposition
        totals = None
        if ahead:
            results, totals = ahead.attached(decomposition), ahead.totals
        elif any(own.is_tracked for own in settings.written):
            stage = decomposition.with_objects()
            results, totals = stage.tracked(), stage.totals
        count = _write_frames(context, results, active, folder.manifest, progress)
    timings = {**context.stopwatch.seconds, "total": time.perf_counter() - began}
    return {
        "input": recording.name,
        **({"inputs": list(map(str, recording.files))} if recording.is_joined else {}),
        "fingerprint": stamp,
        "frames": count,
        "width": context.grid.full[1],
        "height": context.grid.full[0],
        "pixel_aspect": context.clip.pixel_aspect,
        "is_untimed": context.clip.is_untimed,
        "working_size": context.grid.working[::-1],
        "settings": _resolved(context, summary.main),
        "convergence": {key: summary.main[key] for key in ("iterations", "converged", "objective")},
        "background_view": summary.main["view"],
        "views": summary.views,
        "foreground": decomposition.tally.summary(),
        **(totals.facts() if totals else {}),
        "checks": figures(findings()),
        "timings": {name: round(seconds, 3) for name, seconds in timings.items()},
        "warnings": warnings(),
    }


def _write_frames(
    context: Context,
    results: Iterable[FrameResult],
    active: list[writers.Writer],
    manifest: Manifest,
    progress: Progress | None,
) -> int:
    count = 0

    def prepare(result: FrameResult) -> tuple[FrameResult, list[Any]]:
        with context.stopwatch("draw"):
            return result, [writer.prepare(result) for writer in active]

    if progress:
        progress(0, len(context.clip))
    drawn = context.workers.stream(prepare, results, context.budget.drawing_batch)
    for count, (result, prepared) in enumerate(drawn, 1):
        with context.stopwatch("write"):
            for writer, part in zip(active, prepared, strict=True):
                writer.write(result, part)
        manifest.add_number(result.frame.number)
        if progress:
            progress(count, max(len(context.clip), count))
    for writer in active:
        writer.finish()
    return count


def _resolved(context: Context, view: dict[str, Any]) -> dict[str, Any]:
    """The settings, with each `auto` as it came out for the main view."""
    chosen = {key: view[key] for key in ("lambda", "kappa", "rank", "motion", "iterations")}
    chosen |= {"memory": context.budget.memory, "threads": context.workers.count}
    chosen["fps"] = float(context.clip.source.rate)
    asked = context.settings.as_mapping()
    return {
        key: chosen[key] if key in chosen and value == "auto" else value
        for key, value in asked.items()
    }
