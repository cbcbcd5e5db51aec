"""A view is a stretch of frames that share one background and one canvas."""

from dataclasses import dataclass, field

from rpcabg.arrays import Image, Planes, Transform, spread
from rpcabg.background.camera import Camera, Still, Travelling
from rpcabg.background.model import Background
from rpcabg.errors import InputError
from rpcabg.matrix.columns import Columns
from rpcabg.matrix.planes import luma
from rpcabg.motion.features import Keyframe
from rpcabg.motion.transforms import inverse, warp

SEARCHED_POSES = 12


@dataclass(frozen=True)
class View:
    frames: range
    continues: bool = False
    """It shows the same scene as the view before, in a new window."""


@dataclass(frozen=True)
class Samples:
    positions: list[int]
    columns: Columns
    """In each frame's own view."""
    pictures: dict[int, Image]
    """Some of them at fine size, by column."""
    camera: Camera = field(default_factory=Still)

    def only(self, kept: list[int]) -> "Samples":
        """These columns, moved up within the same memory. This object is spent."""
        pixels = self.columns.pixels
        for new, old in enumerate(kept):
            pixels[new] = pixels[old]
        return Samples(
            [self.positions[old] for old in kept],
            Columns(pixels[: len(kept)], None, self.columns.workers),
            {new: self.pictures.pop(old) for new, old in enumerate(kept) if old in self.pictures},
        )


@dataclass(frozen=True)
class FittedView:
    number: int
    view: View
    background: Background
    columns: dict[int, int]
    """Each sample's column, by its position in the clip."""
    last_located: Transform | None = None
    """A stream's last frame that could be aligned."""

    def is_cut_from(self, before: "FittedView") -> bool:
        """A stream's new scene may be only another light, and a pan needs many views."""
        if self.number != before.number + 1 or not self.view.frames or self.view.continues:
            return False
        shots = [
            camera.path.pose(own.view.frames.start).shot
            for own in (before, self)
            if isinstance(camera := own.background.camera, Travelling)
        ]
        return not shots or shots[0] != shots[-1]

    def locate(
        self, planes: Planes, position: int, camera: Camera
    ) -> tuple[Transform | None, bool]:
        """A frame's transform to the canvas, and whether it is more than a guess.

        `camera` is that of the frame's own view. Where two windows fade, that is the later one.
        """
        background, own = self.background, self.background.camera
        if isinstance(own, Still):
            return None, True
        if isinstance(own, Travelling) and isinstance(camera, Travelling):
            pose = camera.path.pose(position)
            if position in self.columns:
                return own.transforms[self.columns[position]], pose.aligned
            tracked = own.tracked(pose)
            is_refined = pose.aligned and not background.is_quick
            return (background.refine(planes, tracked) if is_refined else tracked), pose.aligned
        transform, aligned = background.locate(planes, own.to_canvas)
        if aligned:
            return transform, True
        if not self.columns:
            return own.to_canvas if self.last_located is None else self.last_located, False
        earlier = (column for at, column in self.columns.items() if at <= position)
        return own.transforms[max(earlier, default=0)], False

    def search(self, planes: Planes) -> Transform | None:
        """The transform of a frame that comes by itself, with no path to say where it lies."""
        background, camera = self.background, self.background.camera
        if isinstance(camera, Still):
            return None
        transform, aligned = background.locate(planes, camera.to_canvas)
        if aligned and not isinstance(camera, Travelling):
            return transform
        frame, canvas, found = Keyframe(luma(planes)), luma(background.mean), []
        for pose in camera.transforms[sorted(spread(len(camera.transforms), SEARCHED_POSES))]:
            seen = Keyframe(warp(canvas, inverse(pose), frame.shape))
            if match := seen.match(frame, background.settings.motion_model):
                found.append((match.agreeing, pose @ match.transform))
        if not found:
            raise InputError("the frame cannot be aligned with the background")
        return background.refine(planes, max(found, key=lambda pair: pair[0])[1])
