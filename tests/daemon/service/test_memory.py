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


def test_free_space_within_the_heap_goes_back_to_the_system():
    before, after = printed_by("""
blocks = [b"x" * 100_000 for _ in range(400)]
del blocks[:-1]  # The last one keeps the heap from shrinking.
print(megabytes("RssAnon"))
memory.release_idle_memory()
print(megabytes("RssAnon"))
""")
    assert after < before - 30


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
