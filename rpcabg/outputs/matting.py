"""A soft-edged cut-out from a frame, its background and its hard mask.

A pixel on an object's edge is a mixture, I = αF + (1 − α)B. The background B is known, and the
object's colour F is close to that of its interior nearby. So α = (I − B)·(F − B) / |F − B|².
The pixel is then given the colour F, not I: the share of B in I is what shows as a halo.
"""

import cv2
import numpy as np

from rpcabg.arrays import Array, Image, Mask
from rpcabg.matrix.levels import as_type
from rpcabg.matrix.planes import peak_of

# How far the true edge may lie from the mask's. Large frames' masks are decided at a smaller size.
LEAST_BAND, BAND_SHARE = 3, 1 / 200
# In 8-bit levels. Where F and B are about this close, colour says little and the mask decides.
FAINT_CONTRAST = 8.0
# An α this near to 0 or 1 is noise, and would leave a veil around the object or holes in it.
ALPHA_NOISE = 0.06
# A thin part has no interior. Its own pixels count this much, so they matter only there.
EDGE_WEIGHT = 1e-3
# A colour this far from any mixture, in levels plus a share of the contrast, is the object's own.
FOREIGN_LEVELS, FOREIGN_SHARE = 5.0, 0.1
# A patch under the mask shows the background if it differs from it by less than both: so many
# levels, and this share of what the masked pixels do on average.
GAP_LEVELS, GAP_SHARE = 12.0, 0.15
GAP_SIDE = 5


def cut_out(image: Image, background: Image, mask: Mask, level: float = 1.0) -> Array:
    """(h, w, 4) RGBA in the image's type, not premultiplied. `level` is an 8-bit level in it."""
    cutout = np.zeros((*mask.shape, 4), image.dtype)
    left, top, width, height = cv2.boundingRect(mask)
    if width:
        band = max(LEAST_BAND, round(BAND_SHARE * min(mask.shape)))
        rows = slice(max(top - band, 0), top + height + band)
        box = rows, slice(max(left - band, 0), left + width + band)
        image, background = np.atleast_3d(image[box], background[box])
        _fill(cutout[box], image, background, (mask[box] > 0).view(np.uint8), band, level)
    return cutout


def _fill(
    cutout: Array, image: Array, background: Array, mask: Mask, band: int, level: float
) -> None:
    disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * band + 1,) * 2)
    mask = _without_gaps(mask, image, background, level)
    interior, opaque = cv2.erode(mask, disc), peak_of(image.dtype)
    inside, edge = np.nonzero(interior), np.nonzero(cv2.dilate(mask, disc) - interior)
    cutout[..., :3][inside], cutout[..., 3][inside] = image[inside], opaque

    seen, behind = image[edge].astype(np.float32), background[edge].astype(np.float32)
    own = _interior_colour(image, mask, interior, edge, band)
    feathered = cv2.blur(mask * np.uint8(255), (3, 3))[edge] / np.float32(255)
    alpha = _alpha(seen - behind, own - behind, feathered, level)[:, None]
    # What the mixture leaves unexplained is the object's own detail, as far as it is opaque.
    colour = own + alpha * (seen - alpha * own - (1 - alpha) * behind)
    cutout[..., :3][edge] = as_type(colour, image.dtype)
    cutout[..., 3][edge] = as_type(alpha[:, 0] * opaque, image.dtype)


def _without_gaps(mask: Mask, image: Array, background: Array, level: float) -> Mask:
    """Masks close over gaps, as between two legs. In a cut-out those must be clear."""
    under, change = np.nonzero(mask), np.zeros(mask.shape, np.float32)
    differences = np.subtract(image[under], background[under], dtype=np.float32)
    change[under] = np.abs(differences).mean(axis=1)
    limit = min(GAP_LEVELS * level, GAP_SHARE * change[under].mean())
    # Smaller patches are the object's own pattern, matching the background by chance.
    patch = np.ones((GAP_SIDE, GAP_SIDE), np.uint8)
    gaps = cv2.morphologyEx((change < limit) & mask, cv2.MORPH_OPEN, patch)
    return np.asarray(mask - gaps)


def _interior_colour(
    image: Array, mask: Mask, interior: Mask, edge: tuple[Array, ...], band: int
) -> Array:
    """(n, channels): F at each edge pixel, as the mean of the interior within reach."""
    weight, window = interior + np.float32(EDGE_WEIGHT) * mask, (4 * band + 3,) * 2
    sums = [cv2.blur(plane * weight, window)[edge] for plane in np.moveaxis(image, 2, 0)]
    return np.asarray(np.transpose(sums / cv2.blur(weight, window)[edge]))


def _alpha(change: Array, contrast: Array, feathered: Array, level: float) -> Array:
    """From I − B and F − B, both (n, channels)."""
    change, contrast = change / level, contrast / level
    power = (contrast**2).mean(axis=1)
    along = (change * contrast).mean(axis=1)
    alpha = ((along + FAINT_CONTRAST**2 * feathered) / (power + FAINT_CONTRAST**2)).clip(0, 1)
    # Well under the mask, a colour that is no mixture is a rim of another colour, such as hair.
    foreign = np.sqrt(((change - alpha[:, None] * contrast) ** 2).mean(axis=1))
    foreign /= FOREIGN_LEVELS + FOREIGN_SHARE * np.sqrt(power)
    alpha = np.maximum(alpha, (foreign - 1).clip(0, 1) * (2 * feathered - 1))
    return np.asarray(((alpha - ALPHA_NOISE) / (1 - 2 * ALPHA_NOISE)).clip(0, 1))
