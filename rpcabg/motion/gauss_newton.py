"""Direct alignment: robust Gauss-Newton steps on intensities, with a free gain and offset."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from rpcabg.arrays import Array, Mask, Shape, Transform
from rpcabg.motion import transforms as tf
from rpcabg.runtime.jit import f32, greater, helper, i32, inlined, kernel, u64

POINTS = 2000
# The first guess at the gain is at most this many times the ratio of the brightnesses.
MOST_CONTRAST_GAIN = 1.3
SETTLED_PIXELS = 0.05
SMALLEST_LEVEL = 20
_BINOMIAL = np.array([0.25, 0.5, 0.25], np.float32)


def smoothed(gray: Array) -> Array:
    return np.asarray(cv2.sepFilter2D(gray, cv2.CV_32F, _BINOMIAL, _BINOMIAL))


@dataclass(frozen=True)
class Template:
    """A reference picture, reduced to the steepest pixel of each cell."""

    points: Array
    """(5, count): x, y, the intensity and its two derivatives."""
    model: str
    shape: Shape

    @staticmethod
    def of(gray: Array, model: str, usable: Mask | None = None, points: int = POINTS) -> "Template":
        picture = smoothed(gray)
        gx, gy = (cv2.Sobel(picture, cv2.CV_32F, *d, None, 1, 0.5) for d in ((1, 0), (0, 1)))
        inside = np.ones(gray.shape, np.uint8) if usable is None else (usable > 0).view(np.uint8)
        inside = cv2.erode(inside, np.ones((5, 5)), None, None, 1, cv2.BORDER_CONSTANT, 0)
        cell = max(1, round((cv2.countNonZero(inside) / points) ** 0.5))
        xs, ys = strongest_in_cells((gx * gx + gy * gy) * inside, cell).T
        found = np.array([xs, ys, picture[ys, xs], gx[ys, xs], gy[ys, xs]], np.float32)
        return Template(found, model, (gray.shape[0], gray.shape[1]))

    def where(self, usable: Mask) -> "Template":
        xs, ys = self.points[:2].astype(int)
        return replace(self, points=np.ascontiguousarray(self.points[:, usable[ys, xs] > 0]))

    def refine(self, gray: Array, transform: Transform, steps: int) -> Transform:
        return self.fit(gray, transform, steps)[0]

    def fit(self, gray: Array, transform: Transform, steps: int) -> tuple[Transform, float]:
        """A better map from `gray` to the reference, and the typical residual over the contrast.

        Steps that run wild are not taken.
        """
        height, width = self.shape
        # Centred, unit-sized coordinates keep the normal equations well conditioned.
        frame = np.array([width / 2, height / 2, max(height, width) / 2])
        inverse, generators = tf.inverse(transform), tf.GENERATORS[self.model]
        misfit = _descend(smoothed(gray), self.points, frame, generators, inverse, steps)
        if not tf.is_plausible(inverse @ transform, gray.shape, 1.5):
            return transform, np.inf
        return tf.normalized(tf.inverse(inverse)), misfit


def coarse_to_fine(
    moving: Array, reference: Array, model: str, start: Transform, usable: Mask | None = None
) -> Transform:
    """Align from the top of an image pyramid down, freeing the shift first."""
    levels = max(0, int(np.log2(min(reference.shape) / SMALLEST_LEVEL)))
    transform = start
    for level in range(levels, -1, -1):
        small_moving, small_reference = (_reduced(image, level) for image in (moving, reference))
        into = tf.resizing(moving.shape, small_moving.shape)
        onto = tf.resizing(reference.shape, small_reference.shape)
        inside = None if usable is None else (_reduced(usable, level) > 0.5).view(np.uint8)
        local = onto @ transform @ tf.inverse(into)
        simpler = "affine" if model == "projective" and level else model
        for stage in ("translation", simpler) if level == levels else (simpler,):
            local = Template.of(small_reference, stage, inside).refine(small_moving, local, 15)
        transform = tf.normalized(tf.inverse(onto) @ local @ into)
    return transform


def _reduced(image: Array, level: int) -> Array:
    factor = 0.5**level
    size = (max(1, round(image.shape[1] * factor)), max(1, round(image.shape[0] * factor)))
    return np.asarray(cv2.resize(image.astype(np.float32), size, interpolation=cv2.INTER_AREA))


def strongest_in_cells(strength: Array, cell: int) -> Array:
    """(x, y) of the largest value in each cell, where that is positive."""
    rows, columns = strength.shape[0] // cell, strength.shape[1] // cell
    cells = strength[: rows * cell, : columns * cell].reshape(rows, cell, columns, cell)
    down, across = np.divmod(cells.swapaxes(1, 2).reshape(-1, cell * cell).argmax(axis=1), cell)
    top, left = np.divmod(np.arange(rows * columns), max(columns, 1))
    xs, ys = left * cell + across, top * cell + down
    return np.column_stack([xs, ys])[strength[ys, xs] > 0]


@kernel
def _descend(
    image: Array, points: Array, frame: Array, generators: Array, inverse: Array, steps: int
) -> float:
    """Inverse-compositional steps on `inverse`, the map from the reference to the image."""
    count, unknowns = points.shape[1], len(generators) + 2
    values, jacobian = points[2], _jacobian(points, frame, generators)
    observed, inside = np.empty(count, np.float32), np.empty(count, np.float32)
    residual, weighted = np.empty(count, np.float32), np.empty(count, np.float32)
    system = np.empty((unknowns, unknowns + 1))
    gain, offset, misfit = 1.0, 0.0, 1e30
    for step in range(steps):
        _sample(image, inverse, points, observed, inside)
        mean, contrast, seen = _moments(values, inside)
        observed_mean, observed_contrast, _ = _moments(observed, inside)
        if seen < 3 * unknowns or min(contrast, observed_contrast) < 1e-6:
            return 1e30
        if step == 0:
            # On a plain scene, an object makes up most of the frame's contrast.
            gain = min(observed_contrast / contrast, MOST_CONTRAST_GAIN * observed_mean / mean)
            offset = observed_mean - gain * mean
        for i in range(count):
            residual[i] = (observed[i] - f32(offset)) * f32(1 / gain) - values[i]
        typical = _median_size(residual, inside, seen, contrast)
        misfit = typical / contrast
        for i in range(count):  # the weights fall to nothing for residuals far beyond the typical
            inside[i] /= (f32(1) + (residual[i] * f32(0.33 / typical)) ** 2) ** 2
        for a in range(unknowns):
            for i in range(count):
                weighted[i] = inside[i] * jacobian[a, i]
            for b in range(a + 1):
                system[a, b] = system[b, a] = _dot(weighted, jacobian[b])
            system[a, unknowns] = _dot(weighted, residual)
            system[a, a] = system[a, a] * (1 + 1e-4) + 1e-9
        _eliminate(system)
        offset += gain * system[unknowns - 1, unknowns]
        gain *= max(1 + system[unknowns - 2, unknowns], 0.5)
        if _compose(inverse, system, generators, frame) < SETTLED_PIXELS and step:
            break
    return misfit


@inlined
def _jacobian(points: Array, frame: Array, generators: Array) -> Array:
    """The change of each point's intensity with each parameter, the gain and the offset."""
    jacobian = np.ones((len(generators) + 2, points.shape[1]), np.float32)
    shrink = 1 / frame[2]
    for k in range(len(generators)):
        g = generators[k]
        for i in range(points.shape[1]):
            u, v = (points[0, i] - frame[0]) * shrink, (points[1, i] - frame[1]) * shrink
            depth = g[2, 0] * u + g[2, 1] * v
            across = g[0, 0] * u + g[0, 1] * v + g[0, 2] - u * depth
            down = g[1, 0] * u + g[1, 1] * v + g[1, 2] - v * depth
            jacobian[k, i] = (points[3, i] * across + points[4, i] * down) * frame[2]
    for i in range(points.shape[1]):
        jacobian[len(generators), i] = points[2, i]
    return jacobian


