from pathlib import Path

import click

from rpcabg.cli import console, options


@click.command(
    "evaluate",
    epilog=options.example(
        "rpcabg evaluate highway-rpcabg cdnet/baseline/highway",
        "rpcabg evaluate results cdnet --json --min-f 0.9",
    ),
)
@click.argument("masks", type=options.PATH)
@click.argument("truth", type=options.PATH)
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of a table.")
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV instead of a table.")
@click.option(
    "--min-f", type=click.FloatRange(0, 1), metavar="X", help="Fail below this overall F."
)
def command(masks: Path, truth: Path, as_json: bool, as_csv: bool, min_f: float | None) -> None:
    """Score masks against truth, by the CDnet rules.

    MASKS is a folder or TIFF stack of masks, a result folder, or a tree of results from 'batch'.
    TRUTH is a folder of truth masks, a sequence folder, or the dataset that the tree mirrors.
    A DAVIS layout also gets J, the mean of its frames' intersection over union.
    """
    if as_json and as_csv:
        raise click.UsageError("give --json or --csv, not both")
    from rpcabg.evaluation.metrics import check_gate
    from rpcabg.evaluation.scoreboard import evaluate
    from rpcabg.runtime.parallel import working

    with working(None) as workers:
        board = evaluate(masks, truth, workers)
    console.warn(board.warnings)
    click.echo(board.as_json() if as_json else board.as_csv() if as_csv else board.as_table())
    check_gate(board.overall, min_f, masks)
