import json
import os
import threading
from pathlib import Path
from typing import Any

import click

from rpcabg.cli import console, hints, options
from rpcabg.errors import InputError, check_strictly
from rpcabg.runtime.heap import importing
from rpcabg.settings.table import RUN_KEYS


@options.command(
    "decompose",
    epilog=options.example(
        "rpcabg decompose in.mp4",
        "rpcabg decompose in.mp4 -o result --outputs masks,report",
        "rpcabg decompose frames/ --outputs events,clips --roi 400,80,120,260",
    ),
)
@click.argument("sources", metavar="INPUT...", nargs=-1, required=True, type=options.PATH)
@options.out_option("The output folder.  [default: ./<name>-rpcabg]")
@options.setting_options([*RUN_KEYS, "json"])
def command(sources: tuple[Path, ...], out: Path | None, **flags: Any) -> None:
    """Split a video into background, foreground and masks.

    \b
    A run writes a folder, ./<name>-rpcabg, that holds:
      background.mp4        the scene without the things that move
      foreground.mp4        the things that move, on black
      masks/                a black and white PNG for each frame
      background.png        one picture of the empty scene
      frames.csv, run.json  each frame's time, and the settings used

    --outputs chooses other files in place of the first three. Name 'report' among them to get
    report.html, a page that plays the result in a browser.

    INPUT is a video file, a folder of frames, a dataset's sequence folder or a TIFF or .npy
    stack. Several files, a folder of videos or stacks, a wildcard or a pattern such as img_%04d.png
    are one recording, in natural order.
    """
    settings = options.settings_from(flags)
    with importing():
        from rpcabg.jobs.decompose import write_result
        from rpcabg.runtime.jit import on_first_compile

    if out is None:
        _check_last_is_an_input(sources)
        out = options.default_out(options.shared_name(sources))
    compiled = threading.Event()
    with (
        console.quick_first_run(settings),
        console.progress_bar(settings.quiet) as progress,
        on_first_compile(compiled.set),
    ):
        record = write_result(sources, out, settings, progress)
    console.warn(record["warnings"])
    if settings.json:
        keys = ("frames", "warnings", "objects", "events", "crossings")
        summary = {"output": str(out)} | {key: record[key] for key in keys if key in record}
        console.say(json.dumps(summary))
    elif not settings.quiet:
        console.describe_result(out, record, compiled.is_set())
    check_strictly(settings.strict, record["warnings"])


def _check_last_is_an_input(sources: tuple[Path, ...]) -> None:
    """In `decompose in.mp4 result`, the last one is meant as the output folder."""
    from rpcabg.media.recording import find_recording

    last = sources[-1]
    if len(sources) > 1 and not os.path.isfile(last):  # noqa: PTH113 - never raises
        try:
            find_recording(last)
        except InputError as error:
            raise InputError(hints.missing_out(str(error), str(last))) from None
