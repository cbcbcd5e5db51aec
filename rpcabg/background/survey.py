"""A look over all samples: where their objects are, what they are like, and how noisy the rest is.

Each of the three needs the other two. So a survey starts from a rough noise, and a second survey
starts from what the first has found.
"""

from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np

from rpcabg.arrays import Array, Planes, evenly
from rpcabg.background.masker import CODEC_STEP, CleaningMasker, ObjectStats, Sight
from rpcabg.background.stack import Stack
from rpcabg.masks.groups import group_precision
from rpcabg.masks.movement import MOVING
from rpcabg.masks.noise import Expected, Noise, measured_noise, rough_noise
from rpcabg.masks.obvious import restless_scenery
from rpcabg.masks.ownership import CLEAR_LEAD, outline_lead
from rpcabg.masks.regions import AREA, Regions, find_regions
from rpcabg.masks.residual import PER_SIGMA
from rpcabg.masks.score import Evidence
from rpcabg.matrix.filters import GROW, SQUARE, filtered

# In working pixels: the error that a moving camera's alignment is allowed.
MISALIGNMENT = 0.4
# Leaving out too much costs the fit little. So it looks for objects more keenly than a mask does,
# and grows them by this many units.
KEENNESS, MARGIN = 1.3, 3
# Codec flicker, ripples and shimmer stay under these scores against their typical noise: in a
# pixel, and as the mean of a 7×7 square. What passes either is surely an object, down to the third.
SURE_PEAK, SURE_MEAN, CLEAR = (sigmas * PER_SIGMA for sigmas in (14, 7, 6))
# The clip has objects if its samples show this many such pixels each. This quantile of their
# residuals is its contrast.
LEAST_PIXELS, CONTRAST_QUANTILE = 0.5, 0.75
MOST_MEASURED = 32
# A first survey only prepares the second, so it looks at every other sample if it has this many.
ENOUGH_TO_SKIP = 16
# More weak regions than this in one sample are waves or the like, and are learned as noise.
MOST_WEAK = 3


class Survey(NamedTuple):
    objects: Array
    """(n, h, w) masks of the samples, slightly grown."""
    noise: Noise
    """What they were found against."""
    object_stats: ObjectStats


def _first_guess(stack: Stack, expected: Expected, mean: Planes) -> tuple[Noise, ObjectStats]:
    """`mean` is the mean of the `expected` columns."""
    misalignment = MISALIGNMENT if stack.alignment else 0.0
    quiet, typical = rough_noise(stack.data.without(stack.lingering), expected, mean, misalignment)
    groups = group_precision(stack.data, expected) if stack.by_groups else None
    scenery = restless_scenery(stack.data, expected, stack.unit) if stack.motion is None else None
    quiet, typical = (replace(noise, groups=groups, scenery=scenery) for noise in (quiet, typical))
    object_stats = _object_stats(stack, expected, _masker(stack, mean, typical, ObjectStats()))
    # With no objects, whatever varies is noise.
    return quiet if object_stats.contrast else replace(typical, ceiling=np.inf), object_stats


def first_survey(stack: Stack, expected: Expected, mean: Planes) -> Survey:
    step = 2 if len(stack.data) >= ENOUGH_TO_SKIP else 1
    return survey(stack, expected, mean, *_first_guess(stack, expected, mean), step)


def survey_twice(stack: Stack, expected: Expected, mean: Planes) -> Survey:
    """Objects raise the first noise, and so hide in part. The second is measured without them."""
    first = first_survey(stack, expected, mean)
    return survey(stack, expected, mean, noise_without(first, stack, expected), first.object_stats)


