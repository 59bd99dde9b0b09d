"""Large writes go through another thread."""

import errno
import gzip
import random

import pytest

from windcast.core.errors import WindcastError
from windcast.reports.destination import writing

PARTS = [random.Random(size).randbytes(size) for size in (10, 300_000, 5, 70_000, 200_000, 0, 100_000)]


@pytest.mark.parametrize(("name", "unpack"), [("out.csv", bytes), ("out.csv.gz", gzip.decompress)])
def test_large_and_small_writes_keep_their_order(tmp_path, name, unpack):
    with writing(tmp_path / name) as write:
        for part in PARTS:
            write(part)
    assert unpack((tmp_path / name).read_bytes()) == b"".join(PARTS)


def test_a_failure_of_the_last_write_is_raised_and_leaves_the_older_file(tmp_path, monkeypatch):
    def fill_disk(self, data):
        raise OSError(errno.ENOSPC, "No space left on device")

    (path := tmp_path / "out.csv.gz").write_bytes(b"older")
    monkeypatch.setattr(gzip.GzipFile, "write", fill_disk)
    with pytest.raises(WindcastError, match=r"cannot write .* No space left"), writing(path) as write:
        write(PARTS[1])
    assert [one.read_bytes() for one in tmp_path.iterdir()] == [b"older"]
