"""Methods by name. Nothing here imports a solver until it is asked for."""

from importlib import import_module
from importlib.metadata import entry_points
from typing import TYPE_CHECKING, cast

from rpcabg.errors import SettingsError
from rpcabg.settings.table import SOLVER_ENTRY_POINTS

if TYPE_CHECKING:
    from rpcabg.solvers.base import Solver

_CLASSES = {
    "tau": "tau.Tau",
    "block-sparse": "block_sparse.BlockSparse",
    "svdfree": "svdfree.SvdFree",
    "godec": "baselines.godec.GoDec",
    "pcp": "baselines.pcp.Pcp",
    "lbd": "baselines.lbd.Lbd",
    "decolor": "baselines.decolor.Decolor",
}


def load_solver(name: str) -> "type[Solver]":
    if name in _CLASSES:
        module, _, solver = _CLASSES[name].rpartition(".")
        return cast("type[Solver]", getattr(import_module(f"rpcabg.solvers.{module}"), solver))
    try:
        return cast("type[Solver]", entry_points(group=SOLVER_ENTRY_POINTS)[name].load())
    except Exception as error:
        raise SettingsError(f"method {name}: its package fails to load: {error}") from error
