"""Tells a file's format by its content, whatever its name."""

import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path, PurePosixPath
from tempfile import NamedTemporaryFile, TemporaryDirectory
from typing import IO

from windcast.config import Config
from windcast.core.spelling import printable
from windcast.inputs.files.tables.archives import XLS, explained, open_file, open_member, refuse_bomb, zip_members
from windcast.inputs.files.tables.delimited import Opener, delimited_table
from windcast.inputs.files.tables.header import NoTableError
from windcast.inputs.files.tables.table import Found, Origin, Table

_ZIP, _PARQUET = b"PK\x03\x04", b"PAR1"
_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".gz", ".bz2", ".xz", ".zip", ".xls", ".xlsx", ".xlsm", ".parquet", ".pq")
_UNSUPPORTED = {
    b"%pdf": "a PDF document",
    b"<!doctype": "a web page",
    b"<html": "a web page",
    b"<?xml": "XML",
    b'{"': "JSON",
    b"[{": "JSON",
    b"\x89hdf": "HDF5 or NetCDF",
    b"cdf\x01": "NetCDF",
    b"grib": "GRIB",
    b"7z\xbc\xaf": "a 7z archive",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
    b'"tob': "a logger's binary table",
}


class Formats(ExitStack):
    """Finds the tables in files. They can be read until this is closed."""

    def __init__(self, paths: Sequence[Path]) -> None:
        super().__init__()
        self.paths, self._pipes = paths, dict[Path, Path]()

    def tables(self, config: Config) -> Iterator[Found]:
        """Where each table is, and a function that opens it."""
        for path in self.paths:
            origin = Origin(printable(str(path)), (_stem(path.name), path.absolute().parent.name))
            if not path.is_file() and path not in self._pipes:  # A pipe can be read only once.
                with explained(origin.label), path.open("rb") as file:
                    self._pipes[path] = self._spooled(file)
            stored = self._pipes.get(path, path)
            yield from self._tables(partial(open_file, stored, origin.label), origin, stored, config)

    def _tables(self, opener: Opener, origin: Origin, path: Path | None, config: Config) -> Iterator[Found]:
        with opener() as file:
            start = file.read(512)
            refuse_bomb(file)
            stored = path if file.seekable() else None
        if not start.startswith((_ZIP, _PARQUET, XLS)):
            yield origin, partial(self._text, opener, origin, start, config)
            return
        if stored is None:
            with opener() as file:
                stored = self._spooled(file)
        if start.startswith(_PARQUET):
            from windcast.inputs.files.tables.parquet import parquet_table

            yield origin, partial(parquet_table, stored, origin)
        elif start.startswith(XLS):
            yield from self._sheets(stored, origin, config)
        else:
            yield from self._zipped(stored, origin, config, nested=path is None)

    def _zipped(self, path: Path, origin: Origin, config: Config, nested: bool) -> Iterator[Found]:
        members = zip_members(path, origin.label)
        if "[Content_Types].xml" in members:
            yield from self._sheets(path, origin, config)
        elif "mimetype" in members or nested:
            kind = "an archive within an archive; unpack it first" if nested else "OpenDocument; save it as xlsx or CSV"
            yield origin, partial(_refuse, f"{origin.label} is {kind}")
        else:
            visible = [member for member in members if not PurePosixPath(member).name.startswith(".")]
            for member in visible:
                name, label = PurePosixPath(member), f"{origin.label}, member {printable(member)}"
                place = Origin(label, (_stem(name.name), name.parent.name, *origin.names), len(visible) > 1)
                yield from self._tables(partial(open_member, path, member, label), place, None, config)

    def _sheets(self, path: Path, origin: Origin, config: Config) -> Iterator[Found]:
        from windcast.inputs.files.tables.workbook import sheet_origins, sheet_table

        folder = Path(self.enter_context(TemporaryDirectory(prefix="windcast-")))
        for at, (sheet, place) in enumerate(sheet_origins(path, origin, config.files)):
            yield place, partial(sheet_table, path, sheet, place, config.files, folder / str(at))

    def _text(self, opener: Opener, origin: Origin, start: bytes, config: Config) -> Table:
        kind = next((kind for magic, kind in _UNSUPPORTED.items() if start.lower().startswith(magic)), None)
        if kind or start[257:262] == b"ustar":
            _refuse(f"{origin.label} is {kind or 'a tar archive'}; save the table as CSV, xlsx or Parquet")
        return delimited_table(opener, origin, config.files, [*config.site_names, *config.files.sites])

    def _spooled(self, file: IO[bytes]) -> Path:
        copy = self.enter_context(NamedTemporaryFile(prefix="windcast-"))  # noqa: SIM115
        shutil.copyfileobj(file, copy)
        copy.flush()
        return Path(copy.name)


def _refuse(message: str) -> Table:
    raise NoTableError(message)


def _stem(name: str) -> str:
    while name.lower().endswith(_SUFFIXES) and name.rfind(".") > 0:
        name = name.rpartition(".")[0]
    return name
