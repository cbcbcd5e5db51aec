"""The tracks and the heat map, drawn on the background.

A camera that stays in place has one map, however long the clip. A cut or a long pan starts another.
"""

from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

import cv2
import numpy as np

from rpcabg.arrays import Image, Mask, Transform
from rpcabg.background.camera import Travelling
from rpcabg.matrix.levels import Levels
from rpcabg.media.images.files import to_rgb
from rpcabg.motion import transforms as tf
from rpcabg.objects.frames import TrackedFrame
from rpcabg.outputs.report.thumbnails import encode_jpeg
from rpcabg.outputs.report.videos import player_shape, resized
from rpcabg.pipeline.result import FrameResult
from rpcabg.pipeline.view import FittedView

# Taken in turn by id, here and in the player.
ID_COLOURS = (
    *((255, 255, 255), (255, 221, 0), (0, 229, 255), (105, 240, 90), (255, 145, 50)),
    *((190, 160, 255), (255, 110, 120), (90, 170, 255), (0, 220, 170)),
    *((215, 255, 150), (255, 190, 225), (200, 160, 90), (150, 200, 200), (235, 110, 255)),
    *((170, 190, 0), (255, 215, 165), (130, 130, 255), (40, 175, 70), (190, 240, 255)),
    *((255, 70, 50), (175, 175, 175), (0, 170, 190), (200, 130, 160), (150, 255, 200)),
)
# Those with the most foreground are kept.
MOST_MAPS = 24
# With more tracks than this, their ids would hide them.
MOST_LABELS = 40
# In the map's pixels: a track is drawn on only once its object has moved so far.
LEAST_STEP = 2
# Two backgrounds whose edges correlate so well show one scene from one place.
SAME_SCENE = 0.7
# How much of its brightness the background keeps under the drawings.
DIMMED = 0.6
HEAT_COLOURS = cv2.applyColorMap(
    np.linspace(60, 255, 256).astype(np.uint8)[None], cv2.COLORMAP_INFERNO
)[0, :, ::-1]


class SceneMap:
    def __init__(self, picture: Image, aspect: Fraction, first: int, is_fixed: bool) -> None:
        self.shape, self.is_fixed = picture.shape[:2], is_fixed
        self.first = self.last = first
        """Positions among the run's frames."""
        self.foreground, self.tracks = 0.0, 0
        self.start = self.end = 0.0
        size = player_shape(self.shape, aspect)
        self._to_map = tf.resizing(self.shape, size)
        self._newest = self._busiest = resized(picture, size)
        self._newest_foreground = self._busiest_foreground = 0.0
        self._counts, self._lines = np.zeros(size, np.int32), np.zeros((*size, 3), np.uint8)
        self._ends: dict[int, tuple[int, int]] = {}
        self._labels: list[tuple[int, tuple[int, int]]] = []

    def looks_like(self, picture: Image) -> bool:
        pair = (_edges(image) for image in (self._newest, resized(picture, self._counts.shape)))
        return bool(cv2.matchTemplate(*pair, cv2.TM_CCOEFF_NORMED)[0, 0] > SAME_SCENE)

    def add_view(self, picture: Image) -> None:
        """Of a day's backgrounds, the one in front of which most happened is drawn on."""
        self._newest, self._newest_foreground = resized(picture, self._counts.shape), 0.0

    def add_mask(self, mask: Mask, share: float, transform: Transform) -> None:
        self.foreground += share
        self._newest_foreground += share
        if self._newest_foreground > self._busiest_foreground:
            self._busiest, self._busiest_foreground = self._newest, self._newest_foreground
        size = self._counts.shape[::-1]
        if mask.shape == self.shape and np.array_equal(transform, np.eye(3)):
            placed = cv2.resize(mask, size, interpolation=cv2.INTER_NEAREST_EXACT)
        else:
            onto = self._to_map @ transform
            placed = cv2.warpPerspective(mask, onto, size, flags=cv2.INTER_NEAREST)
        left, top, width, height = cv2.boundingRect(placed)
        box = np.s_[top : top + height, left : left + width]
        self._counts[box] += placed[box] > 0

    def add_objects(self, position: int, frame: TrackedFrame, transform: Transform) -> None:
        self.last, self.end = position, frame.time
        if position == self.first:
            self.start = frame.time
        if frame.objects:
            centres = np.array([[(found.x, found.y) for found in frame.objects]])
            places = cv2.perspectiveTransform(centres, self._to_map @ transform)[0]
            for found, (x, y) in zip(frame.objects, places.tolist(), strict=True):
                self._extend_track(found.id, (round(x), round(y)))
        for ended in frame.ended:
            self._ends.pop(ended, None)

    def draw_tracks(self) -> Image:
        picture = cv2.convertScaleAbs(self._busiest, alpha=DIMMED)
        # Lines were drawn on black, so their brightness is how much of a pixel they cover.
        cover = self._lines.max(axis=2, keepdims=True) / np.float32(255)
        picture = (picture * (1 - cover) + self._lines).clip(0, 255).astype(np.uint8)
        for number, place in self._labels if self.tracks <= MOST_LABELS else ():
            _draw_label(picture, number, place)
        return np.asarray(picture)

    def draw_heat(self) -> tuple[Image, int]:
        """With the most frames in which one place was foreground. Colours follow the square root,
        so that a path taken once shows beside a place where someone stood."""
        peak = int(self._counts.max())
        level = np.sqrt(self._counts / np.float32(max(peak, 1)), dtype=np.float32)
        grey = to_rgb(cv2.cvtColor(self._busiest, cv2.COLOR_RGB2GRAY)) * np.float32(DIMMED)
        cover = np.where(level > 0, np.minimum(0.55 + level, np.float32(0.9)), 0)[..., None]
        colours = HEAT_COLOURS[(level * 255).astype(np.uint8)]
        return (grey * (1 - cover) + colours * cover).astype(np.uint8), peak

    def _extend_track(self, number: int, place: tuple[int, int]) -> None:
        colour, end = ID_COLOURS[number % len(ID_COLOURS)], self._ends.get(number)
        if end is None:
            self.tracks += 1
            self._labels += [(number, place)] * (self.tracks <= MOST_LABELS)
            cv2.circle(self._lines, place, 3, colour, cv2.FILLED, cv2.LINE_AA)
        elif abs(place[0] - end[0]) + abs(place[1] - end[1]) < LEAST_STEP:
            return
        else:
            cv2.line(self._lines, end, place, colour, 1, cv2.LINE_AA)
        self._ends[number] = place


