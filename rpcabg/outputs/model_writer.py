"""Writing model.npz: backgrounds, transforms and S, a chunk of frames at a time.

The format is described in docs/model-file.md.
"""

import json
import zipfile
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from rpcabg.arrays import Array, Image
from rpcabg.matrix import to_planes
from rpcabg.outputs.writers import Writer
from rpcabg.pipeline.context import Context
from rpcabg.pipeline.result import FrameResult, Layer
from rpcabg.settings import KAPPA_METHODS

MODEL_FORMAT = 1
CHUNK_BYTES = 4 * 2**20
CHUNK_FRAMES = 1024
FIELD_SIZE = (16, 12)


class ModelWriter(Writer):
    def __init__(self, path: Path, context: Context) -> None:
        self._context = context
        self._archive = zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED)
        self._pending: dict[str, list[Array]] = defaultdict(list)
        self._views = self._chunks = self._frames = self._bytes = 0
        self._put("format", np.array(MODEL_FORMAT))

    def prepare(self, result: FrameResult) -> dict[str, Array]:
        # S is taken against the background as it will be drawn from the file.
        layers = [_compact(layer) for layer in result.layers]
        image, background = (
            result.frame.image,
            replace(result, layers=layers, _background=None).background,
        )
        support = self._support(image, background, layers[0])
        looks = [layer.look for layer in layers]
        return {
            "numbers": np.array([result.frame.number]),
            "times": np.array([result.frame.time]),
            "layers": np.array([len(layers)], np.uint8),
            "views": np.array([layer.backdrop.number for layer in layers]),
            "shares": np.array([layer.share for layer in layers]),
            "transforms": np.array(
                [np.zeros((3, 3)) if k.transform is None else k.transform for k in looks]
            ),
            "gains": np.array([(look.light.gain, look.light.offset) for look in looks]),
            "fields": np.array([look.light.field for look in looks], np.float16),
            "weights": np.concatenate([look.weights for look in looks]),
            "support": np.packbits(support)[None],
            "values": image[support] - background[support],  # integers wrap, and wrap back
        }

    def write(self, result: FrameResult, prepared: dict[str, Array]) -> None:
        if result.view == self._views:
            scenery = result.layers[0].backdrop.scenery
            for name in ("mean", "basis", "picture"):
                self._put(f"view{result.view}_{name}", getattr(scenery, name))
            self._views += 1
        for name, part in prepared.items():
            self._pending[name].append(part)
            self._bytes += part.nbytes
        self._frames += 1
        if self._bytes > CHUNK_BYTES or len(self._pending["numbers"]) == CHUNK_FRAMES:
            self._flush()

    def finish(self) -> None:
        self._flush()
        clip, grid = self._context.clip, self._context.grid
        info = {
            "frames": self._frames,
            "chunks": self._chunks,
            "sizes": [grid.full, grid.fine, grid.working],
            "levels": [clip.levels.black, clip.levels.white],
            "rate": str(clip.playback.rate),
            "pixel_aspect": str(clip.playback.pixel_aspect),
            "last_duration": clip.playback.last_duration,
        }
        self._put("info", np.array(json.dumps(info)))
        self._archive.close()

    def close(self) -> None:
        with suppress(OSError, ValueError):
            self._archive.close()

    def _support(self, image: Image, background: Image, layer: Layer) -> Array:
        """The solver's S step on the full-size residual. A given κ holds for each frame."""
        settings, levels = self._context.settings, self._context.clip.levels
        residual = (image.astype(np.float32) - background) / np.float32(255 * levels.step)
        if settings.kappa is not None and settings.method in KAPPA_METHODS:
            sizes, count = np.abs(residual).ravel(), int(settings.kappa * residual.size)
            support = np.zeros(sizes.size, bool)
            support[np.argpartition(-sizes, max(count - 1, 0))[:count]] = True
            return (support & (sizes > 0)).reshape(image.shape)
        support = layer.backdrop.rule.shrink(to_planes(residual)) != 0
        return np.moveaxis(support, 0, -1).reshape(image.shape)

    def _flush(self) -> None:
        for name, parts in self._pending.items():
            self._put(f"chunk{self._chunks}_{name}", np.concatenate(parts))
        self._chunks += bool(self._pending)
        self._pending.clear()
        self._bytes = 0

    def _put(self, name: str, array: Array) -> None:
        with self._archive.open(f"{name}.npy", "w", force_zip64=True) as member:
            np.lib.format.write_array(member, array, allow_pickle=False)


def _compact(layer: Layer) -> Layer:
    light = layer.look.light
    field = cv2.resize(light.field, FIELD_SIZE).astype(np.float16).astype(np.float32)
    return layer._replace(look=replace(layer.look, light=replace(light, field=field)))
