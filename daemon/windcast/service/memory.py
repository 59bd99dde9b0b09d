"""Gives back to the system the memory that the daemon has done with. Only Linux with glibc has these means."""

import ctypes
from contextlib import suppress

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_LARGE_BYTES, _SPARE_BYTES = 1 << 20, 4 << 20


def return_large_blocks() -> None:
    """By default glibc keeps blocks of up to 32 MB for reuse, so loading a large snapshot costs 40 MB for good."""
    with suppress(AttributeError, OSError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, _LARGE_BYTES)
        mallopt(_M_TRIM_THRESHOLD, _SPARE_BYTES)


def release_idle_memory() -> None:
    """That is the free space within the heap."""
    with suppress(AttributeError, OSError):
        ctypes.CDLL(None).malloc_trim(ctypes.c_size_t(0))
