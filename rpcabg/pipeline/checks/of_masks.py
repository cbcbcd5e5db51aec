"""Checks of the background and the masks, from a few frames that are looked at closely."""

from collections import deque
from functools import reduce
from itertools import product
from typing import NamedTuple

import cv2
import numpy as np

from rpcabg.arrays import Array, Mask, Planes, Shape
from rpcabg.background import rendering
from rpcabg.background.camera import Still, Travelling
from rpcabg.masks.ownership import LEAST_LEAD, outline_lead
from rpcabg.masks.regions import AREA, LOW, Regions, find_regions
from rpcabg.matrix.planes import distance, luma
from rpcabg.motion.transforms import Box
from rpcabg.pipeline.advice import to_calm, to_find
from rpcabg.pipeline.areas import watched_area
from rpcabg.pipeline.checks.findings import FEW, Finding, box_text
from rpcabg.pipeline.result import FrameResult
from rpcabg.settings.table import Settings
from rpcabg.solvers.registry import traits_of

# A clip is looked at about so many times, or less often if it is short.
LOOKS, LEAST_STRIDE, FEWEST_LOOKS = 32, 8, 5
# In levels: what plainly differs, and what stirs.
PLAIN, STIR = 40, 20
# The cells across which places are sought. A place is compact up to this share of the picture.
CELLS, COMPACT = 96, 0.12
# In pixels: a smaller frame is not looked at.
LEAST_SIDE = 15
# A frame is flooded beyond this share. It matters if that lasts so many frames on end.
FLOODED, LONG = 0.5, 50
WITHOUT_MASKS = {"background", "residual", "stabilized", "model"}


class _Part(NamedTuple):
    """Some of a frame's pixels: their share of it, and the box of their largest region."""

    share: float
    box: Box | None


class _Look(NamedTuple):
    number: int
    marked: float
    unoutlined: _Part
    """What is marked, but has no outline of its own."""
    faint: float
    """The share of the frame that is marked, and hardly differs more than the rest does."""
    plain: float
    unmarked: _Part
    is_shifted: bool
    knows_objects: bool
    cells: Array | None
    """Unless the camera travels: the marked and the stirring share, the picture, the background."""