@helper
def _sample(image: Array, inverse: Array, points: Array, values: Array, inside: Array) -> None:
    """Bilinear values at the mapped points, and 1 for those that fall inside the image."""
    (height, width), xs, ys = image.shape, values, inside  # the outputs hold the places at first
    a, b, c, d = f32(inverse[0, 0]), f32(inverse[0, 1]), f32(inverse[0, 2]), f32(inverse[1, 0])
    e, f, g, h = f32(inverse[1, 1]), f32(inverse[1, 2]), f32(inverse[2, 0]), f32(inverse[2, 1])
    for i in range(len(values)):  # the places first, since only this part vectorises
        x, y = points[0, i], points[1, i]
        nearness = f32(1) / greater(g * x + h * y + f32(inverse[2, 2]), f32(1e-9))
        xs[i], ys[i] = (a * x + b * y + c) * nearness, (d * x + e * y + f) * nearness
    for i in range(len(values)):
        x, y = xs[i], ys[i]
        values[i] = inside[i] = 0
        if (x >= 1) & (x < f32(width - 2)) & (y >= 1) & (y < f32(height - 2)):
            left, top = u64(i32(x)), u64(i32(y))
            across, down = x - np.floor(x), y - np.floor(y)
            right, bottom = left + u64(1), top + u64(1)
            upper = image[top, left] + across * (image[top, right] - image[top, left])
            lower = image[bottom, left] + across * (image[bottom, right] - image[bottom, left])
            values[i], inside[i] = upper + down * (lower - upper), 1


