import re
from pathlib import Path
from typing import Any

import click

from rpcabg.cli import console, options
from rpcabg.settings.table import MOTION_MODELS, Settings

DEFAULTS = Settings(init="plain")


def _parse_crop(_: object, __: object, text: str | None) -> tuple[int, ...] | None:
    if text is not None and not re.fullmatch(r"\s*\d+(\s*,\s*\d+){3}\s*", text):
        raise click.BadParameter("expected X,Y,WIDTH,HEIGHT in pixels, such as 70,60,110,130")
    return None if text is None else tuple(map(int, text.split(",")))


@options.command(
    "align",
    epilog=options.example("rpcabg align faces -o aligned --crop 70,60,110,130"),
)
@click.argument("folder", type=options.PATH)
@options.out_option("The output folder.  [default: ./<name>-aligned]")
@click.option(
    "--crop",
    metavar="X,Y,W,H",
    callback=_parse_crop,
    help="The region to align, in the first image.",
)
@click.option(
    "--motion",
    "model",
    type=click.Choice(MOTION_MODELS),
    default="affine",
    show_default=True,
    metavar="NAME",
    help=f"How the images may differ. One of {', '.join(MOTION_MODELS)}.",
)
@options.setting_options(
    ["method", "lambda", "rank", "kappa", "iterations", "gray", "threads", "overwrite", "quiet"],
    config=False,
)
def command(
    folder: Path, out: Path | None, crop: tuple[int, ...] | None, model: str, **flags: Any
) -> None:
    """Align a pile of images, and take shadows and occlusions out."""
    settings = DEFAULTS.updated({**options.given(flags), "motion": model}, "--")
    out = out or options.default_out(folder, "aligned")
    from rpcabg.jobs.align import write_aligned

    with console.progress_bar(settings.quiet, "round") as progress:
        record = write_aligned(folder, out, settings, crop, progress)
    if not settings.quiet:
        console.say(f"Aligned {record['frames']} images. Wrote {out}")
        console.say("  aligned/  low-rank/  sparse/  overview.png  transforms.csv  run.json")
