"""How hot loops are compiled: once, cached on disk, and without the GIL.

Threads wait for each other whenever one returns to Python, as it does after any large NumPy
operation too. So a step that every frame takes is one kernel, which makes its own arrays.
"""

import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import intrinsic

from rpcabg.runtime.kernel_cache import KernelCache

# Inside kernels, plain numbers would widen everything to 64 bits, and Numba would compile a
# helper anew for each plain constant. These casts prevent both; to mypy they are any number.
f32: Any = np.float32
u8: Any = np.uint8
u64: Any = np.uint64
i16: Any = np.int16
i32: Any = np.int32
i64: Any = np.int64
flag: Any = np.bool_

Function = TypeVar("Function", bound=Callable[..., Any])

# Enough freedom to vectorise sums and comparisons. Fused multiply-add stays off, so that a
# residual has the same bits in every kernel that computes it.
_OPTIONS = {
    "nogil": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "nsz", "nnan", "ninf"},
}


def kernel(function: Function, **options: bool) -> Function:
    compiled = numba.njit(**_OPTIONS | options)(function)
    # It runs without a cache if neither the install nor the user's cache folder is writable.
    with suppress(RuntimeError, OSError):
        compiled._cache = KernelCache(function)
    return cast(Function, compiled)


def lean(function: Function) -> Function:
    """A kernel that is handed all its arrays, and so can do without counting their references.

    It compiles sooner, and threads that read one array do not contend for its count.
    """
    return kernel(function, _nrt=False)


def brief(function: Function) -> Function:
    """Lean, and it keeps the GIL: handing that over and getting it back would take longer."""
    return kernel(function, _nrt=False, nogil=False)


def helper(function: Function) -> Function:
    """Lean, and called by kernels only. Leaving out the Python entry point shortens compilation.

    LLVM always inlines it. A call would go to one copy of it on a first run, and to another, whose
    sums may round differently, from the cache.
    """
    options = {"no_cpython_wrapper": True, "_nrt": False, "forceinline": True}
    return cast(Function, numba.njit(**options, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """A step of one kernel, compiled only as part of it."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def _chooser(comparison: str) -> Any:
    """As `min` or `max` of two numbers, which Numba would compile anew for each pair of types."""

    def choose(typing: Any, first: Any, second: Any) -> Any:
        common = typing.unify_types(*map(numba.types.unliteral, (first, second)))

        def lower(context: Any, builder: Any, signature: Any, pair: Any) -> Any:
            if isinstance(common, numba.types.Float):
                compare = builder.fcmp_ordered
            else:
                compare = builder.icmp_signed if common.signed else builder.icmp_unsigned
            return builder.select(compare(comparison, *pair), *pair)

        return common(common, common), lower

    return intrinsic(choose)


lesser, greater = _chooser("<"), _chooser(">")


@lean
def load_kernels() -> None:
    """The first kernel of a process takes longest to load, whichever it is."""


def has_cache() -> bool:
    """False if there is no folder in which compiled kernels could be kept."""
    return isinstance(cast(Any, load_kernels)._cache, KernelCache)


@contextmanager
def on_first_compile(notify: Callable[[], None]) -> Iterator[None]:
    """Call `notify` once, if a kernel turns out to be missing from the cache."""
    pending = [notify]

    class Listener(event.Listener):
        def on_start(self, _: object) -> None:
            if pending:
                pending.pop()()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


@contextmanager
def compiling_beside(module: str) -> Iterator[None]:
    """If the cache turns out to be cold, run `module` in a second process to help fill it."""
    with ExitStack() as stack:

        def start() -> None:
            silent = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
            with suppress(OSError):  # it only saves time
                command = [sys.executable, "-P", "-m", module]
                process = stack.enter_context(subprocess.Popen(command, **cast(Any, silent)))
                stack.callback(process.kill)

        with on_first_compile(start):
            yield
