"""Keeping glibc's heap near what the program really holds. Elsewhere these do nothing."""

import ctypes
import sys

M_ARENA_MAX = -8  # of glibc's mallopt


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
