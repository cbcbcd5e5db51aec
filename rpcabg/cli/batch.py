from pathlib import Path
from typing import Any

import click

from rpcabg.cli import console, options
from rpcabg.errors import check_strictly


@options.command("batch", epilog=options.example("rpcabg batch recordings -o results --jobs 2"))
@click.argument("root", type=options.PATH)
@options.out_option("The folder that mirrors ROOT.", required=True)
@click.option(
    "--jobs",
    type=click.IntRange(1),
    metavar="N",
    help="Sequences at a time, sharing cores and memory.",
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead.")
@options.setting_options()
def command(root: Path, out: Path, jobs: int | None, scheduler: str | None, **flags: Any) -> None:
    """Decompose everything under a folder, with a report.

    Sequences with truth are scored. Results that are whole and up to date are skipped, unless
    --overwrite is given; others are made anew.
    """
    if jobs and scheduler:
        raise click.UsageError("give --jobs or --scheduler, not both")
    settings, arrived = options.settings_from(flags), []
    from rpcabg.batch.run import REPORT, SUMMARY, run_batch
    from rpcabg.batch.task import Outcome

    def on_outcome(outcome: Outcome, total: int) -> None:
        arrived.append(outcome.status)
        if not settings.quiet:
            click.echo(f"[{len(arrived)}/{total}] {outcome.status}: {outcome.name}", err=True)
            for line in console.totals_of(outcome.totals)[1:]:
                console.say(f"{outcome.name}: {line}")
        console.warn(outcome.warnings)

    outcomes, board = run_batch(
        root, out, settings, at_once=jobs or 1, scheduler=scheduler, on_outcome=on_outcome
    )
    if not settings.quiet:
        if board.videos:
            console.say(board.as_table())
        tally = ", ".join(
            f"{arrived.count(s)} {s}" for s in ("done", "skipped", "failed") if s in arrived
        )
        console.say(f"{tally}. Wrote {out / SUMMARY} and {out / REPORT}")
    for outcome in outcomes:
        if outcome.status == "failed":
            click.echo(f"error: {outcome.name} failed: {outcome.error}", err=True)
    if "failed" in arrived:
        raise click.exceptions.Exit(1)
    check_strictly(settings.strict, [line for own in outcomes for line in own.warnings])
