"""The solvers' hot loops. Frames stay in their own type and become floats in registers only."""

import numpy as np

from rpcabg.arrays import Array, Mask, Planes
from rpcabg.runtime.jit import f32, greater, kernel, lean, lesser

# Sums run in float32 over stretches this long, and in float64 across them.
STRETCH = 4096
ZERO = f32(0)


@lean
def combine(basis: Array, weights: Array, out: Array) -> None:
    first, weight = basis[0], weights[0]
    for i in range(out.size):
        out[i] = weight * first[i]
    for k in range(1, len(basis)):
        vector, weight = basis[k], weights[k]
        for i in range(out.size):
            out[i] += weight * vector[i]


@lean
def dots(basis: Array, column: Array, out: Array) -> None:
    for k in range(len(basis)):
        total = 0.0
        for start in range(0, column.size, STRETCH):
            left, right = basis[k, start : start + STRETCH], column[start : start + STRETCH]
            part = ZERO
            for i in range(right.size):
                part += left[i] * right[i]
            total += part
        out[k] = total


@lean
def add_outer(weights: Array, column: Array, out: Array) -> None:
    for k in range(len(out)):
        row, weight = out[k], f32(weights[k])
        for i in range(column.size):
            row[i] += weight * column[i]


@kernel
def soft_clean(
    frame: Planes, scale: float, seen: Mask, lam: float, column: Array
) -> tuple[float, float]:
    """Turn a column of L into one of A − S = L + clip(A − L, ±λ). Returns ‖G‖² and ‖S‖₁."""
    area = seen.size
    misfit = size = 0.0
    for channel in range(len(frame)):
        for start in range(0, area, STRETCH):
            stop = lesser(start + STRETCH, area)
            values, flags = frame[channel].reshape(-1)[start:stop], seen.reshape(-1)[start:stop]
            model = column[channel * area + start : channel * area + stop]
            squares = excess = ZERO
            for i in range(model.size):
                residual = (f32(values[i]) * scale - model[i]) * f32(flags[i])
                noise = lesser(greater(residual, -lam), lam)
                model[i] += noise
                squares += noise * noise
                excess += abs(residual - noise)
            misfit += squares
            size += excess
    return misfit, size


@kernel
def group_clean(
    frame: Planes, scale: float, seen: Mask, lam: float, tall: int, wide: int, column: Planes
) -> tuple[float, float]:
    """As `soft_clean`, for groups of tall × wide pixels. Returns ‖G‖² and Σ‖S_g‖₂."""
    channels, height, width = frame.shape
    squares, kept = np.empty(width, np.float32), np.empty(width, np.float32)
    misfit = size = 0.0
    for top in range(0, height, tall):
        squares[:] = 0
        for channel in range(channels):
            for y in range(top, min(top + tall, height)):
                values, model, flags = frame[channel, y], column[channel, y], seen[y]
                for x in range(width):
                    residual = (f32(values[x]) * scale - model[x]) * f32(flags[x])
                    squares[x] += residual * residual
        for left in range(0, width, wide):
            total = 0.0
            for x in range(left, min(left + wide, width)):
                total += squares[x]
            norm = np.sqrt(total)
            misfit += min(norm, lam) ** 2
            size += max(norm - lam, 0.0)
            for x in range(left, min(left + wide, width)):
                kept[x] = lam / norm if norm > lam else 1.0
        for channel in range(channels):
            for y in range(top, min(top + tall, height)):
                values, model, flags = frame[channel, y], column[channel, y], seen[y]
                for x in range(width):
                    residual = (f32(values[x]) * scale - model[x]) * f32(flags[x])
                    model[x] += kept[x] * residual
    return misfit, size


@kernel
def split_by_size(
    pixels: Array,
    scale: float,
    seen: Array,
    mean: Array,
    first_row: int,
    bounds: Array,
    sums: Array,
    band_rows: Array,
    band_values: Array,
) -> tuple[int, int, float]:
    """Sort the residuals A − l of some rows of one channel by their size.

    `pixels` is (n, m), `seen` (n or 1, h·w); `mean` and `sums` cover just these rows. Residuals up
    to bounds[0] are added to `sums`, those above bounds[1] are counted, and the few between go
    to the band arrays. Returns the band's length (maybe more than fitted), the count, and the
    sum of the small ones' squares.
    """
    low, high = bounds[0], bounds[1]
    first_pixel = first_row % seen.shape[1]
    flags = np.zeros(STRETCH, np.uint8)
    words = flags.view(np.uint64)
    found = large = 0
    misfit = 0.0
    for start in range(0, mean.size, STRETCH):
        model, total = mean[start : start + STRETCH], sums[start : start + STRETCH]
        flags[:] = 0
        for j in range(len(pixels)):
            values = pixels[j, first_row + start : first_row + start + model.size]
            there = seen[j % len(seen), first_pixel + start : first_pixel + start + model.size]
            squares = above = ZERO
            for i in range(model.size):
                residual = (f32(values[i]) * scale - model[i]) * f32(there[i])
                size = abs(residual)
                noise = residual if size <= low else ZERO
                total[i] += noise
                squares += noise * noise
                above += f32(size > high)
                flags[i] = (size > low) & (size <= high)
            misfit += squares
            large += int(above)
            for word in range(0, (model.size + 7) // 8, 4):
                if not (words[word] | words[word + 1] | words[word + 2] | words[word + 3]):
                    continue
                for part in range(word, word + 4):
                    if not words[part]:
                        continue
                    for i in range(8 * part, 8 * part + 8):
                        if flags[i]:
                            if found < band_rows.size:
                                band_rows[found] = first_row + start + i
                                band_values[found] = f32(values[i]) * scale - model[i]
                            found += 1
    return found, large, misfit
