"""Shadows and reflections, decided region by region.

Shade is the background's own colour and texture at another brightness. A pale animal or a plain
dark coat can look just the same. So a connected region of shade is dropped only if

- the background's texture provably shows through it, or
- it lies flat on the ground below something that is no shade, or
- it is much fainter than such a caster nearby, and does not lie on top of it. Between a
  caster above and one below it is a part of them, as a pale shirt is.

A sharp outline counts as a caster on every side, so what has one is never a shadow on the ground.

The planes are flat and smoothed: `a` is observed, `m` is the model and `p` its precision. `place`
is the model's index of the frame's first pixel, and the model's width.
"""

import math

import numpy as np

from rpcabg.arrays import Array
from rpcabg.masks.regions import (
    AREA,
    BOTTOM,
    CENTRE,
    FIRST,
    LEFT,
    OWNER,
    RIGHT,
    ROW,
    STOP,
    TOP,
    ZEROS,
    labelled,
)
from rpcabg.masks.residual import EDGE, PER_LEVEL
from rpcabg.masks.texture import DARK, SAME_DETAIL, SPAN, detail_at
from rpcabg.matrix.filters import BLUR, GROW, SQUARE, filtered
from rpcabg.runtime.jit import f32, greater, helper, i32, i64, kernel, lesser, u64

CELL = 6
"""In pixels: the side of the cells on which the local contrast is known."""
# Shade and sheen keep between these shares of the brightness. A byte holds a share in these steps.
DARKEST, BRIGHTEST, PER_RATIO = f32(0.3), f32(1.1), 200
# As a share of the brightness: how far shade may change the tint.
TINT = f32(0.12)
# Detail has changed if it differs by this many sigmas, and by this share of the contrast there.
# A penumbra stays under that share, and an object's outline does not.
DETAIL_NOISE, SHARPNESS = f32(1.4), f32(0.08)
# The byte that stands for that much change.
CHANGED = 32
# In pixels: less shade than this proves nothing, and its blurred rim is this wide.
LEAST_AREA, RIM = 20, 3
# A caster is sought within this many times the shade's size, and has this share of its area.
CASTER_REACH, CASTER_AREA = 1.5, 0.1
# Shade on the ground has this share of its caster above it, and this ratio of width to thickness.
ABOVE, FLATNESS = 0.85, 2.5
# Faint shade, and a mirror image, have under these shares of the local contrast.
FAINT, MIRRORED = 0.27, 0.5
# Its rim may be this many times as deep as the shade beside it.
DEEPER = 1.3
# The columns of a region's sums.
BOTH, SEEN, KNOWN, RATIO, CONTRAST, NEARBY = range(6)


@kernel
def suppress_shadows(
    a: Array,
    m: Array,
    p: Array,
    place: tuple[int, int],
    runs: Array,
    nearby: Array,
    evidence: Array,
) -> None:
    """Clears the score in shadows. Only the `runs` of raised score are visited."""
    score, contrast = evidence[0], evidence[1]
    planes = np.zeros((4, *score.shape), np.uint8)
    ratios, change, casters, shadows = planes[0], planes[1], planes[2], planes[3]
    _measure(a, m, p, place, runs, filtered(contrast, GROW, i64(SPAN), SQUARE), ratios, change)
    _doubt_reflections(runs, ratios, contrast, nearby, evidence[2])
    no_shade = filtered(change, BLUR, i64(1), SQUARE)
    _split(score.reshape(-1), ratios.reshape(-1), no_shade.reshape(-1), casters.reshape(-1))
    shade, regions = labelled(no_shade, ZEROS)
    sums = np.zeros((len(regions), NEARBY + 1))
    _add_up(a[0], m[0], place, shade, regions, ratios, contrast, nearby, sums)
    if _mark_shadows(shade, regions, sums, casters, ratios, shadows):
        deepest = filtered(shadows, GROW, i64(RIM), SQUARE)
        _clear(score.reshape(-1), ratios.reshape(-1), deepest.reshape(-1))


