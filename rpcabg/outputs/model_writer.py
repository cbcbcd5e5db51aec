"""Writing model.npz: backgrounds, transforms and S, a chunk of frames at a time.

The format is described in docs/outputs.md.
"""

import json
import zipfile
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace

import cv2
import numpy as np

from rpcabg.arrays import Array, Image
from rpcabg.matrix.planes import to_planes
from rpcabg.outputs.targets import Target
from rpcabg.outputs.writers import Writer
from rpcabg.pipeline.result import FrameResult, Layer
from rpcabg.solvers.registry import given_kappa

MODEL_FORMAT = 1
CHUNK_BYTES = 4 * 2**20
CHUNK_FRAMES = 1024
FIELD_SIZE = (16, 12)


class ModelWriter(Writer):
    def __init__(self, target: Target) -> None:
        form, self._kappa = target.form, given_kappa(target.settings)
        self._grid, self._levels, self._playback = form.grid, form.levels, form.playback
        self._archive = zipfile.ZipFile(target.path, "w", zipfile.ZIP_DEFLATED)
        self._pending: dict[str, list[Array]] = defaultdict(list)
        self._views = self._chunks = self._frames = self._bytes = 0
        self._put("format", np.array(MODEL_FORMAT))

    def prepare(self, result: FrameResult) -> dict[str, Array]:
        # S is taken against the background as it will be drawn from the file.
        parts = [_compact(part) for part in result.layers]
        image, background = (
            result.frame.image,
            replace(result, layers=parts, _background=None).background,
        )
        support = self._support(image, background, parts[0])
        appearances = [part.appearance for part in parts]
        return {
            "numbers": np.array([result.frame.number]),
            "times": np.array([result.frame.time]),
            "layers": np.array([len(parts)], np.uint8),
            "views": np.array([part.view.number for part in parts]),
            "shares": np.array([part.share for part in parts]),
            "transforms": np.array(
                [np.zeros((3, 3)) if k.transform is None else k.transform for k in appearances]
            ),
            "gains": np.array(
                [(appearance.light.gain, appearance.light.offset) for appearance in appearances]
            ),
            "fields": np.array([appearance.light.field for appearance in appearances], np.float16),
            "weights": np.concatenate([appearance.weights for appearance in appearances]),
            "support": np.packbits(support)[None],
            "values": image[support] - background[support],  # integers wrap, and wrap back
        }

    def write(self, result: FrameResult, prepared: dict[str, Array]) -> None:
        if result.view == self._views:
            plate = result.model.plate
            for name in ("mean", "basis", "picture"):
                self._put(f"view{result.view}_{name}", getattr(plate, name))
            self._views += 1
        for name, array in prepared.items():
            self._pending[name].append(array)
            self._bytes += array.nbytes
        self._frames += 1
        if self._bytes > CHUNK_BYTES or len(self._pending["numbers"]) == CHUNK_FRAMES:
            self._flush()

    def finish(self) -> None:
        self._flush()
        grid, levels, playback = self._grid, self._levels, self._playback
        info = {
            "frames": self._frames,
            "chunks": self._chunks,
            "sizes": [grid.full, grid.fine, grid.working],
            "levels": [levels.black, levels.white],
            "rate": str(playback.rate),
            "pixel_aspect": str(playback.pixel_aspect),
            "last_duration": playback.last_duration,
            "peak_rate": str(playback.stated_rate),
            "gamut": playback.gamut,
        }
        self._put("info", np.array(json.dumps(info)))
        self._archive.close()

    def close(self) -> None:
        with suppress(OSError, ValueError):
            self._archive.close()

    def _support(self, image: Image, background: Image, part: Layer) -> Array:
        """The solver's S step on the full-size residual. A given κ holds for each frame."""
        residual = (image.astype(np.float32) - background) / np.float32(255 * self._levels.step)
        if self._kappa is not None:
            sizes, count = np.abs(residual).ravel(), int(self._kappa * residual.size)
            support = np.zeros(sizes.size, bool)
            support[np.argpartition(-sizes, max(count - 1, 0))[:count]] = True
            return (support & (sizes > 0)).reshape(image.shape)
        support = part.view.background.masker.rule.shrink(to_planes(residual)) != 0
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


def _compact(part: Layer) -> Layer:
    light = part.appearance.light
    field = cv2.resize(light.field, FIELD_SIZE).astype(np.float16).astype(np.float32)
    return part._replace(appearance=part.appearance._replace(light=replace(light, field=field)))
