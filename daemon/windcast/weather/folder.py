"""A folder that a vendor drops files into. It is only read.

Nothing records which files were read, so the recent ones are read again at each start, which stores nothing twice.
"""

import logging
import os
import stat
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from windcast.config import Config
from windcast.config.weather import WeatherConfig
from windcast.core.errors import WindcastError
from windcast.core.plurals import counted
from windcast.core.spelling import printable
from windcast.core.times import DAY, iso_time
from windcast.weather.feed import Run, Verdict
from windcast.weather.vendor_file import VendorFile, ends_mid_line, read_vendor_file

SCAN_SECONDS = 1.0
SETTLE_SECONDS = 4.0
"""A file is read once it has stayed the same for this long."""
SETTLE_MID_LINE_SECONDS = 20.0
"""The same for text without a last line break: an upload may have stalled within a number."""
RETRY_SECONDS = 300.0
MAX_AGE = 7 * DAY
"""A file that came longer ago is left alone, so a restart does not read years of them."""
_UNFINISHED = (".part", ".partial", ".filepart", ".tmp", ".temp", ".crdownload", ".lock", "~")
_CHECKSUMS_AND_MARKERS = (".md5", ".sha1", ".sha256", ".done", ".ok")

log = logging.getLogger(__name__)


class _Version(NamedTuple):
    modified: float
    changed: float
    """Unlike `modified`, no copy or upload can date this back."""
    size: int


@dataclass
class _Watched:
    version: _Version
    since: float
    digest: bytes | None
    """Of the last version that could be read."""
    read_at: float | None = None
    fault: str | None = None


class FolderFeed:
    def __init__(self, config: Config, entry: WeatherConfig, clock: Callable[[], float] = time.monotonic) -> None:
        assert entry.path is not None
        self._config, self._folder, self._source, self._clock = config, entry.path, entry.source or "", clock
        self.name, self.pause = entry.source or printable(str(entry.path)), SCAN_SECONDS
        self._watched: dict[Path, _Watched] = {}
        self._fault: str | None = None
        """Of the latest listing."""

    def poll(self) -> Iterator[Run]:
        began = time.thread_time()
        try:
            files = self._files(MAX_AGE)
        except WindcastError as error:
            self._fault = str(error)
            return
        # A folder of years takes a while to list, which must stay a small share of a core.
        self.pause = max(SCAN_SECONDS, 100 * (time.thread_time() - began))
        self._watched = {path: self._watch(path, version) for path, version in files.items()}
        now = self._clock()
        for path, file in self._watched.items():
            if file.read_at is None or (file.fault and now - file.read_at >= RETRY_SECONDS):
                yield from self._take(path, file, now)

    def faults(self) -> dict[str, str]:
        if self._fault:
            return {self.name: self._fault}
        if not (bad := [file.fault for file in self._watched.values() if file.fault]):
            return {}
        others = f", as did {counted(len(bad) - 1, 'other')}" if len(bad) > 1 else ""
        return {self.name: f"a file could not be read{others}; mend or remove it, or set [files]. {bad[-1]}"}

    def check(self) -> Iterator[Verdict]:
        try:
            if not (files := list(self._files(MAX_AGE))):
                yield "note", f"{self.name}: no file has come to {self._folder} in the last {MAX_AGE // DAY} days"
                return
            runs, _, notes = self._read(files[-1])
        except WindcastError as error:
            yield "FAIL", f"{self.name}: {error}"
            return
        if self._fault:
            yield "FAIL", f"{self.name}: {self._fault}"
        end = max(point.time for run in runs for point in run)
        newest = f"the newest of {counted(len(files), 'file')}, {printable(files[-1].name)},"
        if end < time.time() and self._config.farm.clock == "wall":
            yield "note", f"{self.name}: {newest} ended at {iso_time(end)}; ask the vendor for new forecasts"
        else:
            yield "ok", f"{self.name}: {newest} reaches {iso_time(end)}"
        for note in notes:
            yield "note", note

    def past(self, start: float, end: float, say: Callable[[str], None]) -> Iterator[Run]:
        seen, undated = set(), False
        for path in self._files(float("inf")):
            try:
                runs, digest, notes = self._read(path)
            except WindcastError as error:
                say(f"left out: {error}")
                continue
            wanted = [run for run in runs if run[0].issued < end and start <= max(point.time for point in run)]
            if wanted and digest not in seen:
                seen.add(digest)
                for note in notes:
                    say(note)
                undated |= any(run[0].arrived is None for run in wanted)
                yield from wanted
        if undated:
            say(f"{self.name}: runs count as known from `issued`; if the vendor delivers them later, fill in `arrived`")
        if not seen:
            raise WindcastError(f"{self.name}: {self._folder} has no runs for these dates")

    def _watch(self, path: Path, version: _Version) -> _Watched:
        known = self._watched.get(path)
        if known and known.version == version:
            return known
        return _Watched(version, self._clock(), known.digest if known else None)

    def _take(self, path: Path, file: _Watched, now: float) -> list[Run]:
        if now - file.since < SETTLE_SECONDS:
            return []
        with suppress(OSError):  # Reading it gives the reason.
            if now - file.since < SETTLE_MID_LINE_SECONDS and ends_mid_line(path):
                return []
        try:
            runs, digest, notes = self._read(path)
        except WindcastError as error:
            file.read_at, file.fault = now, " ".join(str(error).split())
            return []
        if _version(path) != file.version:
            return []
        repeated = any(other.digest == digest for other in self._watched.values())
        file.read_at, file.fault, file.digest = now, None, digest
        if repeated:
            return []
        for note in notes:
            log.warning("%s", note)
        return [[point._replace(arrived=None) for point in run] for run in runs]  # They arrive now, whatever they say.

    def _read(self, path: Path) -> VendorFile:
        try:
            return read_vendor_file(self._config, path, self._source)
        except WindcastError:
            raise
        except Exception as error:  # Whatever one file holds, the others must be read.
            raise WindcastError(printable(f"cannot read {path}: {error!r}")) from error

    def _files(self, max_age: float) -> dict[Path, _Version]:
        """Oldest first, as they came."""

        def refuse(error: OSError) -> None:
            if Path(error.filename) == self._folder:
                raise WindcastError(f"cannot list {self._folder}: {error.strerror}; make it, or mend [[weather]] path")
            self._fault = f"cannot list {printable(error.filename)}: {error.strerror}; let the daemon's user read it"

        found, oldest, self._fault = {}, time.time() - max_age, None
        for parent, folders, names in os.walk(self._folder, onerror=refuse):
            folders[:] = filter(_is_meant_for_reading, folders)
            for path in (Path(parent, name) for name in filter(_is_meant_for_reading, names)):
                if (version := _version(path)) and max(version.modified, version.changed) >= oldest:
                    found[path] = version
        return dict(sorted(found.items(), key=lambda item: (item[1].modified, item[0])))


def _is_meant_for_reading(name: str) -> bool:
    return not name.startswith((".", "~", "lost+found")) and not name.lower().endswith(
        _UNFINISHED + _CHECKSUMS_AND_MARKERS
    )


def _version(path: Path) -> _Version | None:
    """None for what is gone, empty, or not a plain file."""
    try:
        status = path.stat()
    except OSError:
        return None
    if not stat.S_ISREG(status.st_mode) or not status.st_size:
        return None
    return _Version(status.st_mtime, status.st_ctime, status.st_size)
