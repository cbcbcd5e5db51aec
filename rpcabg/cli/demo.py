from pathlib import Path
from typing import Any

import click

from rpcabg.cli import console, options


@options.command("demo", epilog=options.example("rpcabg demo -o demo --min-f 0.9"))
@options.out_option("The output folder.  [default: ./demo-rpcabg]")
@click.option(
    "--min-f", type=click.FloatRange(0, 1), metavar="X", help="Fail below this F-measure."
)
@options.setting_options(["method", "threads", "overwrite", "quiet"])
def command(out: Path | None, min_f: float | None, **flags: Any) -> None:
    """Render a clip with known truth, decompose it and score it."""
    settings, out = options.settings_from(flags), out or Path("demo-rpcabg")
    from rpcabg.evaluation.demo import run_demo
    from rpcabg.evaluation.metrics import check_gate, shown

    with console.quick_first_run(settings), console.progress_bar(settings.quiet) as progress:
        record, metrics = run_demo(out, settings, progress)
    if not settings.quiet:
        console.describe_result(out, record)
    console.say(f"F-measure: {shown(metrics['f_measure'], 3)}")
    check_gate(metrics, min_f, out)
