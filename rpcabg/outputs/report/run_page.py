"""Filling in `assets/run.html`. Scripts draw the rest from the run's facts."""

import json
from html import escape
from pathlib import Path
from string import Template
from typing import Any

from rpcabg.outputs.report.files import FOLDER, SCRIPTS, STYLE, read_asset
from rpcabg.outputs.targets import FrameFormat
from rpcabg.pipeline.checks.findings import Finding, box_text
from rpcabg.version import __version__


def write_run_page(path: Path, form: FrameFormat, run: dict[str, Any]) -> None:
    page = Template(read_asset("run.html")).substitute(
        title=escape(form.title),
        version=__version__,
        folder=FOLDER,
        style=f"{FOLDER}/{STYLE}",
        warnings="".join(_item(warning, form.findings()) for warning in form.warnings()),
        # Without a "<", no file's name can end the element that holds the JSON.
        run=json.dumps(run, separators=(",", ":")).replace("<", r"\u003c"),
        scripts="\n".join(f'<script src="{FOLDER}/{name}"></script>' for name in SCRIPTS),
    )
    path.write_text(page, encoding="utf-8", errors="backslashreplace", newline="")


def _item(warning: str, findings: list[Finding]) -> str:
    """That of a check leads to its frame and place."""
    for own in findings:
        if own.is_doubt and own.frame is not None and warning.endswith(own.text):
            place = f'data-frame="{own.frame}" data-box="{box_text(own.box)}"'
            return f"<li {place}>{escape(warning)}</li>"
    return f"<li>{escape(warning)}</li>"
