"""The size of a TIFF's pixels and the time between its frames, as its metadata states them."""

import math
import re
from contextlib import closing, suppress
from fractions import Fraction
from typing import Any
from xml.etree.ElementTree import Element

from rpcabg.media.images.files import reading
from rpcabg.media.images.sets import ome_root
from rpcabg.media.images.tiff import MINISWHITE, orientation_of, value_line
from rpcabg.media.source import PixelSize, ShownAs, Source
from rpcabg.settings.values import Length

_SECONDS = {"ns": 1e-9, "us": 1e-6, "usec": 1e-6, "ms": 1e-3, "msec": 1e-3, "s": 1, "sec": 1}
_SECONDS |= {"min": 60, "h": 3600, "hr": 3600, "d": 86400}
_SECONDS |= {"millisecond": 1e-3, "second": 1, "minute": 60, "hour": 3600, "day": 86400}
_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}
_METRES = {"pm": 1e-12, "\\u00C5": 1e-10, "nm": 1e-9, "um": 1e-6, "micron": 1e-6, "microns": 1e-6}
_METRES |= {"mm": 1e-3, "cm": 1e-2, "inch": 0.0254, "m": 1.0}


def calibrate(source: Source, file: Any, position: int = 0) -> None:
    """What is not stated, or is no number, stays unknown. The file is closed afterwards."""
    file.filehandle.open()
    with closing(file), reading(f"{source.name}: its metadata cannot be read"):
        images = ome_root(file.ome_metadata).findall(".//{*}TiffData/..")
        image = images[position] if position < len(images) else Element("Pixels")
        summary = (file.micromanager_metadata or {}).get("Summary")
        stated = image, file.imagej_metadata or {}, summary
        with suppress(ValueError, TypeError, ZeroDivisionError):
            size = _pixel_size(file.pages.first.tags, *stated)
            size = size[::-1] if size and orientation_of(file.pages.first) > 4 else size
            source.pixel_size = size if all(1e-9 < x < 1e9 for x, _ in size or ()) else None
        source.shown_as = _shown_as(file)
        with suppress(ValueError, TypeError):
            interval, unit = _interval(*stated)
            seconds = _SECONDS.get(
                name := as_ascii(unit).lower(), _SECONDS.get(name.rstrip("s"), 0)
            )
            if interval and not seconds:
                source.warn(f"its time unit {unit!r} is unknown; --fps sets the frame rate")
            elif 1e-9 <= interval * seconds < 1e9:
                source.rate = 1 / Fraction(f"{interval * seconds:.9g}")


def in_one_unit(size: PixelSize) -> tuple[Length | None, float]:
    """A pixel's width, and its width over its height. None if the units are no lengths."""
    (width, unit), (height, other) = size
    if unit.lower() in ("pixel", "pixels", "px") or (unit != other and {unit, other} - {*_METRES}):
        return None, 1.0
    shown = re.sub(r"\\u([0-9A-Fa-f]{4})", lambda code: chr(int(code[1], 16)), unit)
    aspect = width * _METRES.get(unit, 1) / (height * _METRES.get(other, 1))
    return Length(float(f"{width:.9g}"), shown), aspect


def _pixel_size(tags: Any, image: Element, imagej: Any, summary: Any) -> PixelSize | None:
    if "PhysicalSizeX" in image.attrib:
        x, y = (f"PhysicalSize{a if f'PhysicalSize{a}' in image.attrib else 'X'}" for a in "XY")
        return [(float(image.attrib[k]), as_ascii(image.get(f"{k}Unit", "um"))) for k in (x, y)]
    if summary:  # Micro-Manager's resolution tags say 1 cm if it has not been calibrated
        own = tags.valueof("MicroManagerMetadata", {}).get("PixelSizeUm")
        return [(float(own or summary.get("PixelSize_um")), "um")] * 2
    # As ImageJ reads them: 72 dpi is no calibration, and its microns may be stored as centimetres.
    tagged = _RESOLUTION_UNITS.get(tags.valueof("ResolutionUnit"))
    unit = imagej.get("unit") or tagged
    sides = [b / a for a, b in (tags.valueof(f"{axis}Resolution", (1, 1)) for axis in "XY")]
    if not unit or (tagged == "inch" and math.isclose(sides[0], 1 / 72)):
        return None
    factor = 1e4 if (tagged, unit) == ("cm", "um") else 1
    units = map(as_ascii, (unit, imagej.get("yunit", unit)))
    return [(side * factor, own) for side, own in zip(sides, units, strict=True)]


def _shown_as(file: Any) -> ShownAs:
    """A straight line from stored to shown values is applied as the file is read."""
    stated, page = file.imagej_metadata or {}, file.pages.first
    keys = ["vunit"] if value_line(page) else ["vunit", "cf", *(f"c{n}" for n in range(9))]
    keys += ["xorigin", "yorigin", "inverty"] * (orientation_of(page) == 1)
    is_inverted = page.photometric == MINISWHITE and page.bitspersample in (8, 16)
    facts = tuple((key, as_ascii(stated[key], 32)) for key in keys if key in stated)
    return ShownAs(facts, is_inverted and page.dtype.kind == "u" and not value_line(page))


def _interval(image: Element, imagej: Any, summary: Any) -> tuple[float, str]:
    if stated := float(image.get("TimeIncrement", 0)):
        return stated, image.get("TimeIncrementUnit", "s")
    planes = image.findall("{*}Plane[@DeltaT][@TheC='0'][@TheZ='0']")
    if len(times := {int(own.get("TheT", 0)): float(own.attrib["DeltaT"]) for own in planes}) > 1:
        first, last = min(times), max(times)
        return (times[last] - times[first]) / (last - first), planes[0].get("DeltaTUnit", "s")
    if summary:
        return float(summary.get("Interval_ms", 0)), "ms"
    return float(imagej.get("finterval", 0)), imagej.get("tunit", "s")


def as_ascii(unit: object, most: int = 16) -> str:
    """As ImageJ's header needs it."""
    text = " ".join(str(unit).split()).replace("\\u00B5", "u").replace("µ", "u").replace("μ", "u")
    return "".join(
        letter if letter.isascii() else f"\\u{ord(letter):04X}" for letter in text[:most]
    )
