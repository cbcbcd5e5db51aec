"""From a frame's evidence to its objects, in one call that holds no GIL."""

from rpcabg.arrays import Array, Mask
from rpcabg.masks.shapes import closed_and_filled, cored_regions, trimmed
from rpcabg.masks.specks import find_specks
from rpcabg.runtime.jit import kernel


@kernel
def find_objects(score: Array, contrast: Array, unit: float) -> tuple[Mask, Array]:
    """The mask, and the specks that neighbouring frames may yet confirm."""
    mask = trimmed(closed_and_filled(cored_regions(score, unit), contrast, unit), contrast, unit)
    return mask, find_specks(score, mask)
