"""Flags that several commands share. The settings' flags are made from their table."""

import os
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import click

from rpcabg.settings.config import load_settings
from rpcabg.settings.table import AREA_KEYS, TABLE, Settings

Command = TypeVar("Command", bound=Callable[..., Any])
PATH = click.Path(path_type=Path, readable=False)


def example(*lines: str) -> str:
    return "\b\nExample:\n" + "\n".join(f"  {line}" for line in lines)


def out_option(text: str, required: bool = False) -> Callable[[Command], Command]:
    return click.option("-o", "--out", type=PATH, metavar="OUT", required=required, help=text)


def setting_options(
    keys: Iterable[str] = TABLE, *, defaults: Settings | None = None, config: bool = True
) -> Callable[[Command], Command]:
    """A flag that is not given stays None, so that it cannot beat a config file."""

    def decorate(command: Command) -> Command:
        shown = (defaults or Settings()).as_mapping()
        for key in reversed(list(keys)):
            name, about = TABLE[key].name, TABLE[key].metadata
            if about["shown"]:
                default = ",".join(shown[key]) if key == "outputs" else shown[key]
                text = f"{about['help']}  [default: {default}]"
                option = click.option(
                    f"--{key}", name, metavar=about["shown"], help=text, multiple=key in AREA_KEYS
                )
            else:
                flag = "--gray/--no-gray" if key == "gray" else f"--{key}"
                option = click.option(flag, name, is_flag=True, default=None, help=about["help"])
            command = option(command)
        if not config:
            return command
        text = "A YAML file or a preset's name; flags beat it."
        return click.option("--config", metavar="FILE|PRESET", help=text)(command)

    return decorate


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
