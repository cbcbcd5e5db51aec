"""Methods by name. Nothing here imports a solver until it is asked for."""

from importlib import import_module
from importlib.metadata import entry_points
from typing import TYPE_CHECKING, cast

from rpcabg.errors import SettingsError
from rpcabg.settings.table import BUILT_IN_METHODS, SOLVER_ENTRY_POINTS

if TYPE_CHECKING:
    from rpcabg.solvers.base import Solver

_CLASSES = dict(
    zip(
        BUILT_IN_METHODS,
        ("Tau", "BlockSparse", "SvdFree", "GoDec", "Pcp", "Lbd", "Decolor"),
        strict=True,
    )
)


def load_solver(name: str) -> "type[Solver]":
    if name in _CLASSES:
        module = import_module(f"rpcabg.solvers.{name.replace('-', '_')}")
        return cast("type[Solver]", getattr(module, _CLASSES[name]))
    try:
        return cast("type[Solver]", entry_points(group=SOLVER_ENTRY_POINTS)[name].load())
    except Exception as error:
        raise SettingsError(f"method {name}: its package fails to load: {error}") from error
