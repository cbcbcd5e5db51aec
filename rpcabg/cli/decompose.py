from pathlib import Path
from typing import Any

import click

from rpcabg.cli import console, options
from rpcabg.runtime.heap import importing


@click.command(
    "decompose",
    epilog=options.example(
        "rpcabg decompose in.mp4", "rpcabg decompose frames/ -o result --outputs masks,preview"
    ),
)
@click.argument("sources", metavar="INPUT...", nargs=-1, required=True, type=options.PATH)
@options.out_option("The output folder.  [default: ./<name>-rpcabg]")
@options.setting_options()
def command(sources: tuple[Path, ...], out: Path | None, **flags: Any) -> None:
    """Split a video into background, foreground and masks.

    INPUT is a video file, a folder of frames, a dataset's sequence folder or a TIFF or .npy
    stack. Several files, a folder of videos or stacks, a wildcard or a pattern such as img_%04d.png
    are one recording, in natural order.
    """
    settings = options.settings_from(flags)
    out = out or options.default_out(options.shared_name(sources))
    with importing():
        from rpcabg.jobs.decompose import write_result

    with console.quick_first_run(settings), console.progress_bar(settings.quiet) as progress:
        record = write_result(sources, out, settings, progress)
    console.warn(record["warnings"])
    if not settings.quiet:
        console.describe_result(out, record)
