"""Shade in the score: the background's own colour and texture, dimmed.

A pale animal looks just the same. So light shade is suppressed only near what can cast it.
Deep shade must prove itself: in colour, and by showing the scene's pattern at one dimming.

`a`, `m` and `p` are the score's flat planes: observed, model and precision. Only the busy cells
are visited.
"""

import math

import numpy as np

from rpcabg.arrays import Array
from rpcabg.masks.cells import ACROSS, HEIGHT, SIDE, WIDTH, Patch, bounds_of, grid_of, spans_of
from rpcabg.masks.residual import PER_LEVEL, PER_SIGMA, STEP, as_byte
from rpcabg.matrix.filters import BLUR, SQUARE, filtered
from rpcabg.runtime.jit import f32, greater, helper, i32, i64, inlined, lesser, u8, u64

# Light shade and sheen keep these shares of the brightness.
DARKEST, BRIGHTEST = f32(0.7), f32(1.1)
# What a change of the finest detail counts for, beside a change of colour.
TEXTURE_WEIGHT = f32(12)
# A caster scores this much even as shade, is this many times as strong, and is so many cells off.
CASTING, CASTER_STRENGTH, REACH = 6 * PER_SIGMA, 2, 3
# A shadow's blue over red, and its green over both, as shares of its brightness. Only the sky
# lights it, so it turns bluer by up to this share of its depth.
TINT, SKY_TINT = f32(0.09), f32(0.4)
# Proven shade leaves this share of a pattern's variance unexplained, the pattern being at least
# this many levels. Pixels up to so many cells off may be this much darker.
UNEXPLAINED, LEAST_PATTERN, PROOF_REACH, DEEPER = 0.15, 2.0, 2, 0.85


@inlined
def suppress_shadows(
    pictures: tuple[Array, Array],
    a: Array,
    m: Array,
    p: Array,
    scale: float,
    in_colour: bool,
    busy: Array,
    patch: Patch,
    maps: Array,
) -> None:
    """Lowers the score and fills in the dimming, of the evidence's three flat `maps`.

    `pictures` are the frame and the background, before they were smoothed.
    """
    spans, texture = spans_of(busy, patch), np.empty((patch[HEIGHT], patch[WIDTH]), np.uint8)
    _measure(pictures, a, m, p, in_colour, spans, texture.reshape(-1), maps[2])
    unshaded = filtered(texture, BLUR, i64(2), SQUARE).reshape(-1)
    _score_in_shade(a, m, p, scale, spans, unshaded)
    rows, columns = grid_of(patch)
    reached = np.empty((2, (rows + 2 * REACH) * (columns + 2 * REACH)), np.uint8)
    _suppress_cells(a[0], m[0], unshaded, busy, patch, reached, maps)


