import json
import os
import re
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from rpcabg.cli import console, options
from rpcabg.errors import OutputError
from rpcabg.media.streams.address import is_address, without_secrets
from rpcabg.runtime.stopping import finishing_on_signals
from rpcabg.settings.outputs import TABLE_OF
from rpcabg.settings.table import Settings


@options.command(
    "live",
    epilog=options.example(
        "rpcabg live rtsp://camera.local/stream -o watch --outputs events,objects",
        "ffmpeg -i in.mp4 -f matroska - | rpcabg live - --jsonl",
    ),
)
@click.argument("source")
@options.out_option("The output folder.  [default: ./<name>-rpcabg; none with --jsonl]")
@click.option("--jsonl", is_flag=True, help="Print a line of JSON for each frame, at once.")
@options.setting_options()
def command(source: str, out: Path | None, jsonl: bool, **flags: Any) -> None:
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
    out = out or (_default_out(source) if asks_for_files or not jsonl else None)
    # On a terminal, the bar and the lines would garble each other.
    no_bar = settings.quiet or (jsonl and sys.stdout.isatty())
    with finishing_on_signals() as signalled, console.progress_bar(no_bar) as progress:
        from rpcabg.jobs.live import run_live

        facts = run_live(
            source,
            out,
            settings,
            should_stop=lambda: signalled() or lines.is_closed,
            on_warning=_warn,
            on_frame=lines.write if jsonl else None,
            progress=progress,
        )
    if facts is None:
        _warn("stopped before the first frame; nothing was written")
    elif not settings.quiet:
        with suppress(BrokenPipeError):
            click.echo(_summary(facts, out), err=jsonl)
    _let_go_of_closed_pipes()


class _Lines:
    """A reader that leaves, as `head` does, ends the run in the normal way."""

    is_closed = False

    def write(self, summary: dict[str, Any]) -> None:
        try:
            click.echo(json.dumps(summary))
        except BrokenPipeError:
            self.is_closed = True
        except OSError as error:
            _let_go_of_closed_pipes()
            raise OutputError(f"stdout: {error.strerror}") from None


def _warn(warning: str) -> None:
    with suppress(OSError):  # a recording goes on when its terminal has gone
        console.warn([warning])


def _let_go_of_closed_pipes() -> None:
    """Or Python would complain at exit of what it could not flush."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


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
