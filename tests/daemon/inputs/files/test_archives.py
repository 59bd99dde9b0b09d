"""Beyond its first megabyte, a packed file is unpacked in another thread."""

import bz2
import gzip
import random
import threading

import pytest

from windcast.core.errors import InputError
from windcast.inputs.files.tables.archives import open_file

TEXT = random.Random(0).randbytes(1_700_000).hex().encode()


@pytest.fixture(params=[gzip, bz2])
def packed(request, tmp_path):
    (path := tmp_path / "packed").write_bytes(request.param.compress(TEXT, 1))
    return path


def test_it_gives_the_same_bytes(packed):
    with open_file(packed, "packed") as file:
        assert b"".join(iter(lambda: file.read(99_999), b"")) == TEXT


def test_damage_far_into_the_file_is_explained(packed):
    packed.write_bytes(packed.read_bytes()[:-1000])
    with pytest.raises(InputError, match="damaged or cut short"), open_file(packed, "packed") as file:
        file.read()


def test_a_reader_that_stops_early_leaves_no_thread(packed):
    before = set(threading.enumerate())
    with open_file(packed, "packed") as file:
        file.read(2_000_000)
        assert set(threading.enumerate()) - before
    assert not set(threading.enumerate()) - before
