"""Reading model.npz back into frames: L, moved by τ⁻¹, plus S."""

import json
import math
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from functools import lru_cache
from pathlib import Path

import numpy as np

from rpcabg.arrays import Array, Image
from rpcabg.background.grid import Grid
from rpcabg.background.light import Light
from rpcabg.background.rendering import Appearance, Plate, blend, draw
from rpcabg.errors import InputError
from rpcabg.matrix.levels import Levels
from rpcabg.media.frame import Frame, Gamut
from rpcabg.media.source import MOST_PIXELS, check_size
from rpcabg.media.writing.encoder import Playback
from rpcabg.outputs.model_writer import MODEL_FORMAT

LARGEST_ARRAY = MOST_PIXELS * 64


class ModelReader:
    def __init__(self, path: Path) -> None:
        self._path = path
        if not path.is_file():
            raise InputError(f"{path}: no such file")
        self._plate = lru_cache(2)(self._read_plate)
        with self._checked():
            self._archive = zipfile.ZipFile(path)
            if (version := int(self._get("format"))) > MODEL_FORMAT:
                raise InputError(
                    f"{path}: has format version {version}, newer than the {MODEL_FORMAT} "
                    "this rpcabg reads; upgrade rpcabg"
                )
            info = json.loads(str(self._get("info")))
            self.count, self._chunks = int(info["frames"]), int(info["chunks"])
            self._grid = Grid(*((int(height), int(width)) for height, width in info["sizes"]))
            for shape in (self._grid.full, self._grid.working):
                check_size(path, shape)
            black, white = info["levels"]
            self.levels = Levels(float(black), float(white), self._plate(0).picture.dtype)
            rate, aspect = _ratio(info["rate"]), _ratio(info["pixel_aspect"])
            last = info["last_duration"]
            peak_rate = _ratio(info["peak_rate"]) if "peak_rate" in info else Fraction(0)
            gamut = Gamut(*bytes(list(info["gamut"]))) if info.get("gamut") else None
            self.playback = Playback(
                rate, aspect, None if last is None else float(last), peak_rate, gamut
            )
            spans = (self.count, self.levels.white - self.levels.black, 1 if last is None else last)
            if not all(0 < span < math.inf for span in spans) or min(self._grid.working) < 1:
                raise ValueError("its description holds an impossible number")

    def __iter__(self) -> Iterator[Frame]:
        index, numbers = 0, set()
        with self._checked():
            for chunk in range(self._chunks):
                for number, time, image in self._read_chunk(chunk):
                    if number < 0 or number in numbers:
                        raise ValueError(f"frame number {number} is impossible or repeated")
                    numbers.add(number)
                    yield Frame(index, number, self._path.name, time, image)
                    index += 1
            if index != self.count:
                raise ValueError("frames are missing")

    def close(self) -> None:
        self._archive.close()

    def _read_chunk(self, chunk: int) -> Iterator[tuple[int, float, Image]]:
        def part(name: str) -> Array:
            return self._get(f"chunk{chunk}_{name}")

        layers = zip(*map(part, ("views", "shares", "transforms", "gains", "fields")), strict=True)
        frames = zip(*map(part, ("numbers", "times", "layers", "support")), strict=True)
        weights, values = part("weights"), part("values")
        for number, time, count, bits in frames:
            images, shares = [], []
            for view, share, transform, gains, field in (next(layers) for _ in range(count)):
                plate = self._plate(int(view))
                own, weights = np.split(weights, [len(plate.basis)])
                if gains.shape != (2, len(plate.mean)) or field.ndim != 2:
                    raise ValueError("the light has the wrong shape")
                light = Light(gains[0], gains[1], field.astype(np.float32))
                appearance = Appearance(transform if transform.any() else None, light, own)
                images.append(draw(plate, appearance, self._grid, self.levels))
                shares.append(float(share))
            if count not in (1, 2) or not math.isclose(sum(shares), 1, abs_tol=1e-3):
                raise ValueError("a frame's backgrounds do not add up")
            image = blend(images, shares)
            if bits.size != -(-image.size // 8):
                raise ValueError("S does not fit the frame")
            support = np.unpackbits(bits, count=image.size).view(bool).reshape(image.shape)
            own, values = np.split(values, [np.count_nonzero(support)])
            if own.dtype != image.dtype or own.shape != (np.count_nonzero(support),):
                raise ValueError("S does not fit the frame")
            image[support] += own
            yield int(number), float(time), image
        if len(weights) or len(values) or next(layers, None):
            raise ValueError("it holds values that belong to no frame")

    def _read_plate(self, view: int) -> Plate:
        mean, basis, picture = (self._get(f"view{view}_{n}") for n in ("mean", "basis", "picture"))
        # The drawing kernel trusts these shapes.
        if mean.ndim != 3 or picture.shape[2:] != {1: (), 3: (3,)}[len(mean)]:
            raise ValueError("a background has the wrong shape")
        if basis.size and basis.shape[1:] != mean.shape:
            raise ValueError("a background has the wrong shape")
        if mean.dtype != np.uint8 or picture.dtype not in (np.uint8, np.uint16, np.float32):
            raise ValueError("a background has the wrong type")
        return Plate(mean, basis, picture)

    def _get(self, name: str) -> Array:
        """The size that an array claims is checked before any memory is taken for it."""
        with self._archive.open(f"{name}.npy") as member:
            np.lib.format.read_magic(member)
            shape, _, dtype = np.lib.format.read_array_header_1_0(member)
            stored = self._archive.getinfo(f"{name}.npy").file_size
            if not math.prod(shape) * dtype.itemsize == stored - member.tell() <= LARGEST_ARRAY:
                raise ValueError(f"{name} has an impossible size")
            member.seek(0)
            array = np.lib.format.read_array(member, allow_pickle=False)
        if array.dtype.kind == "f" and not np.isfinite(array).all():
            raise ValueError(f"{name} holds NaN or infinite values")
        return array

    @contextmanager
    def _checked(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception as error:  # zip, zlib, NumPy, JSON and OpenCV each have their own
            cause = str(error).strip().partition("\n")[0][:80] or type(error).__name__
            raise InputError(f"{self._path}: damaged, or not a model file ({cause})") from None


def _ratio(text: str) -> Fraction:
    """Fraction alone would also take "1e999999999", and hours to work it out."""
    if not re.fullmatch(r"[1-9]\d{0,17}(/[1-9]\d{0,17})?", text):
        raise ValueError(f"{text!r} is no ratio")
    return Fraction(text)
