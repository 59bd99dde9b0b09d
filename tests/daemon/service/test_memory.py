import platform
import subprocess
import sys

import pytest

from windcast.service import memory

pytestmark = pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="needs glibc")

PROLOGUE = """
import re
from windcast.service import memory

def megabytes(kind):
    return int(re.search(kind + r":\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1000
"""


def printed_by(program):
    return [float(word) for word in subprocess.check_output([sys.executable, "-c", PROLOGUE + program]).split()]


def test_the_compilers_code_is_released_and_still_works():
    before, after, doubled = printed_by("""
import numba
numba.njit(lambda x: x + 1)(1)
print(megabytes("RssFile"))
memory.release_idle_memory()
print(megabytes("RssFile"), numba.njit(lambda x: 2 * x)(21))
""")
    assert after < before - 20
    assert doubled == 42


def test_large_blocks_go_back_to_the_system_when_freed():
    before, after = printed_by("""
memory.return_large_blocks()
bytearray(20_000_000)  # Once it has freed this, glibc by itself would put smaller blocks in its heap.
print(megabytes("RssAnon"))
blocks = [b"x" * size for _ in range(10) for size in (4_000_000, 100_000)]
del blocks[::2]
print(megabytes("RssAnon"))
""")
    assert after < before + 5


def test_pages_that_may_differ_from_the_file_are_never_released():
    def mapping(number, access, anonymous=0, swap=0, name="libllvmlite.so"):
        sizes = f"Rss:  8 kB\nAnonymous:  {anonymous} kB\nSwap:  {swap} kB\nSwapPss:  0 kB\n"
        return f"{number}000-{number + 1}000 {access} 00000000 fe:00 1    /lib/{name}\n{sizes}"

    clean, changed = [mapping(1, "r--p"), mapping(2, "r-xp")], [mapping(3, "r--p", 4), mapping(4, "r--p", swap=4)]
    others = [mapping(5, "r--p"), mapping(6, "rw-p"), mapping(7, "r-xp", name="libc.so")]
    assert memory._as_in_the_compilers_file("".join(clean + changed + others)) == [(0x1000, 0x2000), (0x2000, 0x3000)]