class MaskChecks:
    """Call `add` with every result. Those that have a `behind` are looked at."""

    def __init__(self, settings: Settings, shape: Shape) -> None:
        self._settings, self._shape = settings, shape
        self._watched = watched_area(settings, shape)
        self._looks: deque[_Look] = deque(maxlen=2 * LOOKS)
        self._frames = self._flooded = self._flood = 0
        self._longest_flood = 0, 0
        self._absorbed, self._last_picture = Finding("absorbed", 0.0), np.zeros((1, 1), np.uint8)

    def add(self, result: FrameResult) -> None:
        number, is_flooded = result.frame.number, result.covered > FLOODED
        self._frames, self._flooded = self._frames + 1, self._flooded + is_flooded
        self._flood = (self._flood + 1) * is_flooded
        self._longest_flood = max(self._longest_flood, (self._flood, number))
        if (
            result.behind is not None
            and self._settings.cleans_masks
            and min(result.planes.shape[1:]) > LEAST_SIDE
        ):
            self._looks.append(self._look(result, result.behind))
        if "residual" in self._settings.outputs and self._frames % 2:
            self._absorbed = max(
                self._absorbed, self._broad_change(result), key=lambda own: own.figure
            )

    def findings(self) -> list[Finding]:
        settings, found = self._settings, []
        has_masks, has_looks = (
            bool({*settings.outputs} - WITHOUT_MASKS),
            len(self._looks) >= FEWEST_LOOKS,
        )
        if has_looks and (has_masks or "residual" not in settings.outputs):
            found += [self._misaligned(), self._subject()]
            if found[0].is_doubt:  # all else follows from it
                return found[:1]
        if has_masks:
            found.append(self.flooding())
        if has_looks and has_masks:
            found += [self._stirring(), self._fixed_place()]
            found += [] if traits_of(settings.method).thresholds_groups else [self._faint()]
            # What the user has dropped on purpose is no fault.
            is_limited = settings.min_area or settings.max_area or settings.sensitivity < 1
            found += [] if is_limited or settings.lam or settings.kappa else [self._unmarked()]
        return found + [self._absorbed] * ("residual" in settings.outputs)

    def _look(self, result: FrameResult, behind: Planes) -> _Look:
        frame, model, size = result.planes, result.model, result.planes.shape[:0:-1]
        marked = find_regions(cv2.resize(result.mask_bytes, size, interpolation=cv2.INTER_NEAREST))
        change = cv2.blur(distance(frame, behind), (3, 3))
        if (watched := self._watched) is not None:
            change &= (watched := cv2.resize(watched, size, interpolation=cv2.INTER_NEAREST))
        plain = _plainly_different(frame, behind, change)
        missed = plain & ~cv2.dilate(marked.mask, None, iterations=2)
        is_still, masker = isinstance(model.camera, Still), model.masker
        if is_still and masker.scenery is not None and not masker.object_stats.contrast:
            missed &= ~masker.scenery  # in an empty scene, leaves and waves are all there is
        unmarked = find_regions(missed)
        # Parallax differs plainly too, but has no outline of its own.
        is_missed = is_still | (outline_lead(unmarked, frame, behind) > 2 * LEAST_LEAD)
        stirring = cv2.compare(change, STIR, cv2.CMP_GT)
        grays, cells = (luma(frame), luma(behind)), None
        if not isinstance(model.camera, Travelling):
            maps = marked.mask, stirring | marked.mask, *grays
            cells = cv2.merge(maps)
            cells = _shrunk(
                cells if watched is None else cells & watched[..., None], max(size[0] // CELLS, 1)
            )
        # A camera that is taken for still has a blurred background, so frames are compared.
        picture, other = grays
        other, self._last_picture = self._last_picture if is_still else other, picture
        is_astir = (
            cv2.resize(stirring[::2, ::2], (4, 4), interpolation=cv2.INTER_AREA) > 2
        ).mean() > 0.6
        return _Look(
            result.frame.number,
            result.covered,
            self._part(marked, outline_lead(marked, frame, behind) < LEAST_LEAD),
            _faint_share(marked, change),
            cv2.countNonZero(plain) / plain.size,
            self._part(unmarked, is_missed),
            bool(is_astir) and _is_shifted(picture, other),
            masker.object_stats.contrast > 0,
            cells,
        )

    def _part(self, regions: Regions, is_chosen: Array) -> _Part:
        if not len(table := regions.table[is_chosen]):
            return _Part(0.0, None)
        box = self._in_full(table[table[:, AREA].argmax(), LOW:AREA], regions.mask.shape)
        return _Part(float(table[:, AREA].sum()) / regions.mask.size, box)

    def _in_full(self, corners: Array, shape: tuple[int, ...], margin: int = 0) -> Box:
        size = np.tile(self._shape[::-1], 2)
        grown = (corners + margin * np.array([-1, -1, 1, 1])) * size / np.tile(shape[1::-1], 2)
        left, top, right, bottom = np.rint(grown).clip(0, size).astype(int).tolist()
        return Box(left, top, right - left, bottom - top)

    def _subject(self) -> Finding:
        """Whoever moves in front of their own picture leaves marks that have no outline."""
        looks = self._looks
        share = np.mean([own.unoutlined.share > max(0.3 * own.marked, FEW) for own in looks])
        worst = max(looks, key=lambda own: own.unoutlined.share)
        text = (
            f"something at {box_text(worst.unoutlined.box)} (frame {worst.number}) stirs but seems "
            "to be part of the background, like a subject that never leaves its place; "
            "give a picture of the empty scene with --background"
        )
        return Finding(
            "subject_in_background", float(share), text, worst.number, worst.unoutlined.box
        )

    def _stirring(self) -> Finding:
        """A small place that stirs, where the background has a blob on plain ground."""
        best, (looks, cells) = Finding("stirring_in_background", 0.0), self._cells()
        if len(looks) < FEWEST_LOOKS or self._settings.object_size or self._settings.background:
            return best
        stirs, ground = cells[..., 1] > 0, np.median(cells[..., 3], axis=0)
        best = self._stirring_alone(looks, cells)
        places = find_regions(cv2.dilate(stirs.any(axis=0) * np.uint8(255), None))
        for corners in places.table[:, LOW:AREA].astype(int):
            left, top, right, bottom = corners
            inner, outer = (
                np.s_[top:bottom, left:right],
                np.s_[max(top - 2, 0) : bottom + 2, max(left - 2, 0) : right + 2],
            )
            often = stirs[:, *inner].any(axis=(1, 2))
            if often.mean() <= best.figure or max(right - left, bottom - top) > ground.shape[1] / 8:
                continue
            ring = np.concatenate(
                [own[[0, -1]].ravel() for own in (ground[outer], ground[outer].T)]
            )
            if np.abs(ground[inner] - np.median(ring)).max() > max(STIR, 3 * np.ptp(ring)):
                box, number = self._in_full(corners, ground.shape), looks[often.argmax()].number
                text = (
                    f"a thing at {box_text(box)} (frame {number}) stirs in its place, and is part "
                    f"of the background; try --object-size {max(box.shape)}, or --background"
                )
                best = Finding(best.check, often.mean(), text, number, box)
        return best

    def _stirring_alone(self, looks: list[_Look], cells: Array) -> Finding:
        """Nothing is marked, and all that moves is in one compact place. Leaves are scattered."""
        pictures = cells[..., 2].astype(np.int16)
        moves = np.abs(np.diff(pictures, axis=0)) > PLAIN
        places = find_regions(cv2.dilate(moves.any(axis=0) * np.uint8(255), None, iterations=2))
        # What stands out, and is not marked, has a warning of its own.
        if (
            not len(places.table)
            or any(own.knows_objects for own in looks)
            or np.mean([own.marked > FEW for own in looks]) > 0.2
        ):
            return Finding("stirring_in_background", 0.0)
        place = places.table[places.table[:, AREA].argmax()]
        left, top, right, bottom = place[LOW:AREA].astype(int)
        often = moves[:, top:bottom, left:right].sum(axis=(1, 2)) > FEW * pictures[0].size
        is_alone = place[AREA] > 0.9 * places.table[:, AREA].sum()
        is_compact = (right - left) * (bottom - top) < pictures[0].size / 2
        box, number = (
            self._in_full(place[LOW:AREA], pictures[0].shape),
            looks[often.argmax()].number,
        )
        text = (
            f"something at {box_text(box)} (frame {number}) stirs, but is part of the background; "
            "if it is a subject, give a picture of the empty scene with --background"
        )
        return Finding(
            "stirring_in_background", often.mean() * is_alone * is_compact, text, number, box
        )

    def _fixed_place(self) -> Finding:
        """It keeps changing, unlike someone who stands there or a parked car."""
        best, (looks, cells) = Finding("fixed_place", 0.0), self._cells()
        if len(looks) < FEWEST_LOOKS:
            return best
        marks = cells[..., 0].astype(np.float32)
        often = cv2.dilate(((marks > 0).mean(axis=0) > 0.4) * np.uint8(255), None, iterations=2)
        totals = marks.sum(axis=(1, 2))
        for corners in find_regions(often).table[:, LOW:AREA].astype(int):
            left, top, right, bottom = corners
            own, _, seen, behind = np.moveaxis(
                cells[:, top:bottom, left:right].astype(np.float32), 3, 0
            )
            changes = (np.abs(np.diff(seen, axis=0)) * own[1:]).sum()
            is_restless = changes > 0.7 * (np.abs(seen - behind) * own)[1:].sum()
            holds = own.sum(axis=(1, 2)) > 0.9 * totals
            share = holds.sum() / max(np.count_nonzero(totals), len(looks) / 2)
            if is_restless and own[0].size < COMPACT * often.size and share > best.figure:
                box, number = self._in_full(corners, often.shape, 1), looks[holds.argmax()].number
                text = (
                    f"most of the activity comes from one place, as in frame {number}; "
                    f"if that is a clock, a screen or a fan, add --ignore {box_text(box)}"
                )
                best = Finding(best.check, share, text, number, box)
        return best

    def _cells(self) -> tuple[list[_Look], Array]:
        looks = [own for own in self._looks if own.cells is not None]
        return looks, np.array([own.cells for own in looks])

    def _unmarked(self) -> Finding:
        looks, worst = self._looks, max(self._looks, key=lambda own: own.unmarked.share)
        plain = max(sum(own.plain for own in looks), FEW * len(looks))
        share = sum(own.unmarked.share for own in looks) / plain
        text = (
            f"{share:.0%} of what plainly differs from the background is not marked, as at "
            f"{box_text(worst.unmarked.box)} in frame {worst.number}; unless that is leaves, "
            f"water or light, try {to_find(self._settings)}"
        )
        return Finding("unmarked", share, text, worst.number, worst.unmarked.box)

    def _faint(self) -> Finding:
        looks, worst = self._looks, max(self._looks, key=lambda own: own.faint)
        share = sum(own.faint for own in looks) / max(sum(own.marked for own in looks), FEW)
        text = (
            f"the objects hardly stand out from the noise, as in frame {worst.number}, so parts "
            "of them may be missed; try --method block-sparse"
        )
        return Finding("faint", share, text, worst.number)

    def _misaligned(self) -> Finding:
        shifted = [own.number for own in self._looks if own.is_shifted]
        advice = "--motion affine" if self._settings.motion == "auto" else "--motion auto"
        text = (
            f"many frames, such as {min(shifted, default=0)}, are shifted against the background, "
            f"which is then blurred; try {advice}"
        )
        return Finding(
            "misaligned", len(shifted) / len(self._looks), text, min(shifted, default=None)
        )

    def flooding(self) -> Finding:
        length, last = self._longest_flood
        share = max(
            self._flooded * (self._flooded > 1) / max(self._frames, 3), (length + 1) / LONG / 3
        )
        advice = to_calm(self._settings)
        text = f"most of the picture is marked for long, as in frame {last}; try {advice}"
        return Finding("flooded", min(share, 1) * (length > 0), text, last)

    def _broad_change(self, result: FrameResult) -> Finding:
        """The share of the background that has changed beyond one gain and offset."""
        plate, number = result.model.plate, result.frame.number
        lit = rendering.sketch(plate, result.layers[0].appearance).mean(axis=0)
        usual = plate.thinned[0].mean(axis=0)
        centred, rest = usual - usual.mean(), lit - lit.mean()
        rest -= centred * (np.vdot(centred, rest) / max(float(np.vdot(centred, centred)), 1.0))
        change = np.abs(rest - np.median(rest))
        is_changed = (change > np.maximum(0.04 * usual, 3)) * np.uint8(255)
        left, top, width, height = cv2.boundingRect(is_changed)
        box = self._in_full(np.array([left, top, left + width, top + height]), lit.shape)
        text = (
            f"a broad change at {box_text(box)} in frame {number} was taken for light, so the "
            "residual lacks it; if it is a signal, use --config microscope"
        )
        return Finding("absorbed", cv2.countNonZero(is_changed) / lit.size, text, number, box)


def _shrunk(image: Array, factor: int) -> Array:
    height, width = (max(side // factor, 1) for side in image.shape[:2])
    whole = image[: height * factor, : width * factor]
    return cv2.resize(whole, (width, height), interpolation=cv2.INTER_AREA)


def _faint_share(marked: Regions, change: Array) -> float:
    rest = change[::4, ::4][marked.mask[::4, ::4] == 0]
    noise = np.searchsorted(np.bincount(rest).cumsum(), 0.9 * len(rest)) + 0.5
    return np.count_nonzero(change.take(marked.places()) < 2 * noise) / change.size


def _plainly_different(frame: Planes, behind: Planes, change: Array) -> Mask:
    """But for what may be a shadow, which dims all channels alike."""
    places = np.flatnonzero(change > PLAIN)
    seen, known = (
        own.reshape(len(own), -1).take(places, 1) + np.float32(8) for own in (frame, behind)
    )
    lowest, highest = (reduce(pick, seen / known) for pick in (np.minimum, np.maximum))
    plain = np.zeros_like(change)
    plain.flat[places[(highest >= 1) | (lowest <= 0.35) | (highest - lowest >= 0.2)]] = 255
    return cv2.morphologyEx(plain, cv2.MORPH_OPEN, None)


def _is_shifted(picture: Array, other: Array) -> bool:
    """At least three quarters of the one lie at the same offset from the other's."""
    picture, other = (_shrunk(own, max(own.shape[1] // (2 * CELLS), 1)) for own in (picture, other))
    height, width = (side // 2 for side in picture.shape)
    if picture.shape != other.shape or min(height, width) < 16:
        return False
    window, shifts = cv2.createHanningWindow((width, height), cv2.CV_32F), []
    for top, left in product((0, height), (0, width)):
        a, b = (own[top : top + height, left : left + width] for own in (picture, other))
        shifts.append(
            cv2.phaseCorrelate(a - np.float32(a.mean()), b - np.float32(b.mean()), window)[0]
        )
    length = np.hypot(*(usual := np.median(shifts, axis=0)))
    return bool(length > 0.75 and np.sort(np.hypot(*(shifts - usual).T))[2] < length / 3)
