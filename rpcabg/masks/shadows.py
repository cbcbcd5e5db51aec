"""Shadows and reflections, decided region by region.

Shade is the background's own colour and texture at another brightness. A pale animal or a plain
dark coat can look just the same. So a connected region of shade is dropped only if

- the background's texture provably shows through it, or
- it has the ratio of the clip's hard shadows (`shade.py`) and some of that texture, or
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
from rpcabg.masks.halo import CELL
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
from rpcabg.masks.shade import SHOWN_TEXTURE, SPREAD, Shade
from rpcabg.masks.texture import DARK, SAME_DETAIL, SPAN, detail_at
from rpcabg.matrix.filters import BLUR, GROW, SQUARE, filtered
from rpcabg.runtime.intrinsics import squared
from rpcabg.runtime.jit import f32, greater, helper, i32, i64, kernel, lesser, u64

# Shade and sheen keep between these shares of the brightness. A byte holds a share in these steps.
# Deep shade must prove itself by its texture, or a dark figure would pass for it.
DARKEST, DEEP, BRIGHTEST, PER_RATIO = f32(0.3), 0.55, f32(1.1), 200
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
def drop_shadows(
    a: Array,
    m: Array,
    p: Array,
    place: tuple[int, int],
    spans: Array,
    nearby: Array,
    evidence: Array,
    learned: Shade,
) -> None:
    """Clears the score in shadows. Only the candidates count, which the `spans` cover."""
    score, contrast = evidence[0], evidence[1]
    planes = np.zeros((4, *score.shape), np.uint8)
    ratios, change, casters, shadows = planes[0], planes[1], planes[2], planes[3]
    _find_ratios(a, m, place, spans, evidence[3], learned, ratios)
    near = filtered(contrast, GROW, i64(SPAN), SQUARE)
    _find_change(a[0], m[0], p[0], place, spans, evidence[3], near, change)
    _doubt_reflections(spans, ratios, contrast, nearby, evidence[2])
    no_shade = filtered(change, BLUR, i64(1), SQUARE)
    _split(score.reshape(-1), ratios.reshape(-1), no_shade.reshape(-1), casters.reshape(-1))
    shade, regions = labelled(no_shade, ZEROS)
    sums = np.zeros((len(regions), NEARBY + 1))
    _add_up(a[0], m[0], place, shade, regions, ratios, contrast, nearby, sums)
    if _mark_shadows(shade, regions, sums, casters, ratios, learned.ratio, shadows):
        deepest = filtered(shadows, GROW, i64(RIM), SQUARE)
        _clear(score.reshape(-1), ratios.reshape(-1), deepest.reshape(-1))


@helper
def _find_ratios(
    a: Array,
    m: Array,
    place: tuple[int, int],
    spans: Array,
    raised: Array,
    learned: Shade,
    ratios: Array,
) -> None:
    """The brightness ratio, where the colour is that of shade."""
    second, third, colour = u64(len(a) // 2), u64(len(a) - 1), f32(len(a) == 3)
    darkest = f32(learned.ratio * (1 - 1.5 * SPREAD)) if learned.ratio else DARKEST
    for span in range(len(spans)):
        y = spans[span, ROW]
        row, model_row = u64(y * ratios.shape[1]), u64(place[0] + y * place[1])
        for x in range(u64(spans[span, FIRST]), u64(spans[span, STOP])):
            i, j = row + x, model_row + x
            usual = f32(m[0, j]) + DARK
            ratio = (f32(a[0, i]) + DARK) / usual
            orange = f32(a[second, i]) - ratio * f32(m[second, j])
            green = f32(a[third, i]) - ratio * f32(m[third, j])
            taken = (f32(1) - ratio) * usual
            tint = lesser(
                greater(abs(orange), abs(green)),
                greater(
                    abs(orange - f32(learned.orange) * taken),
                    abs(green - f32(learned.green) * taken),
                ),
            )
            # The deeper the shade, the less of its colour is known.
            fits = squared(f32(2) * colour * tint) < squared(TINT * usual) * ratio
            fits &= (ratio > darkest) & (ratio < BRIGHTEST) & (raised[u64(y), x] > 0)
            ratios[u64(y), x] = i32(ratio * f32(PER_RATIO) * f32(fits))


@helper
def _find_change(
    a: Array,
    m: Array,
    p: Array,
    place: tuple[int, int],
    spans: Array,
    raised: Array,
    near: Array,
    change: Array,
) -> None:
    """How far the luma's detail differs from that of the background in shade."""
    height, width = near.shape
    for span in range(len(spans) * (lesser(height, width) > 2 * SPAN)):
        y, line = u64(spans[span, ROW]), change[spans[span, ROW]]
        row, model_row, first, stop = _inner(spans[span], place, near.shape)
        for x in range(first, stop):
            i, j = row + x, model_row + x
            ratio = (f32(a[i]) + DARK) / (f32(m[j]) + DARK)
            miss = detail_at(a, i, width) - ratio * detail_at(m, j, place[1])
            allowed = squared(DETAIL_NOISE) + p[j] * squared(SHARPNESS * f32(near[y, x]))
            step = f32(CHANGED / squared(PER_LEVEL)) * p[j] * miss * miss / allowed
            line[x] = i32(lesser(step, f32(255)) * f32(raised[y, x]))
        for x in range(SPAN):
            line[x], line[width - 1 - x] = line[SPAN], line[width - 1 - SPAN]


