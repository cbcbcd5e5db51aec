"""Methods by name. A solver is imported only when it is asked for."""

from functools import cache
from importlib import import_module
from importlib.metadata import entry_points
from typing import cast

from rpcabg.errors import SettingsError
from rpcabg.settings.table import BUILT_IN_METHODS, SOLVER_ENTRY_POINTS, ModelSettings
from rpcabg.solvers.base import Solver, Traits


@cache
def load_solver(name: str) -> type[Solver]:
    if name in BUILT_IN_METHODS:
        module, _, solver = BUILT_IN_METHODS[name].rpartition(".")
        return cast(type[Solver], getattr(import_module(f"rpcabg.solvers.{module}"), solver))
    try:
        return cast(type[Solver], entry_points(group=SOLVER_ENTRY_POINTS)[name].load())
    except Exception as error:
        raise SettingsError(f"method {name}: its package fails to load: {error}") from error


def traits_of(name: str) -> Traits:
    return getattr(load_solver(name), "traits", Traits())


def given_kappa(settings: ModelSettings) -> float | None:
    """The user's κ, if the method has a use for it."""
    return settings.kappa if traits_of(settings.method).threshold == "kappa" else None


def is_threshold_given(settings: ModelSettings) -> bool:
    """Whether the user has set what enters S, by λ or by κ."""
    by_lambda = traits_of(settings.method).threshold == "lambda" and settings.lam is not None
    return by_lambda or given_kappa(settings) is not None
