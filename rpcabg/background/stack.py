"""The samples laid over each other on the canvas, as the solver will see them."""

from dataclasses import dataclass, replace

import numpy as np

from rpcabg.arrays import Array, Mask, Planes
from rpcabg.background.camera import Camera, Still, Travelling
from rpcabg.background.light import cell_means, fit_light
from rpcabg.background.model import RIM
from rpcabg.masks.movement import Movement, motion_in
from rpcabg.masks.noise import Expected
from rpcabg.masks.shapes import unit_of
from rpcabg.matrix.columns import Columns
from rpcabg.matrix.planes import as_bytes
from rpcabg.motion import transforms as tf
from rpcabg.motion.alignment import Alignment
from rpcabg.runtime.parallel import Workers
from rpcabg.settings.table import ModelSettings
from rpcabg.solvers.base import LowRank, Sparse
from rpcabg.solvers.loop import first_rule

# In working pixels, at the worst corner of the canvas: the move at which τ counts as settled.
SETTLED_MOVE = 0.75


@dataclass(frozen=True)
class Stack:
    raw: Columns
    """A∘τ as it was filmed."""
    data: Columns
    """A∘τ with each sample's light taken off."""
    boxes: list[tf.Box]
    """The part of the canvas that each sample covers."""
    unit: float
    rule: Sparse
    """The method's S step."""
    alignment: Alignment | None = None
    is_evenly_lit: bool = False
    """The light of a sample is a gain and an offset, with no field."""
    by_groups: bool = False
    """The method decides by groups of pixels."""
    motion: Array | None = None
    """(n, h, w) uint8: what moves on its own in each sample of a travelling camera."""
    movement: Movement | None = None
    lingering: Array | None = None
    """(n, h, w): the entries that show an object which stayed long enough to be in the median."""
    shows_gusts: bool = True
    """The samples span enough frames to tell restless scenery from an object's path."""


def stack_samples(
    frames: Array, camera: Camera, settings: ModelSettings, workers: Workers
) -> Stack:
    """`frames` is (n, channels, h, w) uint8."""
    shape = frames.shape[2], frames.shape[3]
    if isinstance(camera, Still):
        raw = Columns(frames, None, workers)
        boxes = [tf.Box(0, 0, *shape[::-1])] * len(raw)
        return Stack(raw, raw, boxes, unit_of(shape), first_rule(raw, settings))
    alignment = Alignment(
        list(frames),
        camera.transforms,
        camera.canvas,
        settings.motion_model,
        workers,
        SETTLED_MOVE,
        RIM,
    )
    raw = alignment.columns
    boxes = [tf.footprint(t, shape).within(camera.canvas) for t in camera.transforms]
    stack = Stack(raw, raw, boxes, unit_of(shape), first_rule(raw, settings), alignment)
    if not isinstance(camera, Travelling) or not camera.path.own_motion:
        return stack
    motion = np.zeros((len(raw), *raw.shape), np.uint8)
    for j, (box, own) in enumerate(
        zip(boxes, map(camera.path.motion, camera.positions), strict=True)
    ):
        assert own is not None
        box.of(motion[j])[:] = motion_in(own, shape, camera.transforms[j], box)
    movement = Movement.of(motion, raw.seen_or_ones, camera.parallax)
    return replace(stack, motion=motion, movement=movement)


def in_light_of(stack: Stack, expected: Expected, usual: Planes | None = None) -> Stack:
    """Every sample in the light of its `expected` column, or from there in that of `usual`.

    Reuses the memory of `data`.
    """
    raw, boxes, alignment = stack.raw, stack.boxes, stack.alignment
    pixels = np.zeros_like(raw.pixels) if stack.data is raw else stack.data.pixels

    def take_off(index: int, frame: Planes, seen: Mask | None, out: Planes) -> None:
        box = boxes[index]
        part, model = box.cut(frame), box.cut(expected(index))
        light = fit_light(
            part, cell_means(model), None if seen is None else box.cut(seen), stack.is_evenly_lit
        )
        unlit = light.take_off(part, model)
        if usual is not None:
            unlit = np.clip(unlit.astype(np.int16) + box.of(usual) - model, 0, 255)
        box.of(out)[:] = unlit

    raw.workers.map(
        lambda j: take_off(j, raw.pixels[j], None if raw.seen is None else raw.seen[j], pixels[j]),
        range(len(raw)),
    )
    if alignment is not None:
        alignment = replace(
            alignment, adjust=lambda j, frame, seen: take_off(j, frame, seen, frame)
        )
    return replace(stack, data=replace(raw, pixels=pixels), alignment=alignment)


def mean_of(low_rank: LowRank, stack: Stack) -> Planes:
    return as_bytes(low_rank.combine(low_rank.weights.mean(axis=0)), stack.raw.pixels.shape[1:])


def always(background: Planes) -> Expected:
    return lambda _: background


def columns_of(low_rank: LowRank, stack: Stack, settings: ModelSettings) -> Expected:
    """At rank 1 the light's gain does what a sample's weight would."""
    if low_rank.rank == 1 and settings.light != "none":
        return always(mean_of(low_rank, stack))
    return lambda index: as_bytes(low_rank.column(index), stack.raw.pixels.shape[1:])