class _Drawn(NamedTuple):
    foreground: float
    facts: dict[str, Any]
    jpegs: dict[str, bytes]


class SceneMaps:
    """Masks are added at once. Objects follow when they are settled, in the same order."""

    def __init__(self, levels: Levels, pixel_aspect: Fraction) -> None:
        self.count = 0
        self._levels, self._aspect = levels, pixel_aspect
        self._view: FittedView | None = None
        self._open: list[SceneMap] = []
        self._drawn: list[_Drawn] = []

    def add_mask(self, position: int, result: FrameResult) -> None:
        if (fitted := result.fitted) is not self._view:
            self._begin_view(position, fitted)
        if share := result.covered:
            self._open[-1].add_mask(result.mask_bytes, share, result.transform)

    def add_objects(self, position: int, frame: TrackedFrame, transform: Transform) -> None:
        if len(self._open) > 1 and position == self._open[1].first:
            self._draw(self._open.pop(0))
        self._open[0].add_objects(position, frame, transform)

    def save_pictures(self, save: Callable[[str, bytes], None]) -> list[dict[str, Any]]:
        """Returns the maps as the page takes them."""
        while self._open:
            self._draw(self._open.pop(0))
        for number, drawn in enumerate(self._drawn, 1):
            for kind, jpeg in drawn.jpegs.items():
                drawn.facts[kind] = f"{kind}{number:02d}.jpg"
                save(drawn.facts[kind], jpeg)
        return [drawn.facts for drawn in self._drawn]

    def _begin_view(self, position: int, fitted: FittedView) -> None:
        self._view, is_fixed = fitted, not isinstance(fitted.background.camera, Travelling)
        picture = to_rgb(self._levels.to_bytes(fitted.background.picture()))
        last = self._open[-1] if self._open else None
        may_join = last and last.is_fixed and is_fixed and last.shape == picture.shape[:2]
        if last and may_join and (fitted.view.continues or last.looks_like(picture)):
            last.add_view(picture)
        else:
            self._open.append(SceneMap(picture, self._aspect, position, is_fixed))

    def _draw(self, scene: SceneMap) -> None:
        self.count += 1
        heat, peak = scene.draw_heat()
        facts = {
            "view": self.count,
            "first": scene.first,
            "last": scene.last,
            "start": scene.start,
            "end": scene.end,
            "trackCount": scene.tracks,
            "peakFrames": peak,
            "size": heat.shape[1::-1],
        }
        jpegs = {"tracks": encode_jpeg(scene.draw_tracks()), "heat": encode_jpeg(heat)}
        self._drawn.append(_Drawn(scene.foreground, facts, jpegs))
        if len(self._drawn) > MOST_MAPS:
            self._drawn.remove(min(self._drawn, key=lambda drawn: drawn.foreground))


def _edges(picture: Image) -> Image:
    grey = cv2.pyrDown(cv2.cvtColor(picture, cv2.COLOR_RGB2GRAY))
    return np.asarray(cv2.Laplacian(cv2.pyrDown(grey), cv2.CV_32F))


def _draw_label(picture: Image, number: int, place: tuple[int, int]) -> None:
    text, font, size = str(number), cv2.FONT_HERSHEY_SIMPLEX, 0.3 + picture.shape[1] / 3000
    (width, height), _ = cv2.getTextSize(text, font, size, 1)
    x = int(np.clip(place[0] + 5, 2, picture.shape[1] - width - 3))
    y = int(np.clip(place[1] - 5, height + 2, picture.shape[0] - 3))
    colour = ID_COLOURS[number % len(ID_COLOURS)]
    cv2.rectangle(picture, (x - 2, y - height - 1), (x + width + 1, y + 2), colour, cv2.FILLED)
    cv2.putText(picture, text, (x, y), font, size, (0, 0, 0), 1, cv2.LINE_AA)
