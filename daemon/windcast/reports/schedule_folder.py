"""A daily schedule as a file of its own, in a folder from which a market gateway collects."""

import errno
import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from windcast.config import Config
from windcast.config.farm import FarmConfig
from windcast.core.errors import InputError, WindcastError
from windcast.core.spreadsheet import as_csv
from windcast.market.schedule import Schedule
from windcast.reports.schedule_file import encode_rows, header

_LONGEST_PART = 72  # bytes, so that three names, the day and a draft's ending fit in a file name of 255
_DIGEST = 12


def file_name(farm: FarmConfig, schedule: Schedule) -> str:
    """FARM.SCHEDULE.SITE.DAY.csv. A revision has the same, and no other schedule has."""
    day = datetime.fromtimestamp(schedule.start, ZoneInfo(farm.timezone)).date()
    return ".".join([*map(_safe, (farm.name, schedule.name, schedule.site)), day.isoformat(), "csv"])


def prepare(folder: Path) -> None:
    """Make the folder, or raise OSError if it cannot be written. It leaves nothing there for a gateway to see."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except FileExistsError:
        raise NotADirectoryError(errno.ENOTDIR, os.strerror(errno.ENOTDIR)) from None
    if not os.access(folder, os.W_OK | os.X_OK):
        raise PermissionError(errno.EACCES, "it is read-only, or permission is denied")


def write(folder: Path, farm: FarmConfig, schedule: Schedule, is_wanted: Callable[[], bool] = lambda: True) -> bool:
    """Whole or not at all, through a power cut too. False if it was no longer wanted once its bytes were on disk."""
    as_issued = schedule._replace(actual=np.full(len(schedule.point), np.nan))
    target = folder / file_name(farm, schedule)
    draft = target.with_name(f".{target.stem}.part")
    try:
        draft.unlink(missing_ok=True)  # One that a crash has left.
        with draft.open("xb") as file:
            file.write(
                as_csv([header(schedule.levels)]) + encode_rows([as_issued], schedule.levels, ZoneInfo(farm.timezone))
            )
            file.flush()
            os.fsync(file.fileno())
        if not is_wanted():
            return False
        draft.replace(target)
    finally:
        with suppress(OSError):
            draft.unlink()
    with suppress(OSError):  # Some file systems cannot sync a folder.
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    return True


def day_writer(folder: Path, config: Config) -> Callable[[Schedule], None]:
    """For a command, which ends at the first fault."""
    if all(entry.gate is None for entry in config.schedules):
        raise InputError("the config has no [[schedules]] with a gate, to write to a folder")
    try:
        prepare(folder)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None

    def write_day(schedule: Schedule) -> None:
        try:
            write(folder, config.farm, schedule)
        except OSError as error:
            raise WindcastError(f"cannot write to {folder}: {error.strerror}") from None

    return write_day


def _safe(name: str) -> str:
    """Letters, digits, - and _ stay, and the rest is escaped as in a URL. A long name ends in a digest."""
    safe = "".join(one if one.isalnum() or one in "-_" else "%" + one.encode().hex("%").upper() for one in name)
    if len(safe.encode()) <= _LONGEST_PART:
        return safe
    start = safe.encode()[: _LONGEST_PART - _DIGEST - 1].decode(errors="ignore")
    return f"{start}~{hashlib.sha256(name.encode()).hexdigest()[:_DIGEST]}"
