"""Parsers for setting values, as typed on a command line, in YAML or in Python.

Each takes text or a Python value and raises ValueError with what it expected.
"""

import difflib
import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

Parser = Callable[[Any], Any]
# Far past any real value, and small enough that arithmetic on them cannot overflow.
MOST_BYTES, LATEST_FRAME, LATEST_SECOND = 2**53, 10**15, 10**11


@dataclass(frozen=True)
class Seconds:
    """A position given as a time, not as a frame number."""

    value: float

    def __str__(self) -> str:
        return f"{self.value!r}s"


@dataclass(frozen=True)
class Length:
    value: float
    unit: str

    def __str__(self) -> str:
        return f"{self.value!r}{self.unit}"


def spelling(text: object) -> str:
    return str(text).strip().lower().replace("_", "-")


def nearest(word: str, options: Iterable[str]) -> str | None:
    return next(iter(difflib.get_close_matches(word, list(options), 1, 0.5)), None)


def _decimal(value: object) -> float:
    text = str(value).strip()
    if re.fullmatch(r"[-+]?\d*,\d+\s*[%a-zA-Z]*(-\d+)?", text):
        raise ValueError(f"has a decimal comma; write {text.replace(',', '.')}")
    try:
        parsed = float(text)
    except ValueError:
        parsed = math.nan
    if not math.isfinite(parsed):
        raise ValueError("is not a number")
    return parsed


def number(least: float, most: float = math.inf, *, above: bool = False) -> Parser:
    def parse(value: object) -> float:
        parsed = _decimal(value)
        if parsed < least or parsed > most or (above and parsed == least):
            upper = f" and at most {most:g}" if math.isfinite(most) else ""
            raise ValueError(f"must be {'above' if above else 'at least'} {least:g}{upper}")
        return parsed

    return parse


def whole(least: int, most: int = 10**9) -> Parser:
    def parse(value: object) -> int:
        parsed = _decimal(value)
        if not parsed.is_integer() or parsed < least:
            raise ValueError(f"must be a whole number, {least} or more")
        if parsed > most:
            raise ValueError(f"must be at most {most}")
        return int(parsed)

    return parse


def share(value: object) -> float:
    text = str(value).strip()
    parsed = _decimal(text[:-1]) / 100 if text.endswith("%") else _decimal(text)
    if not 0 <= parsed <= 1:
        raise ValueError("must be a fraction from 0 to 1, or a percentage such as 15%")
    return parsed


def unless(word: str, parser: Parser) -> Parser:
    """`word`, or nothing, gives None; anything else goes to `parser`."""
    return lambda value: None if value is None or spelling(value) == word else parser(value)


def choice(*options: str) -> Parser:
    def parse(value: object) -> str:
        for option in options:
            if spelling(value).replace("-", "") == spelling(option).replace("-", ""):
                return option
        raise ValueError(f"must be one of {', '.join(options)}")

    return parse


def choices(*options: str) -> Parser:
    def parse(value: object) -> tuple[str, ...]:
        words = value if isinstance(value, list | tuple) else str(value).split(",")
        try:
            chosen = {choice(*options)(word) for word in words if str(word).strip()}
        except ValueError:
            chosen = set()
        if not chosen:
            raise ValueError(f"must name some of {', '.join(options)}")
        return tuple(option for option in options if option in chosen)

    return parse


def switch(value: object) -> bool:
    if spelling(value) in ("true", "yes", "on", "1"):
        return True
    if spelling(value) in ("false", "no", "off", "0"):
        return False
    raise ValueError("must be true or false")


def byte_count(value: object) -> int:
    match = re.fullmatch(r"([\d.,]+)\s*([kmgt]?)(i?b)?", spelling(value))
    size = _decimal(match[1]) * 1024 ** " kmgt".index(match[2] or " ") if match else 0
    if not 1 <= size <= MOST_BYTES:
        raise ValueError("must be a size such as 512M or 2G")
    return int(size)


def position(value: object) -> int | Seconds:
    """A frame number (120), or a time (4.5s, 1:30, 01:02:03.5)."""
    if isinstance(value, Seconds):
        return value
    text = spelling(value)
    if text.isdecimal():
        return int(whole(0, LATEST_FRAME)(text))
    parts = text.removesuffix("s").split(":")
    if len(parts) > 3 or not all(re.fullmatch(r"[\d.,]+(e-\d+)?\s*", part) for part in parts):
        raise ValueError("must be a frame number such as 120, or a time such as 4.5s or 1:30")
    seconds = sum(_decimal(part) * 60**power for power, part in enumerate(reversed(parts)))
    if seconds > LATEST_SECOND:
        raise ValueError(f"must be at most {LATEST_SECOND}s")
    return Seconds(seconds)


def duration(value: object) -> int | Seconds:
    if (parsed := position(value)) in (0, Seconds(0.0)):
        raise ValueError("must be more than 0")
    return parsed


def length(value: object) -> Length:
    match = re.fullmatch(r"([\d.,]+(?:[eE][-+]?\d+)?) ?([^\d\s.,].{0,39})", str(value).strip())
    if not match or not match[2].isprintable():
        raise ValueError("must be a length with its unit, such as 0.5mm")
    return Length(number(0, 1e9, above=True)(match[1]), match[2])


def frame_rate(value: object) -> Fraction:
    top, slash, bottom = str(value).partition("/")
    positive = number(0, above=True)
    rate = Fraction(positive(top)) / Fraction(positive(bottom) if slash else 1)
    if not 1e-4 <= rate <= 1e4:
        raise ValueError("must be from 0.0001 to 10000")
    return rate.limit_denominator(100_000)
