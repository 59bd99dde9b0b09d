"""Sorts more records than memory holds, by way of a temporary file."""

import os
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from typing import IO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from windcast.core.errors import WindcastError

RUN_BYTES = 1 << 22
_FENCE = 256


class _Run(NamedTuple):
    """Sorted records in the file."""

    offset: int
    length: int
    fences: NDArray[np.float64]
    """The key of every `_FENCE`th record, and of the last."""


class Sorter:
    """Add all records, then iterate for pieces of about `RUN_BYTES`, as often as needed.

    Each piece has all the records of one range of the key, and the ranges rise. Within a piece, only records with the
    same key are in order: that in which they were added.
    """

    def __init__(self, kind: np.dtype[np.void], key: str) -> None:
        self._kind, self._key = kind, key
        self._run_length = max(RUN_BYTES // kind.itemsize, _FENCE)
        self._waiting = bytearray()  # Joining bytes is many times quicker than joining arrays field by field.
        self._runs: list[_Run] = []
        self._file: IO[bytes] | None = None

    def add(self, records: NDArray[np.void]) -> None:
        self._waiting += records.tobytes()
        if len(self._waiting) >= self._run_length * self._kind.itemsize:
            self._write_run()

    def __iter__(self) -> Iterator[NDArray[np.void]]:
        if not self._runs:
            yield from filter(len, [np.frombuffer(self._waiting, self._kind)])
            return
        if self._waiting:
            self._write_run()
        fences = np.sort(np.concatenate([run.fences for run in self._runs]))
        for low, high in pairwise([*np.unique(fences[:: self._run_length // _FENCE]), np.inf]):
            runs = [run for run in self._runs if run.fences[0] < high and run.fences[-1] >= low]
            yield np.frombuffer(b"".join(self._read(run, low, high) for run in runs), self._kind)

    def _write_run(self) -> None:
        records, self._waiting = np.frombuffer(self._waiting, self._kind), bytearray()
        records = records.take(np.argsort(records[self._key], kind="stable"))
        keys = records[self._key]
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile(prefix="windcast-")  # noqa: SIM115
                weakref.finalize(self, _discard, self._file)
            self._runs.append(_Run(self._file.tell(), len(records), np.append(keys[::_FENCE], keys[-1])))
            self._file.write(records.tobytes())
            self._file.flush()
        except OSError as error:
            raise WindcastError(
                f"cannot sort the files in {tempfile.gettempdir()}: {error.strerror}; set TMPDIR to a folder with room"
            ) from None

    def _read(self, run: _Run, low: float, high: float) -> bytes:
        """A run's records from `low` that are below `high`."""
        assert self._file is not None
        start, stop = np.clip((run.fences.searchsorted([low, high]) - [1, 0]) * _FENCE, 0, run.length)
        size = self._kind.itemsize
        data = os.pread(self._file.fileno(), (stop - start) * size, run.offset + start * size)
        first, last = np.frombuffer(data, self._kind)[self._key].searchsorted([low, high])
        return data[first * size : last * size]


def _discard(file: IO[bytes]) -> None:
    with suppress(OSError):  # Closing flushes again, which a full disk refuses again.
        file.close()
