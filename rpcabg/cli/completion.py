"""Shell completion. Click completes commands and flags; the settings' values come from here."""

import os
from collections.abc import Callable, Iterable

import click
from click.shell_completion import (
    CompletionItem,
    FishComplete,
    add_completion_class,
    shell_complete,
)

from rpcabg.errors import SettingsError
from rpcabg.settings.config import presets
from rpcabg.settings.outputs import OUTPUTS
from rpcabg.settings.table import FILE_KEYS, TABLE

VARIABLE = "_RPCABG_COMPLETE"

Completer = Callable[[click.Context, click.Parameter, str], list[CompletionItem]]


class _Fish(FishComplete):
    """Click's script cuts an answer at every comma, and not only after its type."""

    source_template = FishComplete.source_template.replace('split ","', 'split --max 1 ","')


def answer_shell(group: click.Group) -> bool:
    """Whether a shell has asked, for its script or for the words that fit."""
    if not (request := os.environ.get(VARIABLE)):
        return False
    add_completion_class(_Fish)
    if shell_complete(group, {}, "rpcabg", VARIABLE, request):
        raise SettingsError(f"{VARIABLE}: must be bash_source, zsh_source or fish_source")
    return True


def words_of(key: str) -> list[str]:
    """The words that a setting takes, beside any numbers."""
    shown = TABLE[key].metadata["shown"].split("|")
    return [word for word in shown if word.islower()]


def completer_of(key: str) -> Completer:
    def complete(_: click.Context, __: click.Parameter, begun: str) -> list[CompletionItem]:
        if key in FILE_KEYS:
            return [CompletionItem(begun, type="file")]
        if key == "outputs":
            chosen = begun.split(",")[:-1]
            lists = (",".join([*chosen, name]) for name in OUTPUTS if name not in chosen)
            return _starting_with(begun, lists)
        return _starting_with(begun, words_of(key))

    return complete


def complete_config(_: click.Context, __: click.Parameter, begun: str) -> list[CompletionItem]:
    """A shell offers either words or files, so presets come first once their name is begun."""
    named = _starting_with(begun, presets()) if begun else []
    return named or [CompletionItem(begun, type="file")]


def complete_file(_: click.Context, __: click.Parameter, begun: str) -> list[CompletionItem]:
    return [CompletionItem(begun, type="file")]


def _starting_with(begun: str, words: Iterable[str]) -> list[CompletionItem]:
    return [CompletionItem(word) for word in words if word.startswith(begun)]
