"""Areas and lines, all kept as text: image files, circles, rectangles, polygons and grids."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import partial
from itertools import pairwise, product
from numbers import Real
from typing import Any, NamedTuple

from rpcabg.settings.values import Parser

LARGEST_COORDINATE, MOST_ARENAS = 10**6, 10_000
NAMED_KEYS = ("line", "zone", "arena")
AREA_KEYS = ("roi", "ignore", *NAMED_KEYS)
FORMS = "a rectangle x,y,w,h, a circle x,y,r, or a polygon of three or more x,y"
_NUMBER = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)")
_ONLY_NUMBERS = re.compile(r"[-+\d.,;\s()\[\]]*")
_GRID = re.compile(r"\s*(\d{1,9})\s*[xX×]\s*(\d{1,9})\s*:(.*)", re.DOTALL)


class Outline(NamedTuple):
    """An area or a line. `numbers` are empty for an image, whose path is the `text`."""

    name: str
    text: str
    numbers: tuple[float, ...]

    @property
    def corners(self) -> list[tuple[float, float]]:
        """Of a rectangle or a polygon, on the centres of its outermost pixels."""
        if len(self.numbers) != 4:
            return list(zip(self.numbers[::2], self.numbers[1::2], strict=True))
        left, top, width, height = self.numbers
        right, bottom = left + width - 1, top + height - 1
        return [(left, top), (right, top), (right, bottom), (left, bottom)]


def parser_of(key: str) -> Parser:
    return partial(_parse, key)


def outlines_of(key: str, texts: Iterable[str] | None) -> list[Outline]:
    """Those without a name are numbered, and the cells of a grid are named like wells."""
    found: list[Outline] = []
    for number, text in enumerate(texts or (), 1):
        name, body = split_name(key, text)
        if key == "arena" and (grid := _GRID.fullmatch(body)):
            found += _cells(f"{name}-" * bool(name), int(grid[1]), int(grid[2]), grid[3])
        else:
            numbers = () if is_file(key, body) else _numbers(key, body)
            found.append(Outline(name or f"{key}{number}", body, numbers))
    return found


def split_name(key: str, text: str) -> tuple[str, str]:
    """A shape has no `=` in it, so its name may. With a file it is the other way round."""
    if key not in NAMED_KEYS or "=" not in text:
        return "", text
    name, _, body = text.rpartition("=")
    if is_file(key, body):
        name, _, body = text.partition("=")
    return name.strip(), body


def is_file(key: str, body: str) -> bool:
    """Mere numbers are never taken for a file's name, so that a slip in them can be explained."""
    is_shape = _ONLY_NUMBERS.fullmatch(body) and re.search("[,;]", body)
    return not (key == "line" or is_shape or (key == "arena" and _GRID.fullmatch(body)))


def _parse(key: str, value: Any) -> tuple[str, ...]:
    """One or a list. From Python, also numbers, pairs of numbers, or a mapping from names."""
    if isinstance(value, Mapping) and key in NAMED_KEYS:
        value = [f"{name}={_as_text(area)}" for name, area in value.items()]
    value = list(value) if _is_list(value) else value
    is_one = not _is_list(value) or _is_shape(value)
    texts = tuple(_as_text(area) for area in ([value] if is_one else value))
    outlines = outlines_of(key, texts)
    if not outlines or not all(own.text for own in outlines):
        raise ValueError(f"must name an image, or be {FORMS}")
    if not all(own.name.isprintable() for own in outlines):
        raise ValueError("has a name with a line break or a control character")
    ((name, times),) = Counter(own.name for own in outlines).most_common(1)
    if times > 1:
        raise ValueError(f"has the name {name[:40]!r} twice; write NAME= before each")
    return texts


def _numbers(key: str, body: str) -> tuple[float, ...]:
    parts = [part.strip() for part in body.split(",")]
    form = "x1,y1,x2,y2" if key == "line" else FORMS
    if slips := [part for part in parts if not _NUMBER.fullmatch(part)]:
        cause = f"{slips[0][:20]!r} in place of a number" if slips[0] else "a comma too many"
        raise ValueError(f"has {cause}; it must be {form}")
    numbers = tuple(map(float, parts))
    if max(map(abs, numbers)) > LARGEST_COORDINATE:
        raise ValueError(f"has a coordinate beyond {LARGEST_COORDINATE}")
    is_polygon = len(numbers) >= 6 and not len(numbers) % 2
    if not (len(numbers) == 4 or (key != "line" and (is_polygon or len(numbers) == 3))):
        raise ValueError(f"has {len(numbers)} numbers; it must be {form}")
    if key == "line" and numbers[:2] == numbers[2:]:
        raise ValueError("begins and ends at the same point")
    if key != "line" and not is_polygon and min(numbers[2:]) < 1:
        kind = (
            "rectangle x,y,w,h, whose width and height" if numbers[3:] else "circle x,y,r, whose r"
        )
        raise ValueError(f"is a {kind} must be 1 or more")
    return numbers


def _cells(prefix: str, rows: int, columns: int, box: str) -> list[Outline]:
    if len(numbers := _numbers("arena", box)) != 4:
        raise ValueError("is a grid, which must be ROWSxCOLUMNS:x,y,w,h")
    left, top, width, height = numbers
    if not (1 <= rows * columns <= MOST_ARENAS and rows <= height and columns <= width):
        raise ValueError(f"must have 1 to {MOST_ARENAS} cells, of a pixel or more each")
    xs, ys = (
        enumerate(pairwise([round(start + at * side / count) for at in range(count + 1)]))
        for start, side, count in ((left, width, columns), (top, height, rows))
    )
    return [
        Outline(f"{prefix}{_letters(row)}{column + 1}", box, (x, y, right - x, bottom - y))
        for (row, (y, bottom)), (column, (x, right)) in product(ys, xs)
    ]


def _letters(number: int) -> str:
    return (_letters(number // 26 - 1) if number >= 26 else "") + chr(ord("A") + number % 26)


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes)


def _is_shape(items: list[Any]) -> bool:
    def is_number(item: Any) -> bool:
        is_text = isinstance(item, str) and _NUMBER.fullmatch(item.strip())
        return isinstance(item, Real) or bool(is_text)

    return bool(items) and all(
        len(item) == 2 if _is_list(item) else is_number(item) for item in items
    )


def _as_text(area: Any) -> str:
    return ",".join(map(_as_text, area)) if _is_list(area) else str(area)
