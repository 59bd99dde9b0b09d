"""Compressed files, with a guard against those that unpack to far more than any table would."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import IO, Any

from windcast.core.background import Background
from windcast.core.errors import InputError
from windcast.core.spelling import printable

XLS = b"\xd0\xcf\x11\xe0"
MAX_EXPANSION = 200
MAX_MEMBERS = 10_000
_ALWAYS_SAFE = 16 << 20
_BUFFER, _READ_AHEAD = 1 << 16, 1 << 20
_UNPACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError)


@contextmanager
def parsed_as(kind: str, label: str) -> Iterator[None]:
    """A damaged file makes a library raise errors of a dozen kinds, and in Rust panic, which is no `Exception`."""
    try:
        yield
    except BaseException as error:
        is_damage = isinstance(error, Exception) or type(error).__name__ == "PanicException"
        if isinstance(error, InputError) or not is_damage:
            raise
        raise InputError(f"{label} is not a readable {kind}: {printable(str(error)[:200])}") from None


def check_expansion(label: str, packed: int, unpacked: int) -> None:
    if unpacked > max(_ALWAYS_SAFE, MAX_EXPANSION * packed):
        raise InputError(f"{label} unpacks to over {MAX_EXPANSION} times its size; if it is real data, unpack it first")


@contextmanager
def explained(label: str) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        reason = getattr(error, "strerror", None) or f"it is damaged or cut short ({printable(str(error)[:200])})"
        raise InputError(f"cannot read {label}: {reason}") from None


class _Guarded(io.RawIOBase):
    """Once the reader wants more than a sample, the next part is unpacked while it parses this one."""

    def __init__(self, packed: IO[bytes], unpacked: IO[bytes], label: str) -> None:
        self._packed, self._unpacked, self._label = packed, unpacked, label
        self._ahead, self._ready = Background[bytes](), io.BytesIO()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if size := self._ready.readinto(buffer):
            return size
        data = self._ahead.result() or self._unpack(_BUFFER)
        if data and self._unpacked.tell() > _READ_AHEAD:
            self._ahead.start(lambda: self._unpack(_READ_AHEAD))
        self._ready = io.BytesIO(data)
        return self._ready.readinto(buffer)

    def close(self) -> None:
        self._ahead.close()
        super().close()

    def _unpack(self, size: int) -> bytes:
        data = self._unpacked.read(size)
        check_expansion(self._label, self._packed.tell(), self._unpacked.tell())
        return data


@contextmanager
def open_file(path: Path, label: str) -> Iterator[IO[bytes]]:
    """A file's bytes, unpacked if it is gzip, bzip2 or xz."""
    with explained(label), path.open("rb") as file:
        start = file.read(8)
        file.seek(0)
        unpack = next((unpack for magic, unpack in _UNPACKERS.items() if start.startswith(magic)), None)
        with closing(io.BufferedReader(_Guarded(file, unpack(file), label), _BUFFER) if unpack else file) as opened:
            yield opened


def refuse_bomb(file: IO[bytes]) -> None:
    """Unpack far enough for the guard to speak, which is much quicker than reading that far as a table."""
    for _ in range(0 if file.seekable() else (_ALWAYS_SAFE >> 20) + 1):
        file.read(1 << 20)


def zip_members(path: Path, label: str) -> list[str]:
    with explained(label), zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if not member.is_dir()]
    if len(members) > MAX_MEMBERS:
        raise InputError(f"{label} holds {len(members):,} files; the limit is {MAX_MEMBERS:,}")
    if any(member.flag_bits & 1 for member in members):
        raise InputError(f"{label} is protected by a password; unpack it first")
    # The zipfile module never yields more than a member declares.
    check_expansion(label, path.stat().st_size, sum(member.file_size for member in members))
    return sorted(member.filename for member in members)


@contextmanager
def open_member(path: Path, member: str, label: str) -> Iterator[IO[bytes]]:
    with explained(label), zipfile.ZipFile(path) as archive, archive.open(member) as file:
        yield file
