"""The connected regions of a mask, with their centroids, boxes and areas.

A mask is mostly empty, so it is read 64 pixels at a time into runs along its rows, and only the
runs are joined and measured. OpenCV's labelling gives the same, but visits and labels every pixel.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from rpcabg.arrays import Array, Mask, Shape
from rpcabg.runtime.intrinsics import WORD, low_bits
from rpcabg.runtime.jit import brief, flag, greater, i64, inlined, kernel, lesser, u64

CENTRE, LOW, HIGH, AREA, NOTE = 0, 2, 4, 6, 7
"""The columns of a table of regions: x, y, left, top, right, bottom, area, and one for a note.

Add 1 for the vertical axis. Pixel centres lie on whole numbers.
Right and bottom are one past the last pixel. The note starts at 0, for a step to add up in.
"""
LEFT, TOP, RIGHT, BOTTOM = range(LOW, AREA)
ROW, FIRST, STOP, OWNER = range(4)
"""The columns of a table of runs. The owner is the region's number."""
ZEROS, NONZERO = flag(False), flag(True)
# Most masks have fewer runs. The others are read a second time.
USUAL_RUNS = 2048


class Regions(NamedTuple):
    """Runs come from top to bottom, and regions in the order of their first pixels."""

    mask: Mask
    runs: Array
    table: Array

    def owners(self) -> Array:
        """The region of each of the mask's pixels, row by row."""
        return np.repeat(self.runs[:, OWNER], self.runs[:, STOP] - self.runs[:, FIRST])

    def places(self) -> Array:
        """The flat index of each of those pixels."""
        lengths = self.runs[:, STOP] - self.runs[:, FIRST]
        stops = self.runs[:, ROW] * self.mask.shape[1] + self.runs[:, STOP]
        return np.asarray(np.repeat(stops - lengths.cumsum(), lengths) + np.arange(lengths.sum()))

    def sums(self, plane: Array) -> Array:
        """Of a plane of the mask's size, over each region."""
        return np.bincount(self.owners(), plane.take(self.places()), len(self.table))

    def without(self, dropped: Array) -> "Regions":
        """`dropped` has a flag for each region. The arrays are changed in place."""
        self.table[:, NOTE] = dropped
        return Regions(self.mask, *erased(*self))

    def without_those_of(self, smaller: "Regions", chosen: list[int]) -> "Regions":
        """Without what lies in the boxes of the `chosen` regions of a mask of another size."""
        self.table[:, NOTE] = 0
        _note_inside(self.table, self.mask.shape, smaller.table[chosen], smaller.mask.shape)
        return Regions(self.mask, *erased(*self))


def find_regions(mask: Mask) -> Regions:
    return Regions(mask, *labelled(mask, NONZERO))


def without_holes(mask: Mask) -> Mask:
    gaps = Regions(~mask, *labelled(mask, ZEROS))
    lows, highs = gaps.table[:, LOW:HIGH], gaps.table[:, HIGH:AREA]
    is_hole = np.asarray(((lows > 0) & (highs < mask.shape[::-1])).all(axis=1))
    return ~gaps.without(is_hole).mask


@partial(kernel, nogil=False)
def labelled(mask: Mask, inside: bool) -> tuple[Array, Array]:
    """The runs and the regions of a contiguous mask of 0 and 255, or of 0 and 1.

    Regions of NONZERO pixels join at corners too; those of ZEROS only at sides.
    """
    room = USUAL_RUNS
    while True:
        runs = np.empty((room, 4), np.int64)
        found = _find_runs(mask.reshape(-1), mask.shape[1], inside, runs)
        if found <= room:
            break
        room = found
    table = np.empty((_join(runs, found, i64(inside)), NOTE + 1))
    _measure(runs, found, table)
    return runs[:found], table


