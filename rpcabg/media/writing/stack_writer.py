"""Frames to one TIFF that ImageJ opens as a time series.

ImageJ's own layout is used: uncompressed frames back to back, and their number in the first page's
description. It needs no offset but the first, so it goes past TIFF's 4 GiB, and the length can be
filled in at the end.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from rpcabg.arrays import Array
from rpcabg.errors import OutputError
from rpcabg.media.source import PixelSize, ShownAs

# Kept free in the first description, so that the final one fits in its place.
DESCRIPTION_ROOM = 2048


class StackWriter:
    def __init__(
        self, path: Path, interval: float, pixel_size: PixelSize | None, shown_as: ShownAs
    ) -> None:
        """`interval` is the seconds from one frame to the next."""
        import tifffile

        self._path, self._tiff = path, tifffile.TiffWriter(path, imagej=True)
        self._interval, self._frames, self._channels = interval, 0, 1
        self._resolution = [1 / side for side, _ in pixel_size] if pixel_size else None
        units = dict.fromkeys(unit for _, unit in pixel_size or ())
        self._facts = dict(zip(("unit", "yunit"), units, strict=False))
        self._facts |= dict(shown_as.facts)
        self._is_inverted = shown_as.is_inverted

    def write(self, image: Array) -> None:
        """(h, w) or (h, w, channels). ImageJ has colour pixels in 8 bits only; deeper ones are
        stored as its channels."""
        is_rgb = image.ndim == 3 and image.dtype == np.uint8
        if image.ndim == 3 and not is_rgb:
            image, self._channels = np.moveaxis(image, 2, 0), image.shape[2]
        is_inverted = self._is_inverted and image.ndim == 2
        if is_inverted:  # a float image is a residual
            image = -image if image.dtype.kind == "f" else ~image
        with self._writing():
            self._tiff.write(
                np.ascontiguousarray(image),
                contiguous=True,
                photometric="rgb" if is_rgb else "miniswhite" if is_inverted else "minisblack",
                resolution=self._resolution,
                metadata={"room": "." * DESCRIPTION_ROOM},
            )
        self._frames += 1

    def finish(self) -> None:
        facts = {"ImageJ": "1.11a", "images": self._frames * self._channels, **self._facts}
        if self._channels > 1:
            facts |= {"channels": self._channels, "mode": "composite"}
        facts |= {"frames": self._frames, "hyperstack": "true", "finterval": self._interval}
        with self._writing(), _truncating():
            if self._frames:
                self._tiff.overwrite_description("".join(f"{k}={v}\n" for k, v in facts.items()))
            self._tiff.close()

    def abort(self) -> None:
        with suppress(OSError, ValueError), _truncating():
            self._tiff.close()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            # NumPy reports a short write by its byte counts alone.
            cause = error.strerror or "the disk is full, or allows no file this large"
            raise OutputError(f"{self._path}: {cause}") from None


@contextmanager
def _truncating() -> Iterator[None]:
    """Past 4 GiB only the first page gets a directory, as in ImageJ's own files. That is meant."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*truncating ImageJ file")
        yield
