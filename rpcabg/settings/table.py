"""Every setting, with its default, its allowed values and its help, in one table."""

from collections.abc import Mapping
from dataclasses import Field, dataclass, field, fields, replace
from fractions import Fraction
from typing import Any

from rpcabg.errors import SettingsError
from rpcabg.settings import values
from rpcabg.settings.areas import AREA_KEYS, parser_of
from rpcabg.settings.outputs import OUTPUTS, Output
from rpcabg.settings.values import Length, Seconds, choice, number, unless, whole

BUILT_IN_METHODS = {
    "tau": "tau.Tau",
    "block-sparse": "block_sparse.BlockSparse",
    "svdfree": "svdfree.SvdFree",
    "godec": "baselines.godec.GoDec",
    "pcp": "baselines.pcp.Pcp",
    "lbd": "baselines.lbd.Lbd",
    "decolor": "baselines.decolor.Decolor",
}
"""Each one's class in `rpcabg.solvers`."""
FILE_KEYS = ("roi", "ignore", "zone", "arena", "background")
SOLVER_ENTRY_POINTS = "rpcabg.solvers"
MOTION_MODELS = ("translation", "similarity", "affine", "projective")
EVERY_FRAME = 0
_AREA = "a box x,y,w,h, a circle x,y,r, a polygon x1,y1,x2,y2,... or an image's non-black part"


def method_name(value: object) -> str:
    try:
        return str(choice(*BUILT_IN_METHODS)(value))
    except ValueError:
        from importlib.metadata import entry_points

        added = sorted(entry_points(group=SOLVER_ENTRY_POINTS).names)
        return str(choice(*BUILT_IN_METHODS, *added)(value))


def _sample_count(value: object) -> int:
    return EVERY_FRAME if values.spelling(value) == "all" else int(whole(2, 30_000)(value))


def _setting(default: Any, parse: values.Parser, shown: str, text: str, unset: str = "") -> Any:
    """`unset` is the word that stands for None."""
    parser = unless(unset, parse) if unset else parse
    about = {"parse": parser, "shown": shown, "help": text, "unset": unset}
    return field(default=default, metadata=about)


def _one_of(default: str, *options: str, text: str) -> Any:
    return _setting(default, choice(*options), "|".join(options), text)


@dataclass(frozen=True)
class ModelSettings:
    """What shapes a background and its masks. None of these knows a file or the machine."""

    method: str = _setting(
        "tau",
        method_name,
        "|".join(BUILT_IN_METHODS),
        "tau is for general use, block-sparse for faint objects and grainy footage, and svdfree "
        "for speed. The others are baselines.",
    )
    lam: float | None = _setting(
        None,
        number(0),
        "X|auto",
        "The least difference from the background that counts as foreground, from 0 to 1.",
        "auto",
    )
    rank: int | None = _setting(
        None,
        whole(1),
        "K|auto",
        "The background's rank. A higher one follows more changes of light.",
        "auto",
    )
    kappa: float | None = _setting(
        None,
        values.share,
        "FRACTION|15%|auto",
        "The share of all values that may be foreground, as 0.15 or 15%, for svdfree and godec.",
        "auto",
    )
    iterations: int | None = _setting(
        None,
        whole(1),
        "N|auto",
        "The most iterations; auto stops when the fit no longer improves.",
        "auto",
    )
    tol: float = _setting(0.0, number(0), "X", "Stop once the relative squared error is this low.")
    init: str = _one_of(
        "still", "still", "leverage", "plain", text="The first guess of the background."
    )
    block: int | None = _setting(
        4,
        whole(1),
        "column|N",
        "What block-sparse treats as one block: a column, or a tile of N by N pixels.",
        "column",
    )
    motion: str = _one_of(
        "auto", "auto", "none", *MOTION_MODELS, text="How the camera moves; auto finds out."
    )
    light: str = _one_of(
        "fit",
        "fit",
        "even",
        "none",
        text="fit follows each frame's light; even only its brightness; none neither.",
    )
    mask: str = _one_of(
        "refined",
        "refined",
        "raw",
        text="refined is cleaned of specks, holes and shadows; raw is the S step's own.",
    )
    sensitivity: float = _setting(
        1.0, number(0, 100, above=True), "X", "Above 1 finds fainter objects, below 1 less clutter."
    )
    object_size: int | None = _setting(
        None,
        whole(1),
        "N",
        "On a plain background, find things up to N pixels across even if they never move.",
        "none",
    )

    @property
    def cleans_masks(self) -> bool:
        return self.mask == "refined"

    @property
    def motion_model(self) -> str:
        """The model to fit once the camera is known to move."""
        return "projective" if self.motion == "auto" else self.motion