@inlined
def _find_runs(pixels: Array, width: int, inside: bool, runs: Array) -> int:
    """Returns their number, which may be more than there is room for."""
    found = start = row = 0
    before, flip = u64(0), u64(inside - 1)
    for first in range(0, len(pixels) + 1, WORD):
        word = u64(0)
        if first + WORD <= len(pixels):
            word = low_bits(pixels, first) ^ flip
        else:
            for at in range(first, len(pixels)):
                word |= u64((pixels[at] & 1) == inside) << u64(at - first)
        changes, before = word ^ (word << u64(1) | before), word >> u64(WORD - 1)
        while changes:
            bit = trailing_zeros(changes)
            at, changes = first + i64(bit), changes & (changes - u64(1))
            if word >> bit & u64(1):
                start = at
            while start < at:  # a run that has ended, cut where the rows do
                while (row + 1) * width <= start:
                    row += 1
                stop = lesser(at, (row + 1) * width)
                if found < len(runs):
                    runs[found, ROW], runs[found, FIRST] = row, start - row * width
                    runs[found, STOP] = stop - row * width
                found, start = found + 1, stop
    return found


@inlined
def _join(runs: Array, found: int, reach: int) -> int:
    """Union-find on the runs that touch one in the row above. Returns the number of regions."""
    above, count = 0, found
    for run in range(found):
        row, first, stop = runs[run, ROW], runs[run, FIRST] - reach, runs[run, STOP] + reach
        while runs[above, ROW] < row - 1 or (runs[above, ROW] < row and runs[above, STOP] <= first):
            above += 1
        other, own = above, run
        while runs[other, ROW] < row and runs[other, FIRST] < stop:
            root = other
            while runs[root, OWNER] != root:
                runs[root, OWNER] = runs[runs[root, OWNER], OWNER]
                root = runs[root, OWNER]
            runs[greater(root, own), OWNER] = lesser(root, own)
            other, own, count = other + 1, lesser(root, own), count - (root != own)
        runs[run, OWNER] = own
    return count


@inlined
def _measure(runs: Array, found: int, table: Array) -> None:
    count = 0
    for run in range(found):
        row, first, stop = runs[run, ROW], runs[run, FIRST], runs[run, STOP]
        if runs[run, OWNER] == run:
            for column in range(NOTE + 1):
                table[count, column] = 0
            table[count, LEFT], table[count, TOP] = first, row
            number, count = count, count + 1
        else:
            number = runs[runs[run, OWNER], OWNER]
        runs[run, OWNER], region = number, table[number]
        region[CENTRE] += (stop - first) * (first + stop - 1) / 2
        region[CENTRE + 1] += (stop - first) * row
        region[LEFT], region[RIGHT] = lesser(region[LEFT], first), greater(region[RIGHT], stop)
        region[BOTTOM], region[AREA] = row + 1, region[AREA] + stop - first
    for number in range(count):
        for axis in range(2):
            table[number, CENTRE + axis] /= table[number, AREA]


@brief
def _note_inside(table: Array, shape: Shape, boxes: Array, smaller: Shape) -> None:
    """An enlarged outline may have moved by a cell."""
    for number in range(len(table)):
        for box in range(len(boxes)):
            is_inside = True
            for axis in range(2):
                scale = shape[1 - axis] / smaller[1 - axis]
                slack = 1.5 * (scale > 1)
                is_inside &= table[number, LOW + axis] >= (boxes[box, LOW + axis] - slack) * scale
                is_inside &= table[number, HIGH + axis] <= (boxes[box, HIGH + axis] + slack) * scale
            table[number, NOTE] += is_inside


@partial(kernel, nogil=False)
def erased(mask: Mask, runs: Array, table: Array) -> tuple[Array, Array]:
    """What is left without the regions that have a note. All three are changed in place."""
    numbers, count, kept = np.empty((len(table), 1), np.int64), 0, 0
    for number in range(len(table)):
        numbers[number, 0] = -1 if table[number, NOTE] else count
        for column in range(NOTE + 1):
            table[count, column] = table[number, column]
        count += numbers[number, 0] >= 0
    for run in range(len(runs)):
        row, first, stop, owner = runs[run, 0], runs[run, 1], runs[run, 2], runs[run, 3]
        if numbers[owner, 0] < 0:
            for x in range(first, stop):
                mask[row, u64(x)] = 0
        else:
            runs[kept, 0], runs[kept, 1], runs[kept, 2] = row, first, stop
            runs[kept, OWNER], kept = numbers[owner, 0], kept + 1
    return runs[:kept], table[:count]
