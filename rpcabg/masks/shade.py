"""Shade in the score: the background's own colour and texture, dimmed.

A pale animal looks just the same. So light shade is forgiven only near something that can cast it.
Deep shade must prove itself: in colour, and by showing the scene's pattern at one dimming.

These are steps of the score's kernel. `a`, `m` and `p` are its flat planes, and `spans` the
stretches of them that have a raised score.
"""

import numpy as np

from rpcabg.arrays import Array, Planes
from rpcabg.masks.residual import PER_LEVEL, PER_SIGMA, STEP, as_byte
from rpcabg.matrix.filters import BLUR, GROW, SQUARE, filtered
from rpcabg.runtime.jit import f32, i32, i64, inlined, u64

# Light shade and sheen keep these shares of the brightness.
DARKEST, BRIGHTEST = f32(0.7), f32(1.1)
# What a change of the finest detail counts for, beside a change of colour.
TEXTURE_WEIGHT = f32(12)
# A caster scores this much even as shade, is this many times as strong, and is so many cells off.
CASTING, CASTER_STRENGTH, REACH = 6 * PER_SIGMA, 2, i64(3)
# A shadow's blue over red, and its green over both, as shares of its brightness. Only the sky
# lights it, so it turns bluer by up to this share of its depth.
TINT, SKY_TINT = f32(0.09), f32(0.4)
# Proven shade leaves this share of a pattern's variance unexplained, the pattern being at least
# this many levels. Pixels beside it may be this much darker.
UNEXPLAINED, LEAST_PATTERN, DEEPER = 0.15, 2.0, 0.85


@inlined
def score_in_shade(
    frame: Planes,
    picture: Planes,
    a: Array,
    m: Array,
    p: Array,
    scale: float,
    spans: Array,
    blank: Array,
) -> Array:
    """(h, w): the score against the background in light shade, plus the change of texture."""
    second, third, colour = u64(len(a) // 2), u64(len(a) - 1), f32(len(a) == 3)
    new, old, out = frame.reshape(len(a), -1), picture.reshape(len(a), -1), blank.reshape(-1)
    for span in range(len(spans)):
        for i in range(spans[span, 0], spans[span, 1]):
            seen = f32(new[0, i]) + f32(2) * f32(new[second, i]) + f32(new[third, i])
            known = f32(old[0, i]) + f32(2) * f32(old[second, i]) + f32(old[third, i])
            local, usual = f32(a[0, i]) * STEP, f32(m[0, i]) * STEP
            dimming = min((local + f32(4)) / (usual + f32(4)), f32(1))
            step = seen * f32(0.25) - local - dimming * (known * f32(0.25) - usual)
            out[i] = i32(min(TEXTURE_WEIGHT * step * step * p[0, i], f32(255)))
    plane = filtered(blank, BLUR, i64(2), SQUARE)
    out = plane.reshape(-1)
    for span in range(len(spans)):
        for i in range(spans[span, 0], spans[span, 1]):
            shade = (f32(a[0, i]) + f32(PER_LEVEL)) / (f32(m[0, i]) + f32(PER_LEVEL))
            shade = min(max(shade, DARKEST), BRIGHTEST)
            tint = p[second, i] * (f32(a[second, i]) - shade * f32(m[second, i])) ** 2
            tint += p[third, i] * (f32(a[third, i]) - shade * f32(m[third, i])) ** 2
            total = p[0, i] * (f32(a[0, i]) - shade * f32(m[0, i])) ** 2 + colour * tint
            out[i] = as_byte(total * STEP * STEP + f32(out[i]), scale)
    return plane


@inlined
def measure_dimming(a: Array, m: Array, spans: Array, out: Array) -> None:
    """In 255ths, where a pixel is darker than the background and tinted only as by the sky."""
    dark = f32(8 * PER_LEVEL)  # keeps noise in the dark from looking like a tint
    for span in range(len(spans)):
        for i in range(spans[span, 0], spans[span, 1]):
            now, usual = f32(1) / (f32(a[0, i]) + dark), f32(1) / (f32(m[0, i]) + dark)
            ratio = usual / now
            bluer = f32(2) * (f32(m[1, i]) * usual - f32(a[1, i]) * now)
            greener = f32(2) * (f32(a[2, i]) * now - f32(m[2, i]) * usual)
            allowed = TINT / np.sqrt(ratio)  # the deeper the shade, the less its colour is known
            fits = (abs(greener) < allowed) & (bluer > -allowed) & (ratio < f32(1))
            fits &= (bluer - allowed) * np.sqrt(ratio) < SKY_TINT * (f32(1) - ratio)
            out[i] = i32(ratio * f32(255) * f32(fits))


@inlined
def forgive_proven(
    score: Array,
    dimming: Array,
    observed: Array,
    model: Array,
    busy: Array,
    cell: int,
    proven: Array,
) -> None:
    """Clear the score in and beside the cells whose luma is the background's times one number."""
    height, width = score.shape
    for row in range(height // cell):
        for column in range(width // cell):
            top, left = u64(row * cell), u64(column * cell)
            depth = dimming[top + u64(cell // 2), left + u64(cell // 2)]
            if not (
                depth and dimming[top, left] and dimming[top + u64(cell - 1), left + u64(cell - 1)]
            ):
                continue
            sum_m = sum_mm = sum_am = sum_aa = 0.0
            for y in range(top, top + u64(cell)):
                for x in range(left, left + u64(cell)):
                    new, old = 1.0 * observed[y, x], 1.0 * model[y, x]
                    sum_m, sum_mm = sum_m + old, sum_mm + old * old
                    sum_am, sum_aa = sum_am + new * old, sum_aa + new * new
            ratio = sum_am / (sum_mm + 1)
            pattern = ratio * ratio * (sum_mm - sum_m * sum_m / (cell * cell))
            shows = pattern > (LEAST_PATTERN * PER_LEVEL * cell) ** 2
            if shows and ratio < DEEPER and sum_aa - ratio * sum_am < UNEXPLAINED * pattern:
                proven[row, column] = 255 - int(DEEPER * depth)
    proven = filtered(proven, GROW, i64(2), SQUARE)
    for row in range(busy.shape[0]):
        for column in range(busy.shape[1]):
            if proven[row, column] and busy[row, column]:
                for y in range(u64(row * cell), u64(min(row * cell + cell, height))):
                    for x in range(u64(column * cell), u64(min(column * cell + cell, width))):
                        score[y, x] *= dimming[y, x] < 255 - proven[row, column]


@inlined
def forgive_cast(
    score: Array, contrast: Array, unshaded: Array, busy: Array, cell: int, casters: Array
) -> None:
    """A cell is as strong as its mean contrast that is no shade itself: a glint casts nothing."""
    height, width = score.shape
    for forgiving in range(2):
        for row in range(busy.shape[0]):
            for column in range(busy.shape[1]):
                total, cast = 0, casters[row, column]
                if not busy[row, column] or (forgiving and not cast):
                    continue
                for y in range(u64(row * cell), u64(min(row * cell + cell, height))):
                    for x in range(u64(column * cell), u64(min(column * cell + cell, width))):
                        if not forgiving:
                            total += contrast[y, x] * (unshaded[y, x] > CASTING)
                        elif contrast[y, x] <= cast:
                            score[y, x] = min(score[y, x], unshaded[y, x])
                if not forgiving:
                    casters[row, column] = total // (CASTER_STRENGTH * cell * cell)
        if not forgiving:
            casters = filtered(casters, GROW, REACH, SQUARE)
