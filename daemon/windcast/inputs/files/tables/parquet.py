"""Parquet files."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from arro3.core import Array, DataType, RecordBatchReader
from arro3.io import read_parquet

from windcast.inputs.files.notes import Notes
from windcast.inputs.files.numbers import StoredNumber
from windcast.inputs.files.tables.archives import check_expansion, parsed_as
from windcast.inputs.files.tables.header import NoTableError
from windcast.inputs.files.tables.table import Block, Column, Origin, Table
from windcast.inputs.files.words import LONGEST_LABEL

_BATCH_ROWS = 1024


def parquet_table(path: Path, origin: Origin) -> Table:
    with _opened(path, origin.label) as batches:
        fields = [batches.schema.field(at) for at in range(len(batches.schema))]
        flat = [at for at, field in enumerate(fields) if not DataType.is_nested(field.type)]
        if not any(batch.num_rows for batch in batches):
            raise NoTableError(f"{origin.label} has no rows of data")

    def read(columns: Sequence[int], notes: Notes) -> Iterator[Block]:
        first, size = 1, path.stat().st_size
        with _opened(path, origin.label) as batches:
            for batch in batches:
                # A few bytes can stand for any number of equal rows, or for one long text in each.
                check_expansion(origin.label, size, max(8 * first, batch.nbytes))
                cells = {at: _texts(batch.column(flat[at])) for at in set(columns)}
                yield Block(range(first, first + batch.num_rows), cells)
                first += batch.num_rows

    return Table(origin, [Column(fields[at].name) for at in flat], [], read)


@contextmanager
def _opened(path: Path, label: str) -> Iterator[RecordBatchReader]:
    with parsed_as("Parquet file", label), path.open("rb") as file:
        file.seek(-4, os.SEEK_END)
        if file.read() != b"PAR1":  # The library would print a panic.
            raise ValueError("it is cut short, or encrypted")
        yield read_parquet(path, batch_size=_BATCH_ROWS)


def _texts(array: Array) -> Sequence[str]:
    # Arrow writes the shortest text that gives the number back, so a 32-bit 386.3 reads as in a CSV file.
    texts = array.cast(DataType.string()).to_pylist()
    if DataType.is_numeric(array.type):
        return [StoredNumber(text.removesuffix(".0")) if text else "" for text in texts]
    return [text[:LONGEST_LABEL] if text else "" for text in texts]
