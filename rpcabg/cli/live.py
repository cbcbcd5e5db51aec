import json
import os
import re
import shlex
import sys
import threading
from pathlib import Path
from typing import Any

import click

from rpcabg.cli import completion, console, options
from rpcabg.errors import check_strictly
from rpcabg.media.streams.address import is_address, without_secrets
from rpcabg.runtime.stopping import finishing_on_signals
from rpcabg.settings.outputs import TABLE_OF
from rpcabg.settings.table import LIVE_KEYS, RUN_KEYS, Settings


def _split_command(_: object, __: object, text: str | None) -> list[str] | None:
    if text is None:
        return None
    try:
        # On Windows a backslash is part of a path.
        words = shlex.split(text.replace("\\", "\\\\") if sys.platform == "win32" else text)
    except ValueError as error:
        raise click.BadParameter(str(error).lower()) from None
    if not words:
        raise click.BadParameter("it is empty")
    return words


@options.command(
    "live",
    epilog=options.example(
        "rpcabg live rtsp://camera.local/stream -o watch --outputs events,objects",
        "ffmpeg -i in.mp4 -f matroska - | rpcabg live - --jsonl",
    ),
)
@click.argument("source", shell_complete=completion.complete_file)
@options.out_option("The output folder.  [default: ./<name>-rpcabg; none with --jsonl or --alerts]")
@click.option("--jsonl", is_flag=True, help="Print a line of JSON for each frame, at once.")
@click.option(
    "--on-alert",
    metavar="COMMAND",
    callback=_split_command,
    help="Run this for each alert, with its JSON on stdin. No shell is involved.",
)
@options.setting_options([*RUN_KEYS, *LIVE_KEYS])
def command(
    source: str, out: Path | None, jsonl: bool, on_alert: list[str] | None, **flags: Any
) -> None:
    """Find the foreground as the frames arrive, until Ctrl-C.

    SOURCE is - for stdin, a file or FIFO, a camera device, or an rtsp, http or https address.

    The options are those of decompose. A stream refuses --memory, --samples all, --format stack,
    and the outputs stabilized, model and report.
    """
    if not source:
        raise click.UsageError("SOURCE is empty")
    settings, lines = options.settings_from(flags), _Lines()
    chosen = set(settings.outputs) - set(TABLE_OF.values())
    asks_for_files = flags["outputs"] or flags["format"] or chosen != set(Settings().outputs)
    prints = jsonl or settings.alerts
    out = out or (_default_out(source) if asks_for_files or settings.append or not prints else None)
    # On a terminal, the bar and the lines would garble each other.
    no_bar = settings.quiet or (prints and sys.stdout.isatty())
    with finishing_on_signals() as signalled, console.progress_bar(no_bar) as progress:
        from rpcabg.jobs.live import Listeners, run_live

        listeners = Listeners(
            should_stop=lambda: signalled() or lines.is_closed,
            on_warning=lambda line: console.warn([line]),
            on_frame=lines.write if jsonl else None,
            on_alert=lines.write if settings.alerts else None,
            progress=progress,
        )
        facts = run_live(source, out, settings, listeners, on_alert)
    if facts is None:
        console.warn(["stopped before the first frame; nothing was written"])
    elif not settings.quiet:
        console.say(_summary(facts, out), err=prints)
    check_strictly(settings.strict, facts["warnings"] if facts else ["no frame"])


class _Lines:
    """A reader that leaves ends the run in the normal way. Any thread may write."""

    def __init__(self) -> None:
        self.is_closed, self._lock = False, threading.Lock()

    def write(self, facts: dict[str, Any]) -> None:
        with self._lock:
            self.is_closed |= not console.say(json.dumps(facts))


def _default_out(source: str) -> Path:
    if source == "-":
        return Path("stdin-rpcabg")
    if is_address(source) and not os.path.lexists(source):
        host = re.sub(r"[^\w.]+", "-", without_secrets(source).partition("://")[2]).strip(".-")
        return Path(f"{host or 'camera'}-rpcabg")
    return options.default_out(options.shared_name([Path(source)]))


def _summary(facts: dict[str, Any], out: Path | None) -> str:
    frames, found = facts["frames"], facts["foreground"]
    line = f"{frames} frames of {facts['width']}x{facts['height']}"
    line += f" in {facts['timings']['total']:.1f} s"
    line += f", {facts['dropped']} dropped" * bool(facts["dropped"])
    line += f", {facts['breaks']} break(s)" * bool(facts["breaks"])
    line += f"\nForeground in {found['frames']} of them, {found['share']:.2%} of all pixels"
    line += "".join(f"\n{total}" for total in console.totals_of(facts))
    return line + f"\nWrote {out}" * (out is not None)
