"""Split a video into background, foreground and masks by approximated robust PCA."""

from typing import TYPE_CHECKING, Any

from rpcabg.errors import RpcabgError
from rpcabg.version import __version__

if TYPE_CHECKING:
    from rpcabg.api import Subtractor, decompose, fit_background, link, measure, solve, track

__all__ = [
    "RpcabgError",
    "Subtractor",
    "__version__",
    "decompose",
    "fit_background",
    "link",
    "measure",
    "solve",
    "track",
]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the command line starts without Numba and OpenCV.
    if name in __all__:
        from rpcabg import api

        return getattr(api, name)
    raise AttributeError(f"module 'rpcabg' has no attribute {name!r}")


def __dir__() -> list[str]:
    # `help(rpcabg)` and tab completion list what `dir` does.
    return sorted({*globals(), *__all__})