@dataclass(frozen=True)
class Settings(ModelSettings):
    """Build one with `Settings().updated(...)`, which checks each value."""

    samples: int = _setting(
        64, _sample_count, "N|all", "How many frames each background is estimated from."
    )
    window: int = _setting(
        3000, whole(2), "N", "Estimate a new background after at most this many frames."
    )
    min_area: int = _setting(0, whole(0), "N", "Drop objects of fewer input pixels than this.")
    max_area: int | None = _setting(
        None, whole(1), "N", "Drop objects of more input pixels than this.", "none"
    )
    roi: tuple[str, ...] | None = _setting(
        None, parser_of("roi"), "AREA", f"Look only in this AREA: {_AREA}. Repeatable.", "none"
    )
    ignore: tuple[str, ...] | None = _setting(
        None, parser_of("ignore"), "AREA", "Never look in this AREA. Repeatable.", "none"
    )
    min_duration: int | Seconds | None = _setting(
        None,
        values.position,
        "TIME|auto",
        "An object must last this long: frames, or 0.3s. 0 keeps all.",
        "auto",
    )
    count: int | None = _setting(
        None,
        whole(1, 10_000),
        "N",
        "There are N objects, or N in each arena, which never leave.",
        "unknown",
    )
    event_gap: int | Seconds = _setting(
        Seconds(1.0), values.position, "TIME", "A pause up to this long does not end an event."
    )
    event_rest: int | Seconds | None = _setting(
        Seconds(30.0),
        values.position,
        "TIME|never",
        "An object that has not moved for this long holds no event open.",
        "never",
    )
    event_pad: int | Seconds = _setting(
        Seconds(0.0), values.position, "TIME", "Added before and after each event's clip."
    )
    line: tuple[str, ...] | None = _setting(
        None,
        parser_of("line"),
        "[NAME=]LINE",
        "Count what crosses the line x1,y1,x2,y2, by direction. Repeatable.",
        "none",
    )
    zone: tuple[str, ...] | None = _setting(
        None,
        parser_of("zone"),
        "[NAME=]AREA",
        "Measure each object's entries, time and distance in this AREA. Repeatable.",
        "none",
    )
    arena: tuple[str, ...] | None = _setting(
        None,
        parser_of("arena"),
        "[NAME=]AREA",
        "No id leaves this AREA. Repeatable; ROWSxCOLUMNS:x,y,w,h is a grid of them.",
        "none",
    )
    pixel_size: Length | None = _setting(
        None,
        values.length,
        "LENGTH|auto",
        "The width of a pixel, such as 0.5mm; auto is that of a calibrated stack.",
        "auto",
    )
    bin: int | Seconds | None = _setting(
        None, values.duration, "TIME", "Split zones.csv into spans of this length.", "none"
    )
    background: str | None = _setting(
        None,
        lambda name: str(name) or None,
        "FILE",
        "A picture, clip or result folder that shows the empty scene.",
        "none",
    )
    start: int | Seconds | None = _setting(
        None, values.position, "FRAME|TIME", "First frame: a number, 4.5s or 1:30.", "first"
    )
    end: int | Seconds | None = _setting(
        None, values.position, "FRAME|TIME", "Last frame, or the time to stop at.", "last"
    )
    channel: int | None = _setting(
        None, whole(1), "N", "The channel of a multi-channel stack, from 1.", "only"
    )
    plane: int | None = _setting(
        None, whole(1), "N", "The plane of a multi-plane stack, from 1.", "only"
    )
    position: int | None = _setting(
        None, whole(1), "N", "The position of a multi-position recording, from 1.", "only"
    )
    step: int = _setting(1, whole(1), "N", "Take every Nth frame.")
    scale: float = _setting(
        1.0, number(0, 1, above=True), "X", "Work on frames this much smaller; outputs keep size."
    )
    gray: bool = _setting(False, values.switch, "", "Ignore colour.")
    fps: Fraction | None = _setting(
        None, values.frame_rate, "X|auto", "Frame rate; auto is the input's own, else 25.", "auto"
    )
    outputs: tuple[str, ...] = _setting(
        tuple(OUTPUTS)[:3],
        values.choices(*OUTPUTS),
        "LIST",
        f"What to write, with commas between: {', '.join(OUTPUTS)}.",
    )
    format: str = _one_of(
        "mp4",
        "mp4",
        "png",
        "tiff",
        "stack",
        text="mp4 for videos, png or tiff for folders of lossless frames, stack for TIFF stacks.",
    )
    memory: int | None = _setting(
        None,
        values.byte_count,
        "SIZE|auto",
        "The most memory to use; auto is 1G, or more for large frames.",
        "auto",
    )
    threads: int | None = _setting(
        None, whole(1, 1024), "N|auto", "Threads for all the work; auto is one a core.", "auto"
    )
    overwrite: bool = _setting(False, values.switch, "", "Replace an existing result.")
    append: bool = _setting(False, values.switch, "", "For live: go on in an existing result.")
    wait: bool = _setting(
        False, values.switch, "", "For live: keep trying a source that is not there yet."
    )
    alerts: bool = _setting(
        False,
        values.switch,
        "",
        "For live: print a line of JSON as events start and end, at crossings and at outages.",
    )
    json: bool = _setting(
        False, values.switch, "", "For decompose: print the summary as one line of JSON."
    )
    strict: bool = _setting(
        False,
        values.switch,
        "",
        "Exit with code 3 if the run has a warning. The result is still written.",
    )
    quiet: bool = _setting(False, values.switch, "", "Print only warnings and errors.")

    @property
    def written(self) -> list[Output]:
        return [OUTPUTS[name] for name in self.outputs]

    @property
    def needs_outlines(self) -> bool:
        return not all(own.is_summary for own in self.written)

    def seconds_of(self, span: int | Seconds, rate: float) -> float:
        """`rate` is that of the frames which --step takes, whereas a `span` counts them all."""
        return span.value if isinstance(span, Seconds) else span / (rate * self.step)

    def updated(self, changes: Mapping[str, Any], source: str = "") -> "Settings":
        """Apply values by flag name. `source` goes before the name in messages."""
        parsed = {}
        for key, value in changes.items():
            setting = find_setting(key, source)
            try:
                parsed[setting.name] = setting.metadata["parse"](value)
            except ValueError as error:
                shown = repr(value)[:60]
                raise SettingsError(f"{source}{key_of(setting)}: {shown} {error}") from None
        return replace(self, **parsed)

    def as_mapping(self) -> dict[str, Any]:
        """Plain values by flag name, which `updated` reads back."""
        return {key: _plain(setting, getattr(self, setting.name)) for key, setting in TABLE.items()}


