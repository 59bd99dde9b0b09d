"""Gives back to the system the memory that the daemon has done with. Only Linux with glibc has these means."""

import ctypes
import mmap
import re
from contextlib import suppress
from pathlib import Path

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_LARGE_BYTES, _SPARE_BYTES = 1 << 20, 4 << 20
# A read-only mapping of the compiler, and how much of it the loader has changed.
_COMPILER = re.compile(rb"^(\w+)-(\w+) r-.p [^\n]*/libllvmlite\.so\n(?:[A-Z][^\n]*\n)*?Anonymous: +(\d+)", re.MULTILINE)


def return_large_blocks() -> None:
    """By default glibc keeps blocks of up to 32 MB for reuse, so loading a large snapshot costs 40 MB for good."""
    with suppress(AttributeError, OSError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, _LARGE_BYTES)
        mallopt(_M_TRIM_THRESHOLD, _SPARE_BYTES)


def release_idle_memory() -> None:
    """That is the free space within the heap, and 65 MB of the compiler's code, which is read again if it is needed."""
    with suppress(AttributeError, OSError):
        libc = ctypes.CDLL(None)
        libc.malloc_trim(ctypes.c_size_t(0))
        for first, last, changed in _COMPILER.findall(Path("/proc/self/smaps").read_bytes()):
            if not int(changed):  # A changed page would go back to what the file has.
                start, end = int(first, 16), int(last, 16)
                libc.madvise(ctypes.c_void_p(start), ctypes.c_size_t(end - start), mmap.MADV_DONTNEED)
