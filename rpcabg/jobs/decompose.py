"""The main job: decompose one input into one output folder."""

import hashlib
import time
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from rpcabg.media.names import frame_files
from rpcabg.outputs import writers
from rpcabg.outputs.folder import OutputFolder
from rpcabg.outputs.manifest import Manifest
from rpcabg.outputs.targets import NEED_OBJECTS, FrameFormat, files_of, open_writer
from rpcabg.pipeline.context import Context
from rpcabg.pipeline.decomposition import Decomposition, decomposing
from rpcabg.pipeline.objects import with_objects
from rpcabg.pipeline.result import FrameResult
from rpcabg.runtime.progress import Progress
from rpcabg.settings.table import Settings


def write_result(
    source: Path, out: Path, settings: Settings, progress: Progress | None = None
) -> dict[str, Any]:
    """Returns what run.json holds."""
    # A sequence folder may take its own result; the folder of the frames themselves may not.
    frames = frame_files(source) if source.is_dir() else []
    inputs = [
        frames[0].parent if frames else source,
        *([Path(settings.roi)] if settings.roi else []),
    ]
    with OutputFolder(out, files_of(settings), settings.overwrite, inputs) as folder:
        return folder.commit("decompose", decompose_into(folder, source, settings, progress))


def decompose_into(
    folder: OutputFolder, source: Path, settings: Settings, progress: Progress | None
) -> dict[str, Any]:
    """Write everything but run.json, and return the facts for it."""
    began = time.perf_counter()
    with ExitStack() as open_writers, decomposing(source, settings) as decomposition:
        context, stamp = decomposition.context, fingerprint(source, settings)
        form = FrameFormat(
            context.grid,
            context.clip.levels,
            context.clip.playback,
            encoder_threads=-(-context.workers.count // 2),
            stabilized_shape=lambda: decomposition.first_window,
            title=source.resolve().name,
            warnings=lambda: decomposition.warnings,
        )
        summary = writers.ViewSummary(folder.partial / "background.png", form.levels)
        table = writers.FrameTable(folder.partial / "frames.csv")
        active = [summary, open_writers.enter_context(closing(table))]
        for output in settings.outputs:
            writer = open_writer(output, folder.partial, settings, form)
            active.append(open_writers.enter_context(closing(writer)))
        count = _write_frames(decomposition, active, folder.manifest, progress)
    timings = {**context.stopwatch.seconds, "total": time.perf_counter() - began}
    return {
        "input": str(source),
        "fingerprint": stamp,
        "frames": count,
        "width": context.grid.full[1],
        "height": context.grid.full[0],
        "working_size": context.grid.working[::-1],
        "settings": _resolved(context, summary.main),
        "convergence": {key: summary.main[key] for key in ("iterations", "converged", "objective")},
        "background_view": summary.main["view"],
        "views": summary.views,
        "foreground": decomposition.tally.summary(),
        "timings": {stage: round(seconds, 3) for stage, seconds in timings.items()},
        "warnings": decomposition.warnings,
    }


def fingerprint(source: Path, settings: Settings) -> str:
    """Changes with the input's names, sizes and dates, and with the settings that matter."""
    files = frame_files(source) if source.is_dir() else [source]
    shaping = settings.updated(
        {"threads": None, "memory": None, "overwrite": False, "quiet": False}
    )
    digest = hashlib.sha256(ascii(shaping.updated({"roi": None}).as_mapping()).encode())
    for path in files + ([Path(settings.roi)] if settings.roi else []):
        status = path.stat()
        digest.update(ascii((path.name, status.st_size, status.st_mtime_ns)).encode())
    return digest.hexdigest()[:32]


def _write_frames(
    decomposition: Decomposition,
    active: list[writers.Writer],
    manifest: Manifest,
    progress: Progress | None,
) -> int:
    context, count = decomposition.context, 0

    def prepare(result: FrameResult) -> tuple[FrameResult, list[Any]]:
        with context.stopwatch("draw"):
            return result, [writer.prepare(result) for writer in active]

    tracked = any(output in NEED_OBJECTS for output in context.settings.outputs)
    results = with_objects(decomposition) if tracked else decomposition
    if progress:
        progress(0, len(context.clip))
    for count, (result, prepared) in enumerate(context.workers.stream(prepare, results), 1):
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
