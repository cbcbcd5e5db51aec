import json
from pathlib import Path

import click

from rpcabg.cli import console, options
from rpcabg.errors import RpcabgError


@click.command(
    "evaluate",
    epilog=options.example(
        "rpcabg evaluate highway-rpcabg cdnet/baseline/highway",
        "rpcabg evaluate results cdnet --json --min-f 0.9",
        "rpcabg evaluate fish-rpcabg fish-tracks.csv --radius 15",
    ),
)
@click.argument("masks", type=options.PATH)
@click.argument("truth", type=options.PATH)
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of a table.")
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV instead of a table.")
@click.option(
    "--min-f", type=click.FloatRange(0, 1), metavar="X", help="Fail below this overall F."
)
@click.option(
    "--radius",
    type=click.FloatRange(0, min_open=True),
    metavar="PIXELS",
    help="Match tracks by centres this near, not by boxes.",
)
def command(
    masks: Path, truth: Path, as_json: bool, as_csv: bool, min_f: float | None, radius: float | None
) -> None:
    """Score masks or tracks against truth.

    MASKS is a folder or TIFF stack of masks, a result folder, or a tree of results from 'batch'.
    TRUTH is a folder of truth masks, a sequence folder, or the dataset that the tree mirrors.
    A DAVIS layout also gets J, the mean of its frames' intersection over union.
    Masks are scored by the CDnet rules.

    If TRUTH is a CSV of tracks or MOTChallenge truth, the result's objects get IDF1, id switches
    and a count, and --min-f applies to IDF1.
    """
    if as_json and as_csv:
        raise click.UsageError("give --json or --csv, not both")
    from rpcabg.evaluation.tracks import holds_tracks

    if holds_tracks(truth):
        _score_tracks(masks, truth, radius, "json" if as_json else "csv" if as_csv else "", min_f)
        return
    if radius is not None:
        raise click.UsageError("--radius is for tracks, but TRUTH holds masks")
    from rpcabg.evaluation.metrics import check_gate
    from rpcabg.evaluation.scoreboard import evaluate
    from rpcabg.runtime.parallel import working

    with working(None) as workers:
        board = evaluate(masks, truth, workers)
    console.warn(board.warnings)
    console.say(board.as_json() if as_json else board.as_csv() if as_csv else board.as_table())
    check_gate(board.overall, min_f, masks)


def _score_tracks(
    found: Path, truth: Path, radius: float | None, form: str, least: float | None
) -> None:
    from rpcabg.evaluation.tracks import evaluate_tracks

    scores = evaluate_tracks(found, truth, radius)
    if form == "json":
        console.say(json.dumps(scores._asdict(), indent=2))
    elif form == "csv":
        console.say("\n".join(",".join(map(str, row)) for row in (scores._fields, scores)))
    else:
        console.say("IDF1 {:.3f}, {} id switch(es), {} id(s) for {} true".format(*scores))
    if least is not None and scores.idf1 < least:
        raise RpcabgError(f"{found}: IDF1 {scores.idf1:.3f} is below --min-f {least}")