@helper
def _measure(
    a: Array,
    m: Array,
    p: Array,
    place: tuple[int, int],
    runs: Array,
    near: Array,
    ratios: Array,
    change: Array,
) -> None:
    """The brightness ratio where the colour is that of shade, and the change of detail."""
    second, third, colour = u64(len(a) // 2), u64(len(a) - 1), f32(len(a) == 3)
    for run in range(len(runs)):
        y = runs[run, ROW]
        for x in range(runs[run, FIRST], runs[run, STOP]):
            i, j = u64(y * near.shape[1] + x), u64(place[0] + y * place[1] + x)
            usual = f32(m[0, j]) + DARK
            ratio = (f32(a[0, i]) + DARK) / usual
            # The deeper the shade, the less of its colour is known.
            per_tint = f32(2) * colour / (f32(math.sqrt(ratio)) * usual)
            bluer = (ratio * f32(m[second, j]) - f32(a[second, i])) * per_tint
            greener = (f32(a[third, i]) - ratio * f32(m[third, j])) * per_tint
            fits = (
                (greater(abs(greener), abs(bluer)) < TINT) & (ratio > DARKEST) & (ratio < BRIGHTEST)
            )
            ratios[u64(y), u64(x)] = i32(ratio * f32(PER_RATIO) * f32(fits))
            seen, known = _details(a[0], m[0], place, near.shape, y, x)
            allowed = DETAIL_NOISE**2 / p[0, j] + (SHARPNESS * f32(near[u64(y), u64(x)])) ** 2
            step = f32(CHANGED / PER_LEVEL**2) * (seen - ratio * known) ** 2 / allowed
            change[u64(y), u64(x)] = i32(lesser(step, f32(255)))


@helper
def _details(
    a: Array, m: Array, place: tuple[int, int], shape: tuple[int, int], y: int, x: int
) -> tuple[float, float]:
    """Of the frame and the model. At the frame's edge they are those of a pixel further in."""
    height, width = shape
    if lesser(height, width) <= 2 * SPAN:
        return f32(0), f32(0)
    y, x = lesser(greater(y, SPAN), height - SPAN - 1), lesser(greater(x, SPAN), width - SPAN - 1)
    return detail_at(a, y * width + x, width), detail_at(m, place[0] + y * place[1] + x, place[1])


@helper
def _doubt_reflections(
    runs: Array, ratios: Array, contrast: Array, nearby: Array, novelty: Array
) -> None:
    """A mirror image is as sharp as its object. It may join a region, but cannot make one."""
    for run in range(len(runs)):
        y = u64(runs[run, ROW])
        for x in range(u64(runs[run, FIRST]), u64(runs[run, STOP])):
            if ratios[y, x] and contrast[y, x] < MIRRORED * nearby[y // u64(CELL), x // u64(CELL)]:
                novelty[y, x] = 0


@helper
def _split(score: Array, ratios: Array, no_shade: Array, casters: Array) -> None:
    """`no_shade` comes as the averaged change of detail, and leaves as 0 or 1."""
    for i in range(len(score)):
        is_other = (ratios[i] == 0) | (no_shade[i] > CHANGED)
        no_shade[i], casters[i] = is_other | (score[i] == 0), is_other & (score[i] > 2 * EDGE)


@helper
def _add_up(
    a: Array,
    m: Array,
    place: tuple[int, int],
    shade: Array,
    regions: Array,
    ratios: Array,
    contrast: Array,
    nearby: Array,
    sums: Array,
) -> None:
    for run in range(len(shade)):
        y, owner = shade[run, ROW], shade[run, OWNER]
        own = sums[owner]
        for x in range(shade[run, FIRST], shade[run, STOP] * (regions[owner, AREA] >= LEAST_AREA)):
            seen, known = _details(a, m, place, ratios.shape, y, x)
            known *= f32(ratios[u64(y), u64(x)])
            own[BOTH] += seen * known
            own[SEEN] += seen * seen
            own[KNOWN] += known * known
            own[RATIO] += ratios[u64(y), u64(x)]
            own[CONTRAST] += contrast[u64(y), u64(x)]
            own[NEARBY] += nearby[u64(y) // u64(CELL), u64(x) // u64(CELL)]


@helper
def _mark_shadows(
    shade: Array, regions: Array, sums: Array, casters: Array, ratios: Array, shadows: Array
) -> bool:
    """A shadow's pixel gets 255 minus the lowest ratio that its rim may have."""
    found = False
    for number in range(len(regions)):
        region, own = regions[number], sums[number]
        if region[AREA] < LEAST_AREA or not _is_shadow(region, own, casters):
            region[AREA] = 0
    for run in range(len(shade)):
        y, is_shadow = u64(shade[run, ROW]), regions[shade[run, OWNER], AREA] > 0
        for x in range(u64(shade[run, FIRST]), u64(shade[run, STOP] * is_shadow)):
            lowest = PER_RATIO - DEEPER * abs(PER_RATIO - i64(ratios[y, x])) - 1
            shadows[y, x], found = 255 - int(greater(lowest, 1.0)), True
    return found


@helper
def _is_shadow(region: Array, sums: Array, casters: Array) -> bool:
    reach, middle = int(CASTER_REACH * math.sqrt(region[AREA])) + RIM, math.ceil(region[CENTRE + 1])
    left, top, right, bottom = (
        int(region[LEFT]),
        int(region[TOP]),
        int(region[RIGHT]),
        int(region[BOTTOM]),
    )
    above = _area_in(casters, top - reach, middle, left - reach, right + reach)
    area = above + _area_in(casters, middle, bottom + reach, left - reach, right + reach)
    is_flat = (region[RIGHT] - region[LEFT]) ** 2 > FLATNESS * region[AREA]
    shows_texture = sums[BOTH] > SAME_DETAIL * math.sqrt(sums[SEEN] * sums[KNOWN])
    is_dim = sums[RATIO] < PER_RATIO * region[AREA]
    is_faint = (sums[CONTRAST] < FAINT * sums[NEARBY]) & (above > (1 - ABOVE) * area)
    over = _area_in(casters, top - reach, top - RIM, left, right)
    under = _area_in(casters, bottom + RIM, bottom + reach, left, right)
    is_faint &= lesser(over, under) < CASTER_AREA * region[AREA]
    is_cast = (area > CASTER_AREA * region[AREA]) & (is_faint | (is_flat & (above > ABOVE * area)))
    return (shows_texture & is_dim) | is_cast


@helper
def _area_in(flags: Array, top: int, bottom: int, left: int, right: int) -> int:
    area = 0
    for y in range(greater(top, 0), lesser(bottom, flags.shape[0])):
        for x in range(u64(greater(left, 0)), u64(lesser(right, flags.shape[1]))):
            area += flags[u64(y), x]
    return area


@helper
def _clear(score: Array, ratios: Array, deepest: Array) -> None:
    for i in range(len(score)):
        score[i] *= ratios[i] < 255 - deepest[i]