def key_of(setting: Field[Any]) -> str:
    return "lambda" if setting.name == "lam" else setting.name.replace("_", "-")


TABLE = {key_of(setting): setting for setting in fields(Settings)}
LIVE_KEYS = ("append", "wait", "alerts")
RUN_KEYS = tuple(key for key in TABLE if key not in (*LIVE_KEYS, "json"))
"""The flags of every command that decomposes."""


def find_setting(key: object, source: str = "") -> Field[Any]:
    name = values.spelling(key)
    name = "lambda" if name == "lam" else name
    if name == "on-alert":  # a config that runs programs would not be safe to share
        raise SettingsError(f"{source}on-alert can be given only on the command line of 'live'")
    if name not in TABLE:
        close = values.nearest(name, TABLE)
        hint = f"did you mean '{close}'?" if close else "'rpcabg config' lists them all"
        raise SettingsError(f"{source}unknown setting {str(key)[:60]!r}; {hint}")
    return TABLE[name]


def _plain(setting: Field[Any], value: Any) -> Any:
    if value is None:
        return setting.metadata["unset"]
    if setting.name == "samples" and value == EVERY_FRAME:
        return "all"
    if isinstance(value, Seconds | Fraction | Length):
        return str(value)
    if setting.name in AREA_KEYS and len(value) == 1:
        return value[0]
    return list(value) if isinstance(value, tuple) else value
