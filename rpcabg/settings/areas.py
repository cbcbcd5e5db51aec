"""The values of --roi and --ignore: image files, rectangles and polygons, all kept as text."""

import re
from collections.abc import Iterable
from numbers import Real
from typing import Any

LARGEST_COORDINATE = 10**6
_NUMBER = r"\s*[-+]?(\d+\.?\d*|\.\d+)\s*"


def parse_areas(value: Any) -> tuple[str, ...]:
    """One area or a list of them. From Python, a shape may be numbers or pairs of numbers."""
    value = list(value) if _is_list(value) else value
    is_one = not _is_list(value) or _is_shape(value)
    found = tuple(_as_text(area) for area in ([value] if is_one else value))
    if not found or not all(found):
        raise ValueError("must name an image, a rectangle x,y,w,h or a polygon")
    for area in found:
        corners_of(area)
    return found


def is_file(area: str) -> bool:
    return not re.fullmatch(rf"{_NUMBER}(,{_NUMBER})+", area)


def corners_of(area: str) -> list[tuple[float, float]] | None:
    """A shape's corners, on the centres of its outermost pixels. None for an image."""
    if is_file(area):
        return None
    numbers = [float(part) for part in area.split(",")]
    if max(map(abs, numbers)) > LARGEST_COORDINATE:
        raise ValueError(f"has a coordinate beyond {LARGEST_COORDINATE}")
    if len(numbers) == 4:
        left, top, width, height = numbers
        if min(width, height) < 1:
            raise ValueError("is a rectangle x,y,w,h, whose width and height must be 1 or more")
        right, bottom = left + width - 1, top + height - 1
        return [(left, top), (right, top), (right, bottom), (left, bottom)]
    if len(numbers) < 6 or len(numbers) % 2:
        raise ValueError("must be a rectangle x,y,w,h, or a polygon of three or more x,y")
    return list(zip(numbers[::2], numbers[1::2], strict=True))


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes)


def _is_shape(items: list[Any]) -> bool:
    def is_number(item: Any) -> bool:
        return isinstance(item, Real) or bool(isinstance(item, str) and re.fullmatch(_NUMBER, item))

    return bool(items) and all(
        len(item) == 2 if _is_list(item) else is_number(item) for item in items
    )


def _as_text(area: Any) -> str:
    return ",".join(map(_as_text, area)) if _is_list(area) else str(area)
