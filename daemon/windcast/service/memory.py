"""Gives back to the system the memory that the daemon has done with. Only Linux with glibc has these means."""

import ctypes
import mmap
import re
from contextlib import suppress
from pathlib import Path

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_LARGE_BYTES, _SPARE_BYTES = 1 << 20, 4 << 20
_MAPPING = re.compile(r"^(\w+)-(\w+) (\S+) .*/libllvmlite\.so\n((?:[A-Z].*\n)*)", re.MULTILINE)
_CHANGED = re.compile(r"^(Anonymous|Swap): +[1-9]", re.MULTILINE)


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
        for start, end in _as_in_the_compilers_file(Path("/proc/self/smaps").read_text(errors="replace")):
            libc.madvise(ctypes.c_void_p(start), ctypes.c_size_t(end - start), mmap.MADV_DONTNEED)


def _as_in_the_compilers_file(smaps: str) -> list[tuple[int, int]]:
    """Any page that differs would be lost. The loader writes to the last read-only mapping, so that is always kept."""
    read_only = [mapping for mapping in _MAPPING.findall(smaps) if mapping[2] in ("r--p", "r-xp")]
    return [(int(start, 16), int(end, 16)) for start, end, _, sizes in read_only[:-1] if not _CHANGED.search(sizes)]