@helper
def _measure(
    pictures: tuple[Array, Array],
    a: Array,
    m: Array,
    p: Array,
    in_colour: bool,
    spans: Array,
    texture: Array,
    dimming: Array,
) -> None:
    """How much the finest detail has changed; and the dimming, where the tint is the sky's."""
    (frame, picture), second, third = pictures, u64(len(a) // 2), u64(len(a) - 1)
    for i in range(len(texture)):
        texture[i] = 0
    dark = f32(8 * PER_LEVEL)  # keeps noise in the dark from looking like a tint
    for span in range(len(spans)):
        first, model, length = spans[span, 0], spans[span, 1], spans[span, 2]
        for x in range(length):
            i, j = u64(first + x), u64(model + x)
            seen = f32(i32(frame[0, i] + 2 * frame[second, i] + frame[third, i]))
            known = f32(i32(picture[0, j] + 2 * picture[second, j] + picture[third, j]))
            local, usual = f32(a[0, i]) * STEP, f32(m[0, j]) * STEP
            share = lesser((local + f32(4)) / (usual + f32(4)), f32(1))
            step = seen * f32(0.25) - local - share * (known * f32(0.25) - usual)
            texture[i] = i32(lesser(TEXTURE_WEIGHT * step * step * p[0, j], f32(255)))
        for x in range(length * in_colour):
            i, j = u64(first + x), u64(model + x)
            now, usual = f32(1) / (f32(a[0, i]) + dark), f32(1) / (f32(m[0, j]) + dark)
            ratio = usual / now
            bluer = f32(2) * (f32(m[1, j]) * usual - f32(a[1, i]) * now)
            greener = f32(2) * (f32(a[2, i]) * now - f32(m[2, j]) * usual)
            root = f32(math.sqrt(ratio))
            allowed = TINT / root  # the deeper the shade, the less its colour is known
            fits = (abs(greener) < allowed) & (bluer > -allowed) & (ratio < f32(1))
            fits &= (bluer - allowed) * root < SKY_TINT * (f32(1) - ratio)
            dimming[i] = i32(ratio * f32(255) * f32(fits))


@helper
def _score_in_shade(a: Array, m: Array, p: Array, scale: float, spans: Array, out: Array) -> None:
    """The score against the background in light shade. `out` brings the change of texture."""
    second, third, colour = u64(len(a) // 2), u64(len(a) - 1), f32(len(a) == 3)
    for span in range(len(spans)):
        first, model = spans[span, 0], spans[span, 1]
        for x in range(spans[span, 2]):
            i, j = u64(first + x), u64(model + x)
            shade = (f32(a[0, i]) + f32(PER_LEVEL)) / (f32(m[0, j]) + f32(PER_LEVEL))
            shade = lesser(greater(shade, DARKEST), BRIGHTEST)
            tint = p[second, j] * (f32(a[second, i]) - shade * f32(m[second, j])) ** 2
            tint += p[third, j] * (f32(a[third, i]) - shade * f32(m[third, j])) ** 2
            total = p[0, j] * (f32(a[0, i]) - shade * f32(m[0, j])) ** 2 + colour * tint
            out[i] = as_byte(total * STEP * STEP + f32(out[i]), scale)


@helper
def _suppress_cells(
    observed: Array,
    model: Array,
    unshaded: Array,
    busy: Array,
    patch: Patch,
    reached: Array,
    maps: Array,
) -> None:
    """`reached` gets, for each cell, the deepest proven shade and the strongest caster nearby."""
    score, contrast, dimming, width, side = maps[0], maps[1], maps[2], patch[WIDTH], patch[SIDE]
    across = grid_of(patch)[1] + 2 * REACH
    for at in range(reached.shape[1]):
        reached[0, at] = reached[1, at] = 0
    for cell in range(len(busy)):
        row, column = busy[cell, 0], busy[cell, 1]
        first, origin, rows, columns = bounds_of(row, column, patch)
        # A cell is as strong as its mean contrast that is no shade itself: a glint casts nothing.
        total = 0
        for y in range(rows):
            for x in range(columns):
                i = u64(first + y * width + x)
                total += contrast[i] * (unshaded[i] > CASTING)
        depth, proof = dimming[first + rows // 2 * width + columns // 2], 0
        corners = lesser(dimming[first], dimming[first + (rows - 1) * width + columns - 1])
        is_dimmed = (rows == side) & (columns == side) & (lesser(depth, corners) > 0)
        if is_dimmed and _shows_pattern(observed, model, first, origin, patch):
            proof = 255 - int(DEEPER * depth)
        for kind in range(2):
            value, reach = (
                (total // (CASTER_STRENGTH * side * side), REACH) if kind else (proof, PROOF_REACH)
            )
            for v in range(row + REACH - reach, (row + REACH + reach + 1) * (value > 0)):
                for u in range(column + REACH - reach, column + REACH + reach + 1):
                    at = u64(v * across + u)
                    reached[kind, at] = greater(reached[kind, at], u8(value))
    for cell in range(len(busy)):
        row, column = busy[cell, 0], busy[cell, 1]
        first, _, rows, columns = bounds_of(row, column, patch)
        own = (row + REACH) * across + column + REACH
        proven, cast = reached[0, own], reached[1, own]
        for y in range(rows * (greater(proven, cast) > 0)):
            for x in range(columns):
                i = u64(first + y * width + x)
                most = u8(unshaded[i] | 255 * (contrast[i] > cast))
                score[i] = lesser(score[i], most) * (dimming[i] < 255 - proven)


@inlined
def _shows_pattern(observed: Array, model: Array, first: int, origin: int, patch: Patch) -> bool:
    """The cell's luma is the background's times one number."""
    side = patch[SIDE]
    sum_m = sum_mm = sum_am = sum_aa = 0
    for y in range(side):
        for x in range(side):
            new = i64(observed[u64(first + y * patch[WIDTH] + x)])
            old = i64(model[u64(origin + y * patch[ACROSS] + x)])
            sum_m, sum_mm = sum_m + old, sum_mm + old * old
            sum_am, sum_aa = sum_am + new * old, sum_aa + new * new
    ratio = sum_am / (sum_mm + 1)
    pattern = ratio * ratio * (sum_mm - sum_m * sum_m / (side * side))
    shows = pattern > (LEAST_PATTERN * PER_LEVEL * side) ** 2
    return shows & (ratio < DEEPER) & (sum_aa - ratio * sum_am < UNEXPLAINED * pattern)
