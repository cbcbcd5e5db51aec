"""Threads keep order and pass on failures."""

import pytest

from rpcabg.runtime.parallel import read_ahead, with_neighbours


@pytest.mark.parametrize("count", range(7))
def test_each_item_comes_once_with_its_neighbours(count):
    expected = [{d: i + d for d in range(-2, 3) if 0 <= i + d < count} for i in range(count)]
    assert list(with_neighbours(range(count), 2)) == expected


def test_reading_ahead_passes_on_a_failure():
    ahead = read_ahead((1 / number for number in (1, 2, 0)), 2)
    assert [next(ahead), next(ahead)] == [1, 0.5]
    with pytest.raises(ZeroDivisionError):
        next(ahead)
