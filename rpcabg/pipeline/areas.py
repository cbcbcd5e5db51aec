"""The user's areas and lines, on frames of a known size."""

from pathlib import Path

import numpy as np

from rpcabg.arrays import Mask, Shape
from rpcabg.errors import InputError, SettingsError
from rpcabg.media.images.files import read_image
from rpcabg.objects.measures.layout import Area, Layout, Line
from rpcabg.settings.areas import is_file, outlines_of
from rpcabg.settings.table import Settings
from rpcabg.settings.values import Length


def watched_area(settings: Settings, shape: Shape) -> Mask | None:
    """What --roi holds and --ignore does not; None if that is all."""
    if not (settings.roi or settings.ignore):
        return None
    watched = np.full(shape, 0 if settings.roi else 255, np.uint8)
    for key in ("roi", "ignore"):
        for area, text in zip(
            _areas(settings, key, shape), getattr(settings, key) or (), strict=True
        ):
            is_image = is_file(key, text)  # a black one is no slip: a script may pass it for all
            drawn = area.drawn(shape) if is_image else _inside(area, f"--{key}: {text[:60]}", shape)
            watched[drawn > 0] = 255 * (key == "roi")
    return watched


def layout_of(settings: Settings, shape: Shape, rate: float, pixel_aspect: float = 1.0) -> Layout:
    """`pixel_aspect` is a pixel's width over its height."""
    arenas, width = _areas(settings, "arena", shape), settings.pixel_size
    for arena in arenas:
        _inside(arena, f"--arena: {arena.name}", shape)
    seconds = settings.bin and settings.seconds_of(settings.bin, rate)
    if seconds and seconds * rate < 1 - 1e-6:
        raise SettingsError(f"--bin: {settings.bin} is shorter than the time between two frames")
    return Layout(
        1 / rate,
        [Line(own) for own in outlines_of("line", settings.line)],
        _areas(settings, "zone", shape),
        arenas,
        seconds or None,
        width or Length(1.0, "px"),
        width.value / pixel_aspect if width else 1.0,
    )


def check_in_sight(layout: Layout, shape: Shape) -> None:
    """For a still camera. A moving one may come to see what its first frame does not."""
    for line in layout.lines:
        _inside(line, f"--line: {line.name}", shape)
    for zone in layout.zones:
        _inside(zone, f"--zone: {zone.name}", shape)


def _areas(settings: Settings, key: str, shape: Shape) -> list[Area]:
    outlines = outlines_of(key, getattr(settings, key))
    return [Area(own, None if own.numbers else _read_area(own.text, shape)) for own in outlines]


def _inside(area: Area | Line, name: str, shape: Shape) -> Mask:
    if not (drawn := area.drawn(shape)).any():
        raise SettingsError(f"{name} lies outside the {shape[1]}x{shape[0]} frame")
    return drawn


def _read_area(path: str, shape: Shape) -> Mask:
    image = read_image(Path(path))
    if image.shape[:2] != shape:
        raise InputError(
            f"{path}: its size is {image.shape[1]}x{image.shape[0]}, "
            f"but the frames' is {shape[1]}x{shape[0]}"
        )
    brightness = image if image.ndim == 2 else image.max(axis=2)
    # Not plain `> 0`: a JPEG's black is only nearly black.
    return (brightness > brightness.max() / 8).view(np.uint8) * np.uint8(255)
