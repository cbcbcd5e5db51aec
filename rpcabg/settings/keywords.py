"""The settings as Python keywords: typed for editors, and listed for `help()`."""

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, TypedDict, TypeVar

from rpcabg.settings.table import Settings, find_setting, key_of

Function = TypeVar("Function", bound=Callable[..., Any])
Auto = Literal["auto"]
File = str | os.PathLike[str] | None
Areas = File | Sequence[Any] | Mapping[str, Any]


class MeasureKeywords(TypedDict, total=False):
    line: Areas
    zone: Areas
    arena: Areas
    pixel_size: str | None
    bin: int | str | None
    count: int | None
    event_gap: int | str
    event_rest: int | str | None
    strict: bool


MEASURE_KEYS = tuple(
    name.replace("_", "-") for name in MeasureKeywords.__annotations__ if name != "strict"
)


class LinkKeywords(MeasureKeywords, total=False):
    min_area: int
    max_area: int | None
    roi: Areas
    ignore: Areas
    min_duration: int | str | None
    fps: float | str | None


class StreamKeywords(LinkKeywords, total=False):
    method: str
    lam: float | Auto | None
    rank: int | Auto | None
    kappa: float | str | None
    iterations: int | Auto | None
    tol: float
    init: Literal["still", "leverage", "plain"]
    block: int | Literal["column"] | None
    motion: Literal["auto", "none", "translation", "similarity", "affine", "projective"]
    light: Literal["fit", "even", "none"]
    mask: Literal["refined", "raw"]
    sensitivity: float
    object_size: int | None
    samples: int | Literal["all"]
    window: int
    event_pad: int | str
    background: File
    scale: float
    gray: bool
    threads: int | Auto | None
    # A config file may hold these, so they are accepted. The API writes and prints nothing.
    outputs: str | Sequence[str]
    format: Literal["mp4", "png", "tiff", "stack"]
    overwrite: bool
    append: bool
    wait: bool
    alerts: bool
    json: bool
    quiet: bool


class Keywords(StreamKeywords, total=False):
    start: int | str | None
    end: int | str | None
    step: int
    channel: int | None
    plane: int | None
    position: int | None
    memory: int | str | None


def with_keywords(keywords: type) -> Callable[[Function], Function]:
    """Spells a function's last parameter, `**options`, out in its signature and its docstring."""

    def decorate(function: Function) -> Function:
        signature, defaults = inspect.signature(function), Settings().as_mapping()
        parameters, lines = list(signature.parameters.values())[:-1], []
        for name in keywords.__annotations__:
            setting = find_setting(name)
            default = defaults[key_of(setting)]
            parameters.append(
                inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)
            )
            lines.append(f"    {name}: {setting.metadata['help']}")
        function.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        function.__doc__ = "\n".join([inspect.getdoc(function) or "", "", "Keywords:", *lines])
        return function

    return decorate
