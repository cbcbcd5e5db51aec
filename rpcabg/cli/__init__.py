"""The command line. Commands import their work when they run, so that --help starts at once."""

import gc
import io
import os
import sys
from typing import NoReturn

import click

from rpcabg.cli import (
    align,
    batch,
    config,
    decompose,
    demo,
    evaluate,
    live,
    measure,
    reconstruct,
    sweep,
)
from rpcabg.cli.completion import answer_shell
from rpcabg.cli.help import CommandList
from rpcabg.cli.options import example
from rpcabg.errors import RpcabgError, describe
from rpcabg.media.streams.address import scrubbed
from rpcabg.runtime.heap import share_one_heap
from rpcabg.runtime.interrupts import unwind_on_signals
from rpcabg.version import __version__

INTERRUPTED = 130


@click.group(
    cls=CommandList,
    commands=[
        m.command
        for m in (
            decompose,
            live,
            measure,
            demo,
            evaluate,
            batch,
            sweep,
            align,
            reconstruct,
            config,
        )
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog=example("rpcabg demo", "rpcabg decompose in.mp4 -o result"),
    invoke_without_command=True,
)
@click.version_option(__version__, prog_name="rpcabg")
@click.pass_context
def group(context: click.Context) -> None:
    """Split a video into a clean background, the moving foreground and masks."""
    if context.invoked_subcommand is None:
        click.echo(context.get_help())


def main() -> NoReturn:
    unwind_on_signals()
    share_one_heap()
    # The work is shared out by our own threads; BLAS would only start idle ones.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # Importing Numba makes so many objects that collecting among them, now and at exit, takes
    # a tenth of a short run.
    gc.set_threshold(50_000)
    code = run(sys.argv[1:])
    gc.freeze()
    sys.exit(code)


def run(arguments: list[str]) -> int:
    """Returns the exit code. Whatever goes wrong becomes one line on stderr."""

    def fail(message: str, code: int) -> int:
        click.echo(f"error: {scrubbed(message, arguments)}", err=True)
        return code

    try:
        if answer_shell(group):
            return 0
        with group.make_context("rpcabg", list(arguments)) as context:
            group.invoke(context)
    except click.exceptions.Exit as done:
        return done.exit_code
    except click.ClickException as error:
        return fail(" ".join(error.format_message().split()), error.exit_code)
    except KeyboardInterrupt:
        return fail("interrupted", INTERRUPTED)
    except Exception as error:
        if os.environ.get("RPCABG_TRACEBACK"):
            raise
        return fail(describe(error), error.exit_code if isinstance(error, RpcabgError) else 1)
    return 0
