"""Progress and warnings on stderr, results on stdout."""

import errno
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import click

from rpcabg.errors import OutputError
from rpcabg.runtime.parallel import available_cores
from rpcabg.settings.table import Settings


@contextmanager
def progress_bar(quiet: bool, unit: str = "frame") -> Iterator[Callable[[int, int], None]]:
    """Shows the rate and the time left, on a terminal only."""
    from rpcabg.runtime.jit import on_first_compile

    if quiet or not sys.stderr.isatty():
        with nullcontext() if quiet else on_first_compile(_announce_compiling):
            yield lambda done, total: None
        return
    from tqdm import tqdm

    with tqdm(unit=unit, leave=False, dynamic_ncols=True) as bar:

        def advance(done: int, total: int) -> None:
            bar.total = total
            bar.set_description_str("" if done else "preparing", refresh=not done)
            bar.update(done - bar.n)

        with on_first_compile(
            lambda: _announce_compiling(lambda line: bar.write(line, sys.stderr))
        ):
            yield advance


def quick_first_run(settings: Settings) -> AbstractContextManager[None]:
    """A second process helps to compile, if there is a core and memory to spare for it."""
    from rpcabg.runtime.jit import compiling_beside, has_cache

    spare = (settings.threads or available_cores()) > 1 and settings.memory is None
    wanted = spare and settings.cleans_masks and has_cache()
    return compiling_beside("rpcabg.pipeline.precompile") if wanted else nullcontext()


def say(line: str, err: bool = False) -> bool:
    """False if the reader has gone, as `head` does. That is no failure of the run."""
    try:
        click.echo(line, err=err)
    except OSError as error:
        _let_go_of_closed_pipes()
        # Windows calls a closed pipe an invalid argument.
        if (
            error.errno == errno.EPIPE
            or (error.errno, sys.platform) == (errno.EINVAL, "win32")
            or err
        ):
            return False
        raise OutputError(f"stdout: {error.strerror}") from None
    return True


def _let_go_of_closed_pipes() -> None:
    """Or Python would complain at exit of what it could not flush."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        say(f"warning: {' '.join(warning.splitlines())}", err=True)


def describe_result(out: Path, record: dict[str, Any], has_compiled: bool = False) -> None:
    settings, seconds, frames = record["settings"], record["timings"]["total"], record["frames"]
    camera = "still camera" if settings["motion"] == "none" else f"{settings['motion']} motion"
    speed = "with compiling" if has_compiled else f"{frames / seconds:.0f} frames/s"
    say(
        f"{frames} frames of {record['width']}x{record['height']} in {seconds:.1f} s "
        f"({speed}): {settings['method']}, {camera}"
    )
    found = record["foreground"]
    say(
        f"Foreground in {found['frames']} of {frames} frames, {found['share']:.2%} of all pixels"
        if found["frames"]
        else "No foreground was found"
    )
    for line in totals_of(record):
        say(line)
    list_files(out, record)


def totals_of(facts: dict[str, Any]) -> list[str]:
    """Nothing if the run has not tracked."""
    if "objects" not in facts:
        return []
    lines = facts.get("crossings", {}).items()
    return [
        f"{facts['objects']} object(s) in {facts['events']} event(s)",
        *(f"{name}: {own['forward']} forward, {own['backward']} backward" for name, own in lines),
    ]


def list_files(out: Path, record: dict[str, Any]) -> None:
    paths = record["files"]["patterns"] + record["files"]["names"]
    entries = dict.fromkeys("".join(path.partition("/")[:2]) for path in paths)
    say(f"Wrote {out}\n  {'  '.join(entries)}")
    if "report.html" in entries:
        say(f"To see the result, open {out / 'report.html'} in a browser")


def _announce_compiling(write: Callable[[str], None] | None = None) -> None:
    from rpcabg.runtime.jit import has_cache

    later = (
        "later runs reuse them"
        if has_cache()
        else "set NUMBA_CACHE_DIR to a writable folder to keep them"
    )
    line = f"Compiling kernels for this machine; {later}."
    write(line) if write else click.echo(line, err=True)
