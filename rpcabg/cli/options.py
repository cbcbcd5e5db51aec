"""Flags that several commands share. The settings' flags are made from their table."""

import os
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import click

from rpcabg.cli import completion, console, hints
from rpcabg.cli.help import WritingCommand
from rpcabg.settings.areas import AREA_KEYS
from rpcabg.settings.config import load_settings
from rpcabg.settings.table import RUN_KEYS, TABLE, Settings

Command = TypeVar("Command", bound=Callable[..., Any])
PATH = click.Path(path_type=Path, readable=False)
# A longer list of a flag's words goes into its text, where it does not widen the first column.
LONGEST_METAVAR = 12


def command(name: str, epilog: str) -> Callable[[Callable[..., None]], click.Command]:
    return click.command(name, cls=WritingCommand, epilog=epilog)


def example(*lines: str) -> str:
    return "\b\nExample:\n" + "\n".join(f"  {line}" for line in lines)


def out_option(
    text: str, required: bool = False, is_folder: bool = True
) -> Callable[[Command], Command]:
    def check(context: click.Context, _: click.Parameter, out: Path | None) -> Path | None:
        if out is not None and is_folder and not context.resilient_parsing:
            console.warn(hints.folder_named_like_a_file(out))
        return out

    return click.option(
        "-o", "--out", type=PATH, metavar="OUT", required=required, help=text, callback=check
    )


def setting_options(
    keys: Iterable[str] = RUN_KEYS, *, defaults: Settings | None = None, config: bool = True
) -> Callable[[Command], Command]:
    """A flag that is not given stays None, so that it cannot beat a config file."""

    def decorate(command: Command) -> Command:
        shown = (defaults or Settings()).as_mapping()
        for key in reversed(list(keys)):
            name, about = TABLE[key].name, TABLE[key].metadata
            if about["shown"]:
                metavar, text = _described(key, shown[key])
                option = click.option(
                    f"--{key}",
                    name,
                    metavar=metavar,
                    help=text,
                    multiple=key in AREA_KEYS,
                    shell_complete=completion.completer_of(key),
                )
            else:
                flag = "--gray/--no-gray" if key == "gray" else f"--{key}"
                option = click.option(flag, name, is_flag=True, default=None, help=about["help"])
            command = option(command)
        if not config:
            return command
        return click.option(
            "--config",
            metavar="FILE|PRESET",
            help="Read settings from a YAML file or a preset. Flags override them.",
            shell_complete=completion.complete_config,
        )(command)

    return decorate


def _described(key: str, default: Any) -> tuple[str, str]:
    """A flag's metavar and help text."""
    metavar, text = TABLE[key].metadata["shown"], TABLE[key].metadata["help"]
    words = completion.words_of(key)
    if len(metavar) > LONGEST_METAVAR and words == metavar.split("|"):
        metavar = "NAME"
        if not all(word in text for word in words):
            text += f" One of {', '.join(words)}."
    elif len(metavar) > LONGEST_METAVAR:
        metavar = metavar.partition("|")[0]
    default = ",".join(default) if key == "outputs" else default
    return metavar, text if default == "none" else f"{text}  [default: {default}]"


def given(flags: dict[str, Any]) -> dict[str, Any]:
    chosen = {name: value for name, value in flags.items() if value not in (None, ())}
    return chosen | {key: chosen[key][0] for key in AREA_KEYS if len(chosen.get(key, ())) == 1}


def settings_from(flags: dict[str, Any]) -> Settings:
    chosen = given(flags)
    return load_settings(chosen.pop("config", None), chosen, "--")


def shared_name(sources: Sequence[Path]) -> Path:
    """What to name a result after: the input, what the inputs' names share, or their folder."""
    first = sources[0]
    if len(sources) == 1 and os.path.lexists(first):
        return first
    stems = [re.split(r"[*?[%]", path.stem)[0] for path in sources]
    shared = os.path.commonprefix(stems)  # noqa: RUF071 - of letters, not of folders
    if shared := shared.rstrip("0123456789").rstrip("_-. "):
        return Path(f"{shared}.name")
    return next((folder for folder in first.parents if os.path.lexists(folder)), Path())


def default_out(source: Path, suffix: str = "rpcabg") -> Path:
    source = source.absolute() if source.name not in ("", "..") else source.resolve()
    return Path(f"{source.name if source.is_dir() else source.stem}-{suffix}")
