"""Settings from and to YAML, as people and their editors write it."""

import codecs
import json
from pathlib import Path
from typing import Any

import yaml

from rpcabg.errors import SettingsError
from rpcabg.settings.areas import AREA_KEYS
from rpcabg.settings.table import FILE_KEYS, TABLE, Settings, find_setting, key_of

MOST_BYTES = 64 * 1024
MOST_NESTING = 2
_NULLS = ("", "~", "null", "Null", "NULL")


def read_yaml(path: Path) -> dict[str, Any]:
    return _parse(_read(path), path)


def to_yaml(settings: Settings) -> str:
    lines = ["# Settings for rpcabg. Keys are the flags' names, and a flag beats this file."]
    for key, value in settings.as_mapping().items():
        about = TABLE[key].metadata
        allowed = f" [{about['shown']}]" if about["shown"] else ""
        line = yaml.safe_dump({key: value}, default_flow_style=False, width=10**6).rstrip()
        if isinstance(value, list):
            line = f"{key}: {json.dumps(value, ensure_ascii=False)}"
            line = line.replace('"', "") if key == "outputs" else line
        lines += ["", f"# {about['help']}{allowed}", line]
    return "\n".join(lines) + "\n"


def _read(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise SettingsError(f"{path}: {error.strerror}") from None
    if len(data) > MOST_BYTES:
        raise SettingsError(f"{path}: too large; a config may hold {MOST_BYTES // 1024} KiB")
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    # An old code page is harmless in a comment; `_parse` refuses it in a value.
    return data.decode(encoding, "replace").rstrip("\x1a").replace("\t", " ").replace("\xa0", " ")


def _parse(text: str, path: Path) -> dict[str, Any]:
    """Scalars stay text: YAML's own guesses would read 1:30 as 90 and 010 as 8."""
    try:
        _check_structure(text, path)
        documents = [node for node in yaml.compose_all(text, yaml.BaseLoader) if node.value]
    except SettingsError:
        raise
    except (yaml.YAMLError, ValueError, OverflowError) as error:  # as from the escape \UFFFFFFFF
        mark = getattr(error, "problem_mark", None)
        where = f"line {mark.line + 1}: " if mark else ""
        cause = getattr(error, "problem", None) or "it is not text"
        raise SettingsError(f"{path}: {where}not valid YAML: {cause}") from None
    if not documents:
        return {}
    if len(documents) > 1 or not isinstance(documents[0], yaml.MappingNode):
        raise SettingsError(f"{path}: expected one list of 'key: value' lines")
    stored: dict[str, Any] = {}
    keys = set()
    for key_node, node in documents[0].value:
        where = f"{path}: line {key_node.start_mark.line + 1}: "
        if not isinstance(key_node, yaml.ScalarNode):
            raise SettingsError(f"{where}a key must be a plain word")
        key = key_of(find_setting(key_node.value, where))
        if key in keys:
            raise SettingsError(f"{where}the key '{key}' is repeated")
        keys.add(key)
        is_list = isinstance(node, yaml.SequenceNode) and key in ("outputs", *AREA_KEYS)
        if not is_list and not isinstance(node, yaml.ScalarNode):
            raise SettingsError(f"{where}{key} takes a single value")
        value = [item.value for item in node.value] if is_list else node.value
        if "\ufffd" in str(value):
            raise SettingsError(f"{where}{key} is not UTF-8 text; save the file as UTF-8")
        is_quoted_name = key in FILE_KEYS and value and getattr(node, "style", None)
        if is_quoted_name or value not in _NULLS:
            stored[key] = value
    return stored


def _check_structure(text: str, path: Path) -> None:
    """Runs on the event stream, before any tree is built."""
    depth = 0
    for event in yaml.parse(text, yaml.BaseLoader):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        # In a list, a few bytes of aliases can stand for gigabytes.
        if isinstance(event, yaml.AliasEvent) and depth > 1:
            line = event.start_mark.line + 1 if event.start_mark else 1
            raise SettingsError(f"{path}: line {line}: a list may not hold an alias (*name)")
        if depth > MOST_NESTING:
            raise SettingsError(f"{path}: nested too deeply; the limit is {MOST_NESTING} levels")
