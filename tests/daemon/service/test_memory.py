import platform
import subprocess
import sys

import pytest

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
