"""The names of a run's report files, and the assets that are copied among them."""

from pathlib import Path

FOLDER = "report-files"
INPUT_VIDEO, BACKGROUND_VIDEO = "input.mp4", "background.mp4"
STYLE = "run.css"
# In the order in which they load. A page on the disk may not import modules.
SCRIPTS = (
    *("format.js", "frames.js", "overlay.js", "player.js", "controls.js"),
    *("timeline.js", "shapes.js", "areas.js", "drawing.js", "objects.js", "tables.js"),
    *("events.js", "maps.js", "main.js"),
)
FIXED_FILES = tuple(f"{FOLDER}/{name}" for name in (INPUT_VIDEO, BACKGROUND_VIDEO, STYLE, *SCRIPTS))
"""Those that every report has. The others are listed as they are written."""


def read_asset(name: str) -> str:
    return (Path(__file__).parent / "assets" / name).read_text(encoding="utf-8")
