"""A batch as one page of HTML, with no script and nothing fetched."""

from base64 import b64encode
from html import escape

from rpcabg.batch.task import Outcome
from rpcabg.evaluation.glimpses import FALSE, MISSED, RIGHT, UNSCORED, Glimpse
from rpcabg.evaluation.metrics import METRICS, Metrics, shown
from rpcabg.evaluation.scoreboard import HEADINGS, Scoreboard
from rpcabg.version import __version__

OPENING = '<!doctype html>\n<meta charset="utf-8">\n<meta name="generator" content="rpcabg">\n'
STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2128; max-width: 1180px;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
.wide { overflow-x: auto }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { padding: .3rem .6rem; text-align: right; border-bottom: 1px solid #d8dee4;
         white-space: nowrap }
th:first-child, td:first-child { text-align: left; white-space: normal; min-width: 12em }
.mean { font-weight: 600; background: #f3f5f7 }
.failed { color: #b3261e } .warning { color: #8a5a00 } small, figcaption { color: #59636e }
section { margin-top: 2.5rem } h2 { margin-bottom: .3rem }
svg { display: block; width: 100%; height: 70px; background: #f3f5f7 }
.glimpse { display: grid; grid-template-columns: repeat(4, 1fr); gap: 8px; margin-top: 8px }
figure { margin: 0 } img { width: 100%; display: block } figcaption { font-size: 13px }
.key { display: inline-block; width: .8em; height: .8em; border: 1px solid #888; margin: 0 .3em }
"""


def render_report(title: str, outcomes: list[Outcome], board: Scoreboard) -> str:
    failed = sum(outcome.status == "failed" for outcome in outcomes)
    keys = {"right": RIGHT, "false alarm": FALSE, "missed": MISSED, "not scored": UNSCORED}
    legend = " ".join(f'<i class="key" style="background: rgb{c}"></i>{k}' for k, c in keys.items())
    parts = [
        OPENING + '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>rpcabg: {escape(title)}</title>\n<style>{STYLE}</style>",
        f"<h1>{escape(title)}</h1>",
        f"<p>{len(outcomes)} sequence(s), {failed} failed. rpcabg {__version__}.</p>",
        _table(outcomes, board),
        f"<p>Errors in the pictures: {legend}</p>" if board.videos else "",
        *(_section(number, outcome) for number, outcome in enumerate(outcomes)),
    ]
    return "\n".join(parts) + "\n"


def _table(outcomes: list[Outcome], board: Scoreboard) -> str:
    def row(kind: str, cells: list[str], metrics: Metrics | None) -> str:
        if board.videos:
            cells += [shown(metrics[name], 3) if metrics else "" for name in METRICS]
        return f'<tr class="{kind}">' + "".join(f"<td>{cell}</td>" for cell in cells) + "</tr>"

    headings = ["Sequence", "Status", "Frames", "Frames/s", *(HEADINGS if board.videos else ())]
    rows = ["<tr>" + "".join(f"<th>{heading}</th>" for heading in headings) + "</tr>"]
    for number, outcome in enumerate(outcomes):
        link = f'<a href="#s{number}">{escape(outcome.name)}</a>'
        sizes = [str(outcome.frames), f"{outcome.speed:.0f}"] if outcome.frames else ["", ""]
        metrics = outcome.counts.metrics() if outcome.counts else None
        rows.append(row(outcome.status, [link, outcome.status, *sizes], metrics))
    for level, name, means in board.rows() if len(board.videos) > 1 else ():
        if level != "video":
            rows.append(row("mean", [f"{escape(name)} (mean)", "", "", ""], means))
    return '<div class="wide"><table>' + "\n".join(rows) + "</table></div>"


def _section(number: int, outcome: Outcome) -> str:
    parts = [f'<section id="s{number}"><h2>{escape(outcome.name)}</h2>']
    if outcome.error:
        parts.append(f'<p class="failed">{escape(outcome.error)}</p>')
    parts += [f'<p class="warning">{escape(warning)}</p>' for warning in outcome.warnings]
    if outcome.timeline:
        parts.append(_timeline(outcome.timeline, outcome.frames))
    return "\n".join([*parts, *map(_glimpse, outcome.glimpses), "</section>"])


def _timeline(shares: list[float], frames: int) -> str:
    peak = max(shares)
    heights = [100 - 95 * share / (peak or 1) for share in shares]
    outline = " ".join(f"{x},{y:.1f} {x + 1},{y:.1f}" for x, y in enumerate(heights))
    return (
        f"<small>Foreground over {frames} frames; the peak is {peak:.1%} of the picture.</small>"
        f'<svg viewBox="0 0 {len(shares)} 100" preserveAspectRatio="none" role="img" '
        'aria-label="Foreground over time">'
        f'<polygon fill="#3d7dd8" points="0,100 {outline} {len(shares)},100"/></svg>'
    )


def _glimpse(glimpse: Glimpse) -> str:
    number, pictures = glimpse
    figures = (
        f'<figure><img alt="{name}" src="data:image/jpeg;base64,{b64encode(jpeg).decode()}">'
        f"<figcaption>{name}{f', frame {number}' * (name != 'background')}"
        "</figcaption></figure>"
        for name, jpeg in pictures.items()
    )
    return f'<div class="glimpse">{"".join(figures)}</div>'
