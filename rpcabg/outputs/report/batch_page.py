"""The report of a batch: one page of HTML, with no script and nothing fetched."""

import math
import os
from base64 import b64encode
from collections.abc import Sequence
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import quote

from rpcabg.objects.events import Event
from rpcabg.outputs.report.files import read_asset
from rpcabg.version import __version__

TIMELINE_POINTS, GLIMPSES = 400, 3
# Of one sequence. More pictures would make a page that a browser can hardly open.
MOST_EVENTS = 1000
OPENING = '<!doctype html>\n<meta charset="utf-8">\n<meta name="generator" content="rpcabg">\n'
STATUSES = {"skipped": "already done"}
NO_PLAYERS = (
    "<p><small>With <code>report</code> among <code>--outputs</code>, as in "
    "<code>--outputs masks,report</code>, each sequence gets a page with a player, "
    "and this page links to it.</small></p>"
)

Glimpse = tuple[int, dict[str, bytes]]
"""A frame's number, and JPEG pictures by caption."""


@dataclass
class Section:
    """What the page shows of one sequence."""

    name: str
    status: str = "failed"
    """done, skipped or failed."""
    error: str = ""
    frames: int = 0
    seconds: float = 0.0
    warnings: list[str] = field(default_factory=list)
    timeline: list[float] = field(default_factory=list)
    """The largest share of foreground in each stretch of the clip."""
    glimpses: list[Glimpse] = field(default_factory=list)
    events: list[tuple[Event, bytes]] = field(default_factory=list)
    """The first `MOST_EVENTS`, each with a JPEG of its busiest frame."""
    event_count: int = 0
    totals: dict[str, Any] = field(default_factory=dict)
    """The objects, events and crossings, if the run has tracked."""
    own_report: str = ""
    """The path from this page to the run's own report, if it has one."""

    @property
    def speed(self) -> float:
        return self.frames / self.seconds if self.seconds else 0.0


@dataclass(frozen=True)
class Scores:
    """The table's columns for sequences with truth, ready to print."""

    headings: Sequence[str] = ()
    by_name: dict[str, list[str]] = field(default_factory=dict)
    means: list[tuple[str, list[str]]] = field(default_factory=list)
    legend: dict[str, tuple[int, int, int]] = field(default_factory=dict)
    """The colours in the pictures of errors."""


def write_batch_page(
    path: Path, title: str, sections: Sequence[Section], scores: Scores | None = None
) -> None:
    scores, failed = scores or Scores(), sum(section.status == "failed" for section in sections)
    legend = " ".join(
        f'<i class="key" style="background: rgb{colour}"></i>{meaning}'
        for meaning, colour in scores.legend.items()
    )
    count = f"{len(sections)} sequence{'s' * (len(sections) != 1)}"
    head = [
        OPENING + '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>rpcabg: {escape(title)}</title>\n<style>{read_asset('batch.css')}</style>",
        f"<h1>{escape(title)}</h1>",
        f"<p>{count}{f', of which {failed} failed' * bool(failed)}. rpcabg {__version__}.</p>",
        _table(sections, scores),
        "" if any(section.own_report for section in sections) else NO_PLAYERS,
        f"<p>Errors in the pictures: {legend}</p>" if legend else "",
    ]
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as page:
        print(*head, sep="\n", file=page)
        for number, section in enumerate(sections):
            print(*_section(number, section), sep="\n", file=page)


def _table(sections: Sequence[Section], scores: Scores) -> str:
    def row(kind: str, cells: list[str]) -> str:
        return f'<tr class="{kind}">' + "".join(f"<td>{cell}</td>" for cell in cells) + "</tr>"

    totals = ["objects", "events"] * any(section.totals for section in sections)
    headings = [
        "Sequence",
        "Status",
        "Frames",
        "Frames/s",
        *map(str.title, totals),
        *scores.headings,
    ]
    rows = ["<tr>" + "".join(f"<th>{heading}</th>" for heading in headings) + "</tr>"]
    for number, section in enumerate(sections):
        link = f'<a href="#s{number}">{escape(section.name)}</a>'
        link += _link_to_run(section, "Player")
        sizes = [str(section.frames), f"{section.speed:.0f}"] if section.frames else ["", ""]
        sizes += [str(section.totals.get(key, "")) for key in totals]
        link += "".join(f'<p class="warning">{escape(line)}</p>' for line in section.warnings)
        status = STATUSES.get(section.status, section.status)
        status += ", with a warning" * bool(section.warnings)
        scored = scores.by_name.get(section.name, [""] * len(scores.headings))
        rows.append(row(section.status, [link, status, *sizes, *scored]))
    for name, means in scores.means:
        rows.append(row("mean", [f"{escape(name)} (mean)", *[""] * (3 + len(totals)), *means]))
    return '<div class="wide"><table>' + "\n".join(rows) + "</table></div>"


def _section(number: int, section: Section) -> list[str]:
    parts = [f'<section id="s{number}"><h2>{escape(section.name)}</h2>']
    parts.append(_link_to_run(section, "Open this run's report, with its player"))
    if section.error:
        parts.append(f'<p class="failed">{escape(section.error)}</p>')
    parts += [f'<p class="warning">{escape(warning)}</p>' for warning in section.warnings]
    for line, counts in section.totals.get("crossings", {}).items():
        parts.append(
            f"<p>{escape(line)}: {counts['forward']} forward, {counts['backward']} backward</p>"
        )
    if section.timeline:
        parts.append(_timeline(section.timeline, section.frames))
    parts += map(_glimpse, section.glimpses)
    if section.events:
        parts.append(f"<h3>{section.event_count} event{'s' * (section.event_count > 1)}</h3>")
        if section.event_count > len(section.events):
            parts.append(
                f'<p class="warning">Only the first {len(section.events)} are shown; '
                "the output <code>events</code> lists them all.</p>"
            )
        parts += ['<div class="events">', *(_event(*shown) for shown in section.events), "</div>"]
    return [*parts, "</section>"]


def _link_to_run(section: Section, text: str) -> str:
    address = quote(os.fsencode(section.own_report))
    return f' <a class="run" href="{address}">{text}</a>' if address else ""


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
        _figure(jpeg, name, name if name == "background" else f"{name}, frame {number}")
        for name, jpeg in pictures.items()
    )
    return f'<div class="glimpse">{"".join(figures)}</div>'


def _event(event: Event, jpeg: bytes) -> str:
    caption = (
        f"<b>Event {event.event}</b>: {_clock(event.start)} to {_clock(event.end + 0.01)}<br>"
        f"frames {event.first_frame} to {event.last_frame}, "
        f"{event.objects} object{'s' * (event.objects > 1)}"
    )
    return _figure(jpeg, f"event {event.event}", caption)


def _figure(jpeg: bytes, name: str, caption: str) -> str:
    return (
        f'<figure><img alt="{name}" src="data:image/jpeg;base64,{b64encode(jpeg).decode()}">'
        f"<figcaption>{caption}</figcaption></figure>"
    )


def _clock(seconds: float) -> str:
    """Rounded down, so that --start with it keeps the frame. --end stops before its time."""
    minutes, hundredths = divmod(math.floor(seconds * 100 + 1e-6), 6000)
    hours, minutes = divmod(minutes, 60)
    return (f"{hours}:{minutes:02d}" if hours else str(minutes)) + f":{hundredths / 100:05.2f}"
