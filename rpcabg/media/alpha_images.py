"""Still images with an alpha channel, which is not premultiplied."""

from pathlib import Path

import cv2

from rpcabg.arrays import Array
from rpcabg.errors import OutputError


def write_rgba(path: Path, image: Array) -> None:
    """(h, w, 4) as PNG or TIFF, by the suffix."""
    if path.suffix != ".png":
        import tifffile

        tifffile.imwrite(
            path, image, photometric="rgb", extrasamples=["unassalpha"], compression="zlib"
        )
        return
    encoded, content = cv2.imencode(".png", cv2.cvtColor(image, cv2.COLOR_RGBA2BGRA))
    if not encoded:
        raise OutputError(f"{path}: cannot be encoded")
    path.write_bytes(content.tobytes())
