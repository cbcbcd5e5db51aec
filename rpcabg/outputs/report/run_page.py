"""Filling in `assets/run.html`. Scripts draw the rest from the run's facts."""

import json
from html import escape
from pathlib import Path
from string import Template
from typing import Any

from rpcabg.outputs.report.files import FOLDER, SCRIPTS, STYLE, read_asset
from rpcabg.version import __version__


def write_run_page(path: Path, title: str, warnings: list[str], run: dict[str, Any]) -> None:
    page = Template(read_asset("run.html")).substitute(
        title=escape(title),
        version=__version__,
        folder=FOLDER,
        style=f"{FOLDER}/{STYLE}",
        warnings="".join(f"<li>{escape(warning)}</li>" for warning in warnings),
        # Without a "<", no file's name can end the element that holds the JSON.
        run=json.dumps(run, separators=(",", ":")).replace("<", r"\u003c"),
        scripts="\n".join(f'<script src="{FOLDER}/{name}"></script>' for name in SCRIPTS),
    )
    path.write_text(page, encoding="utf-8", errors="backslashreplace", newline="")
