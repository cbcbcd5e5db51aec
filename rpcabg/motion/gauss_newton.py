"""Direct alignment: robust Gauss-Newton steps on intensities, with a free gain and offset."""

from dataclasses import dataclass

import cv2
import numpy as np

from rpcabg.arrays import Array, Mask, Shape, Transform
from rpcabg.jit import kernel
from rpcabg.motion import transforms as tf

POINTS = 2000
SETTLED_PIXELS = 0.02
SMALLEST_LEVEL = 20


def smoothed(gray: Array) -> Array:
    return np.asarray(cv2.GaussianBlur(gray.astype(np.float32), (5, 5), 0.8))


@dataclass(frozen=True)
class Template:
    """A reference picture, reduced to the steepest pixel of each cell and its derivatives."""

    points: Array
    values: Array
    jacobian: Array
    """(points, ρ + 2): the change of intensity with each parameter, the gain and the offset."""
    generators: Array
    """(ρ, 3, 3), in pixel coordinates."""
    shape: Shape

    @staticmethod
    def of(gray: Array, model: str, usable: Mask | None = None, points: int = POINTS) -> "Template":
        picture, (height, width) = smoothed(gray), gray.shape
        gx, gy = (cv2.Sobel(picture, cv2.CV_32F, *d, None, 1, 0.5) for d in ((1, 0), (0, 1)))
        strength = gx * gx + gy * gy + np.float32(1e-12)
        inside = np.ones(gray.shape, np.uint8) if usable is None else (usable > 0).view(np.uint8)
        strength *= cv2.erode(inside, np.ones((5, 5)), None, None, 1, cv2.BORDER_CONSTANT, 0)
        xs, ys = strongest_in_cells(strength, max(1, round((inside.sum() / points) ** 0.5))).T
        # Centred, unit-sized coordinates keep the normal equations well conditioned.
        radius = max(height, width) / 2
        centring = np.diag([1 / radius, 1 / radius, 1]) @ tf.shift(-width / 2, -height / 2)
        u, v, values = (xs - width / 2) / radius, (ys - height / 2) / radius, picture[ys, xs]
        du, dv = gx[ys, xs] * radius, gy[ys, xs] * radius
        by_row, position = np.stack([du, dv, -du * u - dv * v]), np.stack([u, v, np.ones_like(u)])
        by_entry = (by_row[:, None] * position).reshape(9, -1)
        generators = tf.GENERATORS[model]
        jacobian = np.column_stack([by_entry.T @ generators.reshape(-1, 9).T, values, position[2]])
        in_pixels = np.linalg.inv(centring) @ generators @ centring
        where = np.column_stack([xs, ys]).astype(np.float64)
        return Template(where, values, np.ascontiguousarray(jacobian), in_pixels, (height, width))

    def refine(self, gray: Array, transform: Transform, steps: int) -> Transform:
        """Improve the map from `gray` to the reference. A step that runs wild is not taken."""
        moving, start, unknowns = smoothed(gray), transform, self.jacobian.shape[1]
        gain, offset = 0.0, 0.0
        for step in range(steps):
            observed, inside = _sample(moving, np.linalg.inv(transform), self.points)
            expected = self.values[inside]
            if expected.size < 3 * unknowns or np.ptp(expected) == 0 or np.ptp(observed) == 0:
                break
            if step == 0:
                gain = float(observed.std() / expected.std())
                offset = float(observed.mean() - gain * expected.mean())
            residual = (observed - offset) / gain - expected
            sizes = np.abs(residual)
            typical = np.partition(sizes, sizes.size // 2)[sizes.size // 2] + 1e-9
            normal, right = _normal_equations(self.jacobian, inside, residual, 3 * typical)
            normal.flat[:: unknowns + 1] *= 1 + 1e-4
            change = np.linalg.solve(normal + 1e-9 * np.eye(unknowns), right)
            gain, offset = gain * max(1 + change[-2], 0.5), offset + gain * change[-1]
            update = np.eye(3) + np.tensordot(change[:-2], self.generators, 1)
            moved = tf.normalized(update @ transform)
            before, transform = transform, moved
            if step and tf.distance(before, moved, gray.shape) < SETTLED_PIXELS:
                break
        plausible = tf.is_plausible(np.linalg.inv(start) @ transform, gray.shape, 1.5)
        return transform if plausible else start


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
        local = onto @ transform @ np.linalg.inv(into)
        simpler = "affine" if model == "projective" and level else model
        for stage in ("translation", simpler) if level == levels else (simpler,):
            local = Template.of(small_reference, stage, inside).refine(small_moving, local, 15)
        transform = tf.normalized(np.linalg.inv(onto) @ local @ into)
    return transform


def _reduced(image: Array, level: int) -> Array:
    factor = 0.5**level
    size = (max(1, round(image.shape[1] * factor)), max(1, round(image.shape[0] * factor)))
    return np.asarray(cv2.resize(image.astype(np.float32), size, interpolation=cv2.INTER_AREA))


@kernel
def strongest_in_cells(strength: Array, cell: int) -> Array:
    """(x, y) of the largest positive value in each cell that has one."""
    height, width = strength.shape
    found = np.empty(((height // cell + 1) * (width // cell + 1), 2), np.int64)
    count = 0
    for top in range(0, height, cell):
        for left in range(0, width, cell):
            best = np.float32(0)
            for y in range(top, min(top + cell, height)):
                for x in range(left, min(left + cell, width)):
                    if strength[y, x] > best:
                        best, found[count, 0], found[count, 1] = strength[y, x], x, y
            count += best > 0
    return found[:count]


@kernel
def _sample(image: Array, inverse: Array, points: Array) -> tuple[Array, Array]:
    """Bilinear values at the mapped points that fall inside the image, and which those are."""
    height, width = image.shape
    values, inside = np.empty(len(points)), np.empty(len(points), np.int64)
    count = 0
    for i in range(len(points)):
        px, py = points[i, 0], points[i, 1]
        depth = max(inverse[2, 0] * px + inverse[2, 1] * py + inverse[2, 2], 1e-9)
        x = (inverse[0, 0] * px + inverse[0, 1] * py + inverse[0, 2]) / depth
        y = (inverse[1, 0] * px + inverse[1, 1] * py + inverse[1, 2]) / depth
        if 1 <= x < width - 2 and 1 <= y < height - 2:
            left, top = int(x), int(y)
            across, down = x - left, y - top
            upper = image[top, left] * (1 - across) + image[top, left + 1] * across
            lower = image[top + 1, left] * (1 - across) + image[top + 1, left + 1] * across
            values[count], inside[count] = upper * (1 - down) + lower * down, i
            count += 1
    return values[:count], inside[:count]


@kernel
def _normal_equations(
    jacobian: Array, rows: Array, residual: Array, width: float
) -> tuple[Array, Array]:
    """JᵀWJ and JᵀWr. The weights fall to nothing for residuals far beyond `width`."""
    unknowns = jacobian.shape[1]
    normal, right = np.zeros((unknowns, unknowns)), np.zeros(unknowns)
    for i in range(rows.size):
        row = jacobian[rows[i]]
        weight = 1 / (1 + (residual[i] / width) ** 2) ** 2
        for a in range(unknowns):
            weighted = weight * row[a]
            right[a] += weighted * residual[i]
            for b in range(unknowns):
                normal[a, b] += weighted * row[b]
    return normal, right
