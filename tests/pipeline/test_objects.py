import tracemalloc

import numpy as np
import pytest

from rpcabg.masks.regions import find_regions
from rpcabg.objects.tracks import ObjectTracker
from rpcabg.pipeline import objects
from rpcabg.pipeline.result import FrameResult


def blinking(count):
    random = np.random.default_rng(0)
    return ((random.random((24, 32)) < 0.01) * np.uint8(255) for _ in range(count))


def results(count):
    return objects.with_objects(
        FrameResult(None, mask, find_regions(mask).table, []) for mask in blinking(count)
    )


@pytest.mark.parametrize("backlog", [0, 5000, objects.BACKLOG_BYTES])
def test_ids_do_not_depend_on_which_frames_are_read(monkeypatch, backlog):
    monkeypatch.setattr(objects, "BACKLOG_BYTES", backlog)
    expected = list(map(ObjectTracker().update, blinking(60)))
    assert [frame.objects for at, frame in enumerate(results(60)) if at % 25 == 9] == expected[
        9::25
    ]
    assert [frame.objects for frame in list(results(60))[::-1]] == expected[::-1]


def test_nothing_is_tracked_unasked(monkeypatch):
    monkeypatch.delattr(ObjectTracker, "identify")
    assert sum(frame.mask.any() for frame in results(60)) > 50


def test_the_backlog_is_bounded(monkeypatch):
    monkeypatch.setattr(objects, "BACKLOG_BYTES", 50_000)
    list(results(200))  # loads the kernels
    tracemalloc.start()
    try:
        held = [
            tracemalloc.get_traced_memory()[0] for at, _ in enumerate(results(900)) if at == 899
        ]
    finally:
        tracemalloc.stop()
    assert held[0] < 300_000
