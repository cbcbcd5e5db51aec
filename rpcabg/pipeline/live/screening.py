"""What one frame of a stream says about its background, which may be out of date."""

from typing import NamedTuple

import cv2

from rpcabg.arrays import Mask, Planes
from rpcabg.background.camera import Shaking
from rpcabg.background.model import Background
from rpcabg.background.rendering import box_of
from rpcabg.masks.ownership import LEAST_LEAD, outline_lead
from rpcabg.masks.regions import AREA, find_regions
from rpcabg.masks.texture import fine_detail, has_new_texture, is_bare
from rpcabg.motion import transforms as tf
from rpcabg.pipeline.engine import Detection

# A region with less of a lead for its outline may be light.
OUTLINED = 0.25
# A lamp has come on if the light's field spans this factor.
UNEVEN = 1.5
# The scene has changed if this share of a 4×4 grid has this share marked.
CHANGED_CELLS, CHANGED_SHARE = 0.8, 0.3
# So it has if the light differs by this factor: the noise that was learned no longer holds.
MOST_GAIN = 2.5
# A camera that has moved by this share of the frame shows a new view.
TURN = 0.12


class Screened(NamedTuple):
    detection: Detection
    """Its mask is without ghosts and light."""
    background: Background
    marked: Mask
    """All that differs from the background."""
    unoutlined: int
    """How many of those pixels are in regions without an outline of their own."""

    def is_another_scene(self) -> bool:
        shape, (transform, light, _) = self.marked.shape, self.detection.comparison.appearance
        if not 1 / MOST_GAIN < light.level < MOST_GAIN or not self.detection.aligned:
            return True
        if transform is not None and isinstance(camera := self.background.camera, Shaking):
            moved = tf.distance(transform, camera.to_canvas, shape)
            if moved > TURN * max(shape):
                return True
        if cv2.countNonZero(self.marked) < CHANGED_CELLS * CHANGED_SHARE * self.marked.size:
            return False
        cells = cv2.resize(self.marked, (4, 4), interpolation=cv2.INTER_AREA)
        return bool((cells > 255 * CHANGED_SHARE).mean() >= CHANGED_CELLS)

    def is_widely_marked(self) -> bool:
        """Enough for a change of scene to go on, though not for one to begin."""
        return bool(cv2.countNonZero(self.marked) > CHANGED_SHARE * self.marked.size)

    def is_unevenly_lit(self) -> bool:
        field = self.detection.comparison.appearance.light.field
        return bool(field.max() > UNEVEN * field.min())

    def may_be_light(self) -> bool:
        """Most of what is marked still shows the scene's texture, or the scene has none there."""
        frame, expected, marked = self.on_canvas()
        detail, usual = fine_detail(frame), fine_detail(expected)
        is_same = is_bare(detail, usual, 9) | ~has_new_texture(detail, usual, 9)
        return bool(is_same[marked > 0].sum() >= cv2.countNonZero(marked) / 2)

    def planes_on_canvas(self) -> Planes:
        planes, transform = self.detection.planes, self.detection.comparison.appearance.transform
        return (
            planes
            if transform is None
            else tf.warp_planes(planes, transform, self.background.canvas)
        )

    def on_canvas(self) -> tuple[Planes, Planes, Mask]:
        """The frame with its light taken off, its column of L, and what is marked."""
        (transform, _, _), _, unlit, expected, _ = self.detection.comparison
        if transform is None:
            return unlit, expected, self.marked
        canvas, mean = self.background.canvas, self.background.mean
        box, frame, column = box_of(transform, self.marked.shape, canvas), mean.copy(), mean.copy()
        box.of(frame)[:], box.of(column)[:] = unlit, expected
        marked = cv2.warpPerspective(self.marked, transform, canvas[::-1], flags=cv2.INTER_NEAREST)
        return frame, column, marked


def screen(detection: Detection, background: Background, light_changes: bool) -> Screened:
    """Drops ghosts; and while the light changes, all else that brings no outline."""
    marked = detection.mask
    if not background.masker.cleans or not cv2.hasNonZero(marked):
        return Screened(detection, background, marked, 0)
    regions = find_regions(marked.copy())
    lead = outline_lead(regions, detection.planes, detection.behind())
    unoutlined = int(regions.table[lead < OUTLINED, AREA].sum())
    objects = regions.without(lead < (OUTLINED if light_changes else -LEAST_LEAD)).mask
    return Screened(detection._replace(mask=objects), background, marked, unoutlined)
