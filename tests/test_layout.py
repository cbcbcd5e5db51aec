"""Imports point only down the list in docs/development.md."""

import ast
import re
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
MODULES = sorted(path for path in (ROOT / "rpcabg").rglob("*.py") if path.name != "__main__.py")
ARRAYS_ONLY = ("objects", "background", "solvers", "masks", "motion")


def layers():
    table = (ROOT / "docs/development.md").read_text(encoding="utf-8").split("## Layout")[1]
    rows = [line.split("|")[1] for line in table.splitlines() if line.startswith("| `")]
    ranks = {name: at for at, row in enumerate(rows) for name in re.findall(r"`(\w+)", row)}
    return ranks | {"__init__": -1}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def layer_of(path):
    return path.relative_to(ROOT / "rpcabg").parts[0].removesuffix(".py")


def test_imports_point_only_down():
    rank = layers()
    upward = [
        (path.name, name)
        for path in MODULES
        for name in imports(path)
        if name.startswith("rpcabg.") and rank[name.split(".")[1]] < rank[layer_of(path)]
    ]
    assert upward == []


@pytest.mark.parametrize("layer", ARRAYS_ONLY)
def test_the_model_knows_no_files_and_no_clock(layer):
    names = [name for path in MODULES if layer_of(path) == layer for name in imports(path)]
    outside = ("rpcabg.media", "rpcabg.runtime.progress", "pathlib", "os", "time", "click")
    assert names and [name for name in names if name.startswith(outside)] == []


def test_no_folder_is_crowded():
    assert max(Counter(path.parent for path in MODULES).values()) <= 20
