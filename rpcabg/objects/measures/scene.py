"""Taking the camera's motion out of the objects' places and steps."""

import math

import numpy as np

from rpcabg.arrays import Shape, Transform
from rpcabg.motion import transforms as tf
from rpcabg.objects.frames import Rules, TrackedFrame
from rpcabg.objects.window import FIRST_FRAMES


class CameraPath:
    """Feed it the frames in order. The scene has the coordinates of its shot's first frame."""

    def __init__(self, shape: Shape) -> None:
        self._shape = shape
        self._pose: Transform | None = None
        self._to_scene: Transform | None = None

    def add(self, frame: TrackedFrame, pose: Transform | None) -> None:
        """`pose` leads to any coordinates that neighbouring frames share; None if still."""
        before, self._pose = self._pose, pose
        move = None if before is None or pose is None else tf.inverse(pose) @ before
        if frame.is_cut or (move is not None and not tf.is_plausible(move, self._shape)):
            self._to_scene = None
        elif move is not None:
            frame.camera_move = move
            so_far = np.eye(3) if self._to_scene is None else self._to_scene
            self._to_scene = so_far @ np.linalg.inv(move)
        frame.to_scene = self._to_scene


class Steps:
    """Fills in the `steps` and the `appeared` of each frame that has its objects."""

    def __init__(self, rules: Rules) -> None:
        self.places: dict[int, complex] = {}
        """Where each id was last seen, in the newest frame's pixels. Delete those that end."""
        self._sees_at_once, self._age = rules.is_sparse or rules.least_frames == 0, -1

    def add(self, frame: TrackedFrame) -> None:
        places, self._age = self.places, 0 if frame.is_cut else self._age + 1
        if frame.camera_move is not None and places:
            points = np.array([(z.real, z.imag) for z in places.values()])
            moved = tf.apply(frame.camera_move, points) @ (1, 1j)
            places.update(zip(places, moved.tolist(), strict=True))
        if self._age >= FIRST_FRAMES or self._sees_at_once:
            frame.appeared = {found.id for found in frame.objects} - places.keys()
        for found in frame.objects:
            place = complex(found.x, found.y)
            frame.steps[found.id], places[found.id] = place - places.get(found.id, place), place


def scene_places(frame: TrackedFrame) -> list[complex]:
    """Of its objects. What a long pan has put behind the first frame's camera is far away."""
    if frame.to_scene is None:
        return [complex(found.x, found.y) for found in frame.objects]
    points = np.array([(found.x, found.y, 1) for found in frame.objects]).reshape(-1, 3)
    x, y, w = frame.to_scene @ points.T
    return list(((x + 1j * y) / np.maximum(w, math.hypot(*frame.to_scene[2]) * 1e-3)).tolist())
