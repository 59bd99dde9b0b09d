"""The state folder: who may use it, and whether it can be written."""

import errno
import fcntl
import os
import shutil
import socket
import sqlite3
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from windcast.config.state import StateConfig
from windcast.core.errors import InputError, WindcastError
from windcast.store.database import is_damage, refuse_newer_journal, stored_format
from windcast.store.snapshots import Snapshots

STORAGE_ERRORS = (OSError, sqlite3.OperationalError)
"""What a full or failing disk raises."""

_HANDOVER_SECONDS = 2.0
_PROBE_BYTES = 256 * 1024


class FolderInUseError(WindcastError):
    pass


def refuse_newer(state: StateConfig) -> None:
    refuse_newer_journal(state.dir)
    Snapshots(state.dir).refuse_newer()


def require_state(state: StateConfig) -> None:
    with explained(state):
        refuse_newer(state)
        if not stored_format(state.dir):
            raise InputError(f"there is no readable state in {state.dir}; `run` and `train` make it")


@contextmanager
def locked(state: StateConfig) -> Iterator[None]:
    """Be the folder's only writer. The kernel frees the lock however the process ends, and NFS passes it on."""
    try:
        refuse_newer(state)
        state.dir.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(state.dir / "lock", os.O_RDWR | os.O_CREAT, 0o644)
    except OSError as error:
        raise WindcastError(f"cannot use the state folder {state.dir}: {error.strerror}; check [state] dir") from None
    try:
        _acquire(descriptor, state.dir)
        with suppress(OSError):
            os.ftruncate(descriptor, 0)
            os.pwrite(descriptor, f"process {os.getpid()} on {socket.gethostname()}".encode(), 0)
        yield
    finally:
        os.close(descriptor)


def in_use(state: StateConfig) -> bool:
    try:
        with (state.dir / "lock").open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno == errno.EAGAIN
    return False


@contextmanager
def explained(state: StateConfig) -> Iterator[None]:
    """Word storage errors for someone who is running a command."""
    try:
        yield
    except BrokenPipeError:
        raise
    except zlib.error:
        raise WindcastError(f"the journal in {state.dir} has a damaged row; `run` removes it") from None
    except (OSError, sqlite3.DatabaseError) as error:
        reason = getattr(error, "strerror", None) or error
        advice = "`run` sets it aside and begins a new one" if is_damage(error) else "check its rights and free space"
        subject = "the journal in" if is_damage(error) else "the state folder"
        raise WindcastError(f"cannot use {subject} {state.dir}: {reason}; {advice}") from None


def probe(folder: Path) -> None:
    """Raise OSError unless there is room to write."""
    path = folder / f"probe-{os.getpid()}.part"
    try:
        with path.open("wb") as file:
            file.write(os.urandom(_PROBE_BYTES))
            file.flush()
            os.fsync(file.fileno())
    finally:
        path.unlink(missing_ok=True)


def folder_bytes(folder: Path) -> int:
    total = 0
    for path in folder.iterdir():
        with suppress(FileNotFoundError):
            total += path.stat().st_size
    return total


def measure(folder: Path) -> tuple[int, int]:
    """The bytes that the folder takes, and those that are free on its disk."""
    return folder_bytes(folder), shutil.disk_usage(folder).free


def _acquire(descriptor: int, folder: Path) -> None:
    deadline = time.monotonic() + _HANDOVER_SECONDS
    while True:
        try:
            return fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno not in (errno.EAGAIN, errno.EACCES):
                raise WindcastError(f"cannot lock the state folder {folder}: {error.strerror}") from None
        if time.monotonic() > deadline:
            holder = "unknown"
            with suppress(OSError):
                holder = os.pread(descriptor, 200, 0).decode(errors="replace") or holder
            raise FolderInUseError(
                f"the state folder {folder} is locked: it is in use by another windcast ({holder}); "
                "stop that one, or give this farm its own [state] dir"
            )
        time.sleep(0.05)
