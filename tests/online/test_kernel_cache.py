"""A cached kernel is never stale, a damaged one costs a compile, and the compiler's faults have one name."""

import errno
import importlib
import os
import subprocess
import sys
import uuid

import numba
import pytest

from windcast_online.core import dependencies
from windcast_online.core.compiled import kernel
from windcast_online.host import KernelError

SCALED = """
from windcast_online.core.compiled import kernel

from .constants import FACTOR

@kernel
def scaled(x):
    return FACTOR * x
"""


class Package:
    """A package of its own, whose modules are imported as a new process would."""

    def __init__(self, parent):
        self.name = f"farm_{uuid.uuid4().hex}"
        self.folder = parent / self.name
        self.write(__init__="", constants="FACTOR = 3", kernels=SCALED)

    def write(self, **modules):
        for name, text in modules.items():
            path = self.folder / f"{name}.py"
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text.replace("PACKAGE", self.name))

    def forget(self):
        for name in [name for name in sys.modules if name.startswith(self.name)]:
            del sys.modules[name]
        importlib.invalidate_caches()
        for remembered in (dependencies.source_digest, dependencies._read, dependencies._files):
            remembered.cache_clear()

    def load(self):
        self.forget()
        return importlib.import_module(f"{self.name}.kernels")

    def digest(self):
        self.forget()
        return dependencies.source_digest(f"{self.name}.kernels", self.folder / "kernels.py")

    def result_and_cache_hits(self):
        scaled = self.load().scaled
        return scaled(2), scaled.stats.cache_hits.total()


@pytest.fixture
def package(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    return Package(tmp_path)


def test_a_kernel_is_compiled_anew_only_when_a_file_that_it_rests_on_changes(package):
    assert package.result_and_cache_hits() == (6, 0)
    package.write(unrelated="FACTOR = 4")
    assert package.result_and_cache_hits() == (6, 1)
    package.write(constants="FACTOR = 5")
    assert package.result_and_cache_hits() == (10, 0)


@pytest.mark.parametrize(
    "statement",
    [
        "from PACKAGE import constants, inner",
        "from PACKAGE import (\n    constants,\n    inner as other,\n)",
        "from PACKAGE.inner import deep",
        "from PACKAGE.inner.deep import *",
        "from .inner.deep import VALUE",
        "import os\nfrom .inner.deep \\\n    import VALUE",
        "import os\nfrom .inner.deep import(VALUE)",
        "import os\nfrom PACKAGE import (\n    constants,  # (a comment)\n    inner,\n)",
        "from . import inner",
        "import PACKAGE.inner.deep as deep",
        "import os, PACKAGE",
        "import os; from PACKAGE.inner.deep import VALUE",
        "from PACKAGE.relay import VALUE",
        "try:\n    pass\nexcept ImportError:\n    from PACKAGE.inner.deep import VALUE",
        "def late():\n    if True:\n        from PACKAGE.inner.deep import VALUE",
        "from importlib import import_module\nVALUE = import_module('PACKAGE.inner.' + 'deep').VALUE",
    ],
)
def test_no_way_to_import_hides_a_change(package, statement):
    package.write(kernels=statement, relay="from .inner.deep import VALUE", **{"inner/deep": "VALUE = 1"})
    before = package.digest()
    package.write(**{"inner/deep": "VALUE = 2"})
    assert package.digest() != before


def test_a_packages_own_file_counts_only_where_it_may_give_the_name(package):
    package.write(kernels="from PACKAGE import constants", __init__="from . import other", other="constants = 1")
    before = package.digest()
    package.write(other="constants = 2")
    assert package.digest() == before
    package.write(__init__="from .other import constants")
    before = package.digest()
    package.write(other="constants = 3")
    assert package.digest() != before


def test_an_upgrade_that_renames_a_kernels_argument_type_compiles_it_afresh(package):
    package.write(kernels=SCALED.replace("* x", "* x.value"))
    for name in ("Box", "RenamedBox"):  # The kernel's module does not import the type.
        package.write(boxes=f"from typing import NamedTuple\nclass {name}(NamedTuple):\n    value: int")
        scaled = package.load().scaled
        assert scaled(getattr(importlib.import_module(f"{package.name}.boxes"), name)(4)) == 12


DAMAGE = {
    "emptied": lambda data: b"",
    "cut short": lambda data: data[: len(data) // 2],
    "zeroed": lambda data: data[:40] + bytes(len(data) - 40),
    "a flipped bit": lambda data: (
        data[: len(data) // 8] + bytes([data[len(data) // 8] ^ 1]) + data[len(data) // 8 + 1 :]
    ),
}


@pytest.mark.parametrize("suffix", ["nbi", "nbc", "seal"])
def test_a_damaged_file_costs_one_compile(package, suffix):
    package.result_and_cache_hits()
    for name, damage in DAMAGE.items():
        (path,) = package.folder.rglob(f"*.{suffix}")
        path.write_bytes(damage(path.read_bytes()))
        assert package.result_and_cache_hits() == (6, 0), name
    assert package.result_and_cache_hits() == (6, 1)


def test_a_full_disk_only_leaves_a_kernel_uncached(package, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", refuse)
        assert package.result_and_cache_hits() == (6, 0)
    assert [package.result_and_cache_hits() for _ in range(2)] == [(6, 0), (6, 1)]


@pytest.mark.system
def test_a_process_waits_for_another_that_compiles_the_same_kernel(package):
    code = f"from {package.name}.kernels import scaled; scaled(2); print(scaled.stats.cache_hits.total())"
    both = [
        subprocess.Popen([sys.executable, "-c", code], cwd=package.folder.parent, stdout=subprocess.PIPE)
        for _ in range(2)
    ]
    assert sorted(int(process.communicate()[0]) for process in both) == [0, 1]


@kernel
def allocates(n):
    return len([n, n])


@kernel
def calls_one_that_allocates(n):
    return allocates(n)


@kernel
def has_no_type(n):
    return n.nothing


@pytest.mark.parametrize("broken", [allocates, calls_one_that_allocates, has_no_type], ids=lambda one: one.__name__)
def test_whatever_the_compiler_raises_is_a_kernel_error(broken):
    with pytest.raises(KernelError, match=rf"cannot compile .*\.{broken.__name__} \("):
        broken(1)
