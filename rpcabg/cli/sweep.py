from pathlib import Path
from typing import Any

import click

from rpcabg.cli import console, options
from rpcabg.settings.table import RUN_KEYS

MEASURING = ("line", "zone", "arena", "pixel-size", "bin")


@options.command(
    "sweep",
    epilog=options.example(
        "rpcabg sweep cdnet/baseline/highway --methods tau,svdfree",
        "rpcabg sweep in.mp4 --truth gt --over lambda --values 0.05,0.1,0.2",
    ),
)
@click.argument("sequence", type=options.PATH)
@options.out_option("The output folder.  [default: ./<name>-sweep]")
@click.option("--truth", type=options.PATH, help="Truth masks, if SEQUENCE's layout has none.")
@click.option("--methods", metavar="LIST", help="The methods to compare.  [default: --method]")
@click.option(
    "--over",
    type=click.Choice(["lambda", "kappa", "sensitivity"]),
    metavar="NAME",
    help="What to vary: sensitivity, or on raw masks lambda or kappa.  [default: by --mask]",
)
@click.option("--values", metavar="LIST", help="Its values.  [default: a range that suits it]")
@options.setting_options(
    key for key in RUN_KEYS if key not in ("outputs", "format", "strict", *MEASURING)
)
def command(
    sequence: Path,
    out: Path | None,
    truth: Path | None,
    methods: str | None,
    over: str | None,
    values: str | None,
    **flags: Any,
) -> None:
    """Draw precision-recall and ROC curves over one setting."""
    settings, out = options.settings_from(flags), out or options.default_out(sequence, "sweep")
    from rpcabg.evaluation.curves import plan_sweep, sweep
    from rpcabg.evaluation.metrics import shown

    names = (methods or settings.method).split(",")
    runs = plan_sweep(settings, names, over, values.split(",") if values else ())
    with console.progress_bar(settings.quiet, "run") as progress:
        best, warnings = sweep(sequence, truth, out, runs, progress)
    console.warn(warnings)
    for point in best:
        console.say(
            f"{point.method}: best F {shown(point.f_measure)} at {point.setting} {point.value:g}"
        )
    if not settings.quiet:
        console.say(f"Wrote {out / 'curves.png'} and {out / 'curves.csv'}")
