from pathlib import Path
from typing import Any

import click

from rpcabg.cli import console, options
from rpcabg.errors import check_strictly
from rpcabg.settings.keywords import MEASURE_KEYS


@options.command(
    "measure",
    epilog=options.example(
        "rpcabg measure road-rpcabg --line gate=0,500,1280,500",
        "rpcabg measure results -o tables --zone centre=320,240,100 --pixel-size 0.08cm",
    ),
)
@click.argument("results", metavar="RESULT...", nargs=-1, required=True, type=options.PATH)
@options.out_option("The folder for the tables.  [default: ./<name>-measured]")
@options.setting_options([*MEASURE_KEYS, "overwrite", "strict", "quiet"])
def command(results: tuple[Path, ...], out: Path | None, **flags: Any) -> None:
    """Count and measure again, without the video.

    RESULT is a folder with an objects.csv, or the output folder of 'batch'. Several results give
    one table of each kind, whose first column names the recording. A result's own settings hold
    unless you give others.

    An AREA is a box x,y,w,h, a circle x,y,r, a polygon x1,y1,x2,y2,... or an image.
    """
    settings, given = options.settings_from(flags), options.given(flags)
    out = out or options.default_out(options.shared_name(results), "measured")
    from rpcabg.jobs.measure import write_measures

    record = write_measures(results, out, given.pop("config", None), given)
    console.warn(record["warnings"])
    if not settings.quiet:
        for name, facts in record["recordings"].items():
            for line in console.totals_of(facts):
                console.say(f"{name}: " * (len(record["recordings"]) > 1) + line)
        console.list_files(out, record)
    check_strictly(settings.strict, record["warnings"])
