"""The job of `rpcabg measure`: the tables again, from the objects of earlier results."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rpcabg.errors import InputError, OutputError
from rpcabg.jobs.inputs import check_tables, other_inputs
from rpcabg.jobs.stored_tracks import find_results, names_of, read_result
from rpcabg.objects.measures.arenas import ArenaMap, regrouped
from rpcabg.objects.tables import NAMES, Table, Tables, TrackedClip, table_of, tables_of
from rpcabg.objects.totals import Totals
from rpcabg.outputs.folder import OutputFolder
from rpcabg.outputs.manifest import Manifest
from rpcabg.outputs.tables import GrowingTable
from rpcabg.pipeline.areas import check_in_sight, layout_of
from rpcabg.settings.config import load_settings
from rpcabg.settings.keywords import MEASURE_KEYS
from rpcabg.settings.outputs import OUTPUTS
from rpcabg.settings.table import Settings

Config = str | os.PathLike[str] | None


class _Measured(NamedTuple):
    clip: TrackedClip
    tables: dict[str, Table]
    facts: dict[str, Any]
    warnings: list[str]


def measure(
    source: Tables | Sequence[Path], config: Config, given: Mapping[str, Any]
) -> tuple[Tables, list[str]]:
    """Also returns the warnings."""
    if isinstance(source, Tables):
        clips: Iterable[TrackedClip] = source.clips
        is_named = "recording" in (source.objects.dtype.names or ())
    else:
        _, clips, is_named = _results(source)
    done = [_measured(clip, load_settings(config, given, "", clip.settings)) for clip in clips]
    joined = {name: _joined(done, name, is_named) for name in NAMES}
    warnings = [line for own in done for line in own.warnings]
    return Tables(**joined, clips=[own.clip for own in done]), warnings


def write_measures(
    sources: Sequence[Path], out: Path, config: Config, given: Mapping[str, Any]
) -> dict[str, Any]:
    """Returns what run.json holds. One result at a time is in memory."""
    asked = load_settings(config, given, "--")
    folders, clips, is_named = _results(sources)
    if out.resolve() in {own.resolve() for own in (*sources, *folders)}:
        raise OutputError(f"{out}: is among the results that are read; choose another folder")
    files = Manifest([OUTPUTS[name].file for name in NAMES])
    recordings, warnings, writers = {}, list[str](), dict[str, GrowingTable]()
    inputs = [*folders, *other_inputs(asked)]
    with OutputFolder(out, files, asked.overwrite, inputs) as folder, ExitStack() as stack:
        for clip in clips:
            settings = load_settings(config, given, "--", clip.settings)
            own = _measured(clip, settings)
            for name in (name for name in NAMES if name in (*NAMES[:3], *settings.outputs)):
                table = _joined([own], name, is_named)
                if name not in writers:
                    writer = GrowingTable(
                        folder.partial / OUTPUTS[name].file, table.dtype.names or ()
                    )
                    writers[name] = stack.enter_context(closing(writer))
                writers[name].add(table.tolist())
            recordings[clip.name], warnings = own.facts, warnings + own.warnings
        stack.close()
        files.names[:] = [OUTPUTS[name].file for name in NAMES if name in writers]
        facts = {"inputs": list(map(str, sources)), "recordings": recordings}
        return folder.commit("measure", facts | {"warnings": warnings})


def _results(sources: Sequence[Path]) -> tuple[list[Path], Iterator[TrackedClip], bool]:
    """Their folders, their objects, and whether the rows must say which they are from."""
    if not sources:
        raise InputError("the list of results is empty")
    found = [find_results(path) for path in sources]
    folders, names = [own for group in found for own in group], names_of(sources, found)
    if repeated := [own for at, own in enumerate(folders) if names[at] in names[:at]]:
        raise InputError(f"{repeated[0]}: is among the results more than once")
    is_one = len(folders) == 1 and folders[0] in (sources[0], sources[0].parent)
    return folders, map(read_result, folders, names), not is_one


def _measured(clip: TrackedClip, settings: Settings) -> _Measured:
    settings = replace(
        settings, bin=settings.bin if settings.zone or not clip.settings.bin else None
    )
    check_tables(replace(settings, outputs=()))
    layout = layout_of(settings, clip.shape, clip.rules.rate, clip.pixel_aspect)
    if not clip.poses:
        check_in_sight(layout, clip.shape)
    objects, before = clip.objects, clip.settings
    if (settings.arena, settings.count) != (before.arena, before.count):
        arenas = np.zeros(len(objects), int)
        if layout.arenas:
            arenas = ArenaMap(layout.arenas, clip.shape).at(objects.x, objects.y)
        objects = regrouped(objects, arenas, settings.count or 0)
    clip, totals = clip._replace(objects=objects, settings=settings), Totals(layout, settings)
    tables = tables_of(totals.passing(clip.replayed()), layout, settings)
    used = {key: value for key, value in settings.as_mapping().items() if key in MEASURE_KEYS}
    return _Measured(clip, tables, totals.facts() | {"settings": used}, totals.warnings(clip.name))


def _joined(done: list[_Measured], name: str, is_named: bool) -> Table:
    tables = [own.tables[name] for own in done]
    columns = {
        key: np.concatenate([own[key] for own in tables]) for key in tables[0].dtype.names or ()
    }
    if is_named:
        names = np.repeat([own.clip.name for own in done], list(map(len, tables)))
        columns = {"recording": names, **columns}
    return table_of(columns)
