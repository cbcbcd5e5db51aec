"""Keeping the heap near what the program really holds, and its upkeep cheap."""

import ctypes
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

M_ARENA_MAX = -8  # of glibc's mallopt


@contextmanager
def importing() -> Iterator[None]:
    """What is imported lives for good, so the garbage collector need never look at it."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def release_freed_memory() -> None:
    """glibc keeps what one stage has freed, in pieces that the next stage cannot use."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def share_one_heap() -> None:
    """glibc gives each thread a heap, and each grows to the most frames that it ever held.

    This holds for the whole process, so it is for our commands, and not for the Python API.
    """
    if sys.platform == "linux" and (set_option := getattr(ctypes.CDLL(None), "mallopt", None)):
        set_option(M_ARENA_MAX, 1)
