"""Settings from a user's config file or a shipped preset."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from rpcabg.errors import SettingsError
from rpcabg.settings import values
from rpcabg.settings.areas import AREA_KEYS, is_file, outlines_of, split_name
from rpcabg.settings.outputs import TABLE_OF
from rpcabg.settings.table import Settings


def presets() -> dict[str, Path]:
    """A wheel holds the presets inside the package; a checkout holds them beside it."""
    package = Path(__file__).parents[1]
    folder = package / "presets" if (package / "presets").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def load_settings(
    config: str | os.PathLike[str] | None,
    overrides: Mapping[str, Any],
    prefix: str = "",
    defaults: Settings | None = None,
) -> Settings:
    """An override beats the file, and the file beats the default."""
    settings = defaults or Settings()
    if config is not None:
        from rpcabg.settings.yaml_file import read_yaml  # only a config pays for loading YAML

        path = _locate(os.fspath(config))
        settings = settings.updated(read_yaml(path), f"{path}: ")
        settings = with_files(
            settings, lambda file: path.parent / file if _exists(path.parent / file) else file
        )
    settings = settings.updated(overrides, prefix)
    added = [table for key, table in TABLE_OF.items() if getattr(settings, key)]
    return settings.updated({"outputs": [*settings.outputs, *added]})


def named_files(settings: Settings) -> list[tuple[str, Path]]:
    """The files that a run reads besides its input, with their keys."""
    found = [
        (key, own.text)
        for key in AREA_KEYS
        for own in outlines_of(key, getattr(settings, key))
        if not own.numbers
    ]
    found += [("background", settings.background)] if settings.background else []
    return [(key, Path(name)) for key, name in found]


def with_files(settings: Settings, locate: Callable[[Path], Path]) -> Settings:
    """With each of the `named_files` where `locate` says it is."""

    def located(key: str, text: str) -> str:
        name, body = split_name(key, text)
        if not is_file(key, body):
            return text
        path = str(locate(Path(body)))
        return f"{name}={path}" if name or split_name(key, path)[1] != path else path

    changes: dict[str, Any] = {
        key: [located(key, text) for text in texts]
        for key in AREA_KEYS
        if (texts := getattr(settings, key))
    }
    if settings.background:
        changes["background"] = locate(Path(settings.background))
    return settings.updated(changes)


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:  # a name that is too long, for one
        return False


def _locate(name: str) -> Path:
    known = presets()
    if _exists(Path(name)) and not Path(name).is_dir():
        return Path(name)
    if values.spelling(name) in known:
        return known[values.spelling(name)]
    raise SettingsError(f"{name}: no such config file or preset ({', '.join(known)})")