def survey(
    stack: Stack,
    expected: Expected,
    mean: Planes,
    noise: Noise,
    object_stats: ObjectStats,
    step: int = 1,
) -> Survey:
    """The samples that `step` skips are held out whole."""
    usual = _masker(stack, mean, noise, object_stats)
    keen = replace(
        usual, object_stats=ObjectStats(object_stats.contrast / KEENNESS, object_stats.size)
    )
    margin = round(MARGIN * stack.unit)
    objects = np.full((len(stack.data), *stack.data.shape), 255, np.uint8)

    def detect(index: int) -> None:
        box, gain = stack.boxes[index], KEENNESS if object_stats.contrast else 1
        evidence = _evidence(stack, index, keen, expected(index), gain)
        objects[index] = 0
        held = box.of(objects[index])
        # A faint object would otherwise be learned as noise, so weak regions are held out too.
        weak = stack.motion is None
        if cv2.hasNonZero(shapes := keen.mask(evidence, weak)):
            if weak:
                regions = find_regions(shapes)
                is_weak = ~usual.are_strong(regions, evidence)
                regions.without(_are_clutter(regions, is_weak, stack, index, expected))
            held[:] = filtered(shapes, GROW, margin, SQUARE)
        if stack.lingering is not None:
            objects[index] |= stack.lingering[index]
        if stack.motion is not None:
            held |= cv2.compare(box.of(stack.motion[index]), MOVING, cv2.CMP_GT)

    stack.data.workers.map(detect, range(0, len(objects), step))
    return Survey(objects, noise, object_stats)


def noise_without(found: Survey, stack: Stack, expected: Expected) -> Noise:
    data = stack.data.without(found.objects)
    noise = measured_noise(data, expected, found.noise)
    return replace(noise, groups=group_precision(data, expected)) if stack.by_groups else noise


def _masker(stack: Stack, mean: Planes, noise: Noise, object_stats: ObjectStats) -> CleaningMasker:
    parts = stack.rule, mean, noise.total, stack.unit, object_stats, stack.shows_gusts
    return CleaningMasker(*parts, group_precision=noise.groups, scenery=noise.scenery)


def _evidence(
    stack: Stack, index: int, masker: CleaningMasker, model: Planes, gain: float
) -> Evidence:
    """Of one sample, in its box of the canvas."""
    data, box = stack.data, stack.boxes[index]
    frame = box.cut(data.pixels[index])
    evidence = masker.evidence(Sight(frame, box, model), gain, in_fit=True)
    if stack.motion is not None and stack.movement is not None:
        motion = box.cut(stack.motion[index])
        evidence = stack.movement.adjust(evidence, motion, box, (frame, box.cut(model)))
    if data.seen is None:
        return evidence
    return evidence._replace(score=evidence.score * box.of(data.seen[index]))


def _are_clutter(
    regions: Regions, is_weak: Array, stack: Stack, index: int, expected: Expected
) -> Array:
    if not is_weak.any():
        return is_weak
    # Grain hides the outline of what only a group can find.
    is_outlined = is_weak & (stack.by_groups or _have_outlines(regions, stack, index, expected))
    return is_weak if is_outlined.sum() > MOST_WEAK else np.asarray(is_weak & ~is_outlined)


def _have_outlines(regions: Regions, stack: Stack, index: int, expected: Expected) -> Array:
    """Objects and ghosts have one. A codec's errors, light and a shifted edge have none."""
    pictures = map(stack.boxes[index].cut, (stack.data.pixels[index], expected(index)))
    return np.asarray(np.abs(outline_lead(regions, *pictures)) > CLEAR_LEAD)


def _object_stats(stack: Stack, expected: Expected, masker: CleaningMasker) -> ObjectStats:
    def measure(index: int) -> tuple[Array, Array]:
        score, contrast, envelope_score = _evidence(stack, index, masker, expected(index), 1.0)
        sure = (envelope_score > SURE_PEAK) | (cv2.blur(envelope_score, (7, 7)) > SURE_MEAN)
        sure &= contrast > CODEC_STEP
        if not sure.any():
            return contrast[sure], np.empty(0, int)
        clear = (score > CLEAR) & (contrast > filtered(contrast, GROW, 2, SQUARE) // 3)
        found = find_regions(clear.view(np.uint8))
        is_sure = found.sums(sure) > 0
        if stack.motion is None:
            is_sure &= _have_outlines(found, stack, index, expected)
        places = found.places()[is_sure[found.owners()]]
        return contrast.take(places), found.table[is_sure, AREA].astype(int)

    indices = evenly(len(stack.data), MOST_MEASURED)
    contrasts, areas = map(
        np.concatenate, zip(*stack.data.workers.map(measure, indices), strict=True)
    )
    if len(contrasts) <= LEAST_PIXELS * len(indices):
        return ObjectStats()
    return ObjectStats(
        float(np.quantile(contrasts, CONTRAST_QUANTILE)),
        float(np.sqrt(np.median(np.repeat(areas, areas)))),
    )
