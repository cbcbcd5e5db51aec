"""The failures a user can cause or mend. Each message is one line: the file, then the cause."""

from collections.abc import Sequence


class RpcabgError(Exception):
    """Base of every expected failure."""

    exit_code = 1


class InputError(RpcabgError):
    """The footage, truth or model file cannot be used."""


class OtherSceneError(InputError):
    """A given background does not show the samples' scene. Whoever knows the files names them."""


class OutputError(RpcabgError):
    """A result cannot be written."""


class SettingsError(RpcabgError, ValueError):
    """An option or a config value is wrong."""

    exit_code = 2


class WarnedError(RpcabgError):
    """A strict run has warnings. Its result has been written all the same."""

    exit_code = 3


def check_strictly(is_strict: bool, warnings: Sequence[str]) -> None:
    if is_strict and warnings:
        raise WarnedError(f"strict is set, and the run has {len(warnings)} warning(s)")


def describe(error: BaseException) -> str:
    """Any exception as one line."""
    if isinstance(error, RpcabgError):
        text = str(error)
    elif isinstance(error, OSError):
        cause = error.strerror or str(error)
        text = f"{error.filename}: {cause}" if error.filename else cause
    elif isinstance(error, MemoryError):
        text = "out of memory; lower --memory or --scale"
    else:
        text = f"unexpected {type(error).__name__}: {error}"
    return " ".join(text.strip().splitlines())