@helper
def _dot(left: Array, right: Array) -> float:
    total = f32(0)
    for i in range(left.size):
        total += left[i] * right[i]
    return total


@helper
def _moments(values: Array, inside: Array) -> tuple[float, float, float]:
    """The mean, the mean distance from it, and the count."""
    count = _dot(inside, inside)
    mean, spread = _dot(values, inside) / max(count, f32(1)), f32(0)
    for i in range(values.size):
        spread += inside[i] * abs(values[i] - mean)
    return mean, spread / max(count, f32(1)), count


@helper
def _median_size(residual: Array, inside: Array, count: float, contrast: float) -> float:
    """By bisection on a log scale, to a few percent."""
    size, factor = contrast / 16, 16.0
    for _ in range(7):
        below, limit = f32(0), f32(size)
        for i in range(residual.size):
            below += inside[i] * f32(abs(residual[i]) < limit)
        size = size * factor if 2 * below < count else size / factor
        factor = np.sqrt(factor)
    return size


@helper
def _eliminate(system: Array) -> None:
    """Gauss-Jordan on a positive definite system; the last column becomes the solution."""
    for row in range(len(system)):
        pivot = max(system[row, row], 1e-12)
        for column in range(system.shape[1]):
            system[row, column] /= pivot
        for other in range(len(system)):
            factor = system[other, row] * (other != row)
            for column in range(system.shape[1]):
                system[other, column] -= factor * system[row, column]


@inlined
def _compose(inverse: Array, system: Array, generators: Array, frame: Array) -> float:
    """Undo the solved step on the reference's side. Returns about how many pixels it moved."""
    step, size = np.zeros((3, 3)), 0.0
    for k in range(len(generators)):
        size += abs(system[k, -1]) * frame[2]
        for a in range(3):
            for b in range(3):
                step[a, b] += system[k, -1] * generators[k, a, b]
    for row in range(3):
        p, q = inverse[row, 0] * frame[2], inverse[row, 1] * frame[2]
        r = inverse[row, 0] * frame[0] + inverse[row, 1] * frame[1] + inverse[row, 2]
        for b in range(3):
            inverse[row, b] = (p, q, r)[b] - p * step[0, b] - q * step[1, b] - r * step[2, b]
        inverse[row, 0] /= frame[2]
        inverse[row, 1] /= frame[2]
        inverse[row, 2] -= inverse[row, 0] * frame[0] + inverse[row, 1] * frame[1]
    return size