@helper
def _inner(run: Array, place: tuple[int, int], shape: tuple[int, int]) -> tuple[int, int, int, int]:
    """A run, moved or cut to where detail is known: its row's start in the frame and in the model,
    its first column and its stop.
    """
    y = lesser(greater(run[ROW], SPAN), shape[0] - SPAN - 1)
    first, stop = greater(run[FIRST], SPAN), lesser(run[STOP], shape[1] - SPAN)
    return (
        u64(y * shape[1]),
        u64(place[0] + y * place[1]),
        u64(first),
        u64(greater(stop, 0) * (y >= SPAN)),
    )


@helper
def _doubt_reflections(
    spans: Array, ratios: Array, contrast: Array, nearby: Array, envelope_score: Array
) -> None:
    """A mirror image is as sharp as its object. It may join a region, but cannot make one."""
    for span in range(len(spans)):
        y = u64(spans[span, ROW])
        around = nearby[y // u64(CELL)]
        for x in range(u64(spans[span, FIRST]), u64(spans[span, STOP])):
            is_faint = f32(contrast[y, x]) < f32(MIRRORED) * f32(around[x])
            envelope_score[y, x] *= (ratios[y, x] == 0) | ~is_faint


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
        y, own = u64(shade[run, ROW]), sums[shade[run, OWNER]]
        if regions[shade[run, OWNER], AREA] < LEAST_AREA:
            continue
        row, model_row, first, stop = _inner(shade[run], place, ratios.shape)
        both = seen_squares = known_squares = f32(0)
        for x in range(first, stop):
            seen = detail_at(a, row + x, ratios.shape[1])
            known = detail_at(m, model_row + x, place[1]) * f32(ratios[y, x])
            both += seen * known
            seen_squares, known_squares = seen_squares + seen * seen, known_squares + known * known
        own[BOTH] += both
        own[SEEN] += seen_squares
        own[KNOWN] += known_squares
        ratio = size = around = 0
        for x in range(u64(shade[run, FIRST]), u64(shade[run, STOP])):
            ratio, size = ratio + ratios[y, x], size + contrast[y, x]
            around += nearby[y // u64(CELL), x]
        own[RATIO] += ratio
        own[CONTRAST] += size
        own[NEARBY] += around


@helper
def _mark_shadows(
    shade: Array,
    regions: Array,
    sums: Array,
    casters: Array,
    ratios: Array,
    hard: float,
    shadows: Array,
) -> bool:
    """A shadow's pixel gets 255 minus the lowest ratio that its rim may have."""
    found = False
    for number in range(len(regions)):
        region, own = regions[number], sums[number]
        if region[AREA] < LEAST_AREA or not _is_shadow(region, own, casters, hard):
            region[AREA] = 0
    for run in range(len(shade)):
        y, is_shadow = u64(shade[run, ROW]), regions[shade[run, OWNER], AREA] > 0
        for x in range(u64(shade[run, FIRST]), u64(shade[run, STOP] * is_shadow)):
            lowest = PER_RATIO - DEEPER * abs(PER_RATIO - i64(ratios[y, x])) - 1
            shadows[y, x], found = 255 - int(greater(lowest, 1.0)), True
    return found


@helper
def _is_shadow(region: Array, sums: Array, casters: Array, hard: float) -> bool:
    shows_texture = sums[BOTH] > SAME_DETAIL * math.sqrt(sums[SEEN] * sums[KNOWN])
    if shows_texture & (sums[RATIO] < PER_RATIO * region[AREA]):
        return True
    ratio = sums[RATIO] / (PER_RATIO * region[AREA])
    keeps_texture = sums[BOTH] * PER_RATIO > SHOWN_TEXTURE / 2 * sums[KNOWN]
    if keeps_texture & (abs(ratio - hard) < SPREAD * hard):
        return True
    is_flat = squared(region[RIGHT] - region[LEFT]) > FLATNESS * region[AREA]
    is_flat &= keeps_texture | (ratio > DEEP)
    is_faint = sums[CONTRAST] < FAINT * sums[NEARBY]
    if not is_flat | is_faint:
        return False
    reach, middle = int(CASTER_REACH * math.sqrt(region[AREA])) + RIM, math.ceil(region[CENTRE + 1])
    left, top, right, bottom = (
        int(region[LEFT]),
        int(region[TOP]),
        int(region[RIGHT]),
        int(region[BOTTOM]),
    )
    above = _area_in(casters, top - reach, middle, left - reach, right + reach)
    area = above + _area_in(casters, middle, bottom + reach, left - reach, right + reach)
    is_faint &= above > (1 - ABOVE) * area
    over = _area_in(casters, top - reach, top - RIM, left, right)
    under = _area_in(casters, bottom + RIM, bottom + reach, left, right)
    is_faint &= lesser(over, under) < CASTER_AREA * region[AREA]
    return (area > CASTER_AREA * region[AREA]) & (is_faint | (is_flat & (above > ABOVE * area)))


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
