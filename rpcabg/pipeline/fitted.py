"""A view with its background: which transform and which sample belong to each of its frames."""

from dataclasses import dataclass
from typing import Any

from rpcabg.arrays import Planes, Transform
from rpcabg.background.fit import fit_background
from rpcabg.background.model import Background, Comparison
from rpcabg.background.samples import CameraPath, Hints, Originals
from rpcabg.masks.movement import by_motion_alone
from rpcabg.pipeline.clip.context import Context
from rpcabg.pipeline.view import Samples, View

# A frame whose position is a guess differs from the background everywhere a little.
UNALIGNED_SENSITIVITY = 0.3


@dataclass(frozen=True)
class FittedView:
    number: int
    view: View
    background: Background
    columns: dict[int, int]
    """Each sample's column, by its position in the clip."""

    @property
    def report(self) -> dict[str, Any]:
        return self.background.report

    def locate(self, frame: Planes, position: int, view: View) -> tuple[Transform | None, bool]:
        """The frame's transform to the canvas, and whether it is more than a guess.

        `view` is the frame's own, which at a seam is not this one.
        """
        if not view.moving:
            return None, True
        if view.track is None:
            return self.background.locate(frame, self.view.to_canvas)
        pose = view.track.pose(position)
        if position in self.columns and self.background.transforms is not None:
            return self.background.transforms[self.columns[position]], pose.aligned
        tracked = self.view.tracked(pose)
        return (self.background.refine(frame, tracked) if pose.aligned else tracked), pose.aligned

    def compare(
        self, frame: Planes, position: int, view: View, transform: Transform | None, aligned: bool
    ) -> Comparison:
        comparison = self.background.compare(
            frame,
            transform,
            own_motion=None if view.track is None else view.track.motion(position),
            column=self.columns.get(position),
            sensitivity=1.0 if aligned else UNALIGNED_SENSITIVITY,
        )
        if aligned or view.track is None or self.background.settings.mask == "raw":
            return comparison
        working = self.background.originals.grid.working
        return comparison._replace(evidence=by_motion_alone(view.track.motion(position), working))


def fit_view(
    number: int, view: View, samples: Samples, context: Context, hints: Hints
) -> FittedView:
    camera, track, positions = None, view.track, samples.positions
    if samples.transforms is not None and track is not None:
        parallax = track.pose(positions[-1]).parallax - track.pose(positions[0]).parallax
        motion = [track.motion(position) for position in positions]
        camera = CameraPath(samples.transforms, view.canvas, motion, parallax)
    elif samples.transforms is not None:
        camera = CameraPath(samples.transforms, view.canvas)
    originals = Originals(
        context.grid, context.clip.levels, samples.pictures, context.budget.picture_values
    )
    background = fit_background(
        samples.columns.pixels, camera, context.settings, originals, context.workers, hints
    )
    return FittedView(number, view, background, {at: j for j, at in enumerate(positions)})
