"""One file of a vendor's folder, as runs."""

import hashlib
import time
from pathlib import Path
from typing import NamedTuple

from windcast.config import Config
from windcast.core.errors import InputError
from windcast.core.spelling import printable
from windcast.inputs.files import read_weather
from windcast.weather.feed import Run

MAX_BYTES = 50 << 20
MAX_POINTS = 500_000
_PACKED = (b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"PK\x03\x04", b"PAR1")


class VendorFile(NamedTuple):
    runs: list[Run]
    digest: bytes
    """Of what the file says, whatever its name, format or date."""
    notes: list[str]


def read_vendor_file(config: Config, path: Path, source: str) -> VendorFile:
    """Rows that name no source get `source`. A file that names no time of issue was issued when it was written."""
    status, label = path.stat(), printable(str(path))
    if status.st_size > MAX_BYTES:
        raise InputError(f"{label} is over {MAX_BYTES >> 20} MB, which is history for `windcast train --weather`")
    # A file that is here has been published, and a backtest adds the delay to past runs itself.
    config = config.model_copy(update={"files": config.files.model_copy(update={"weather_delay": 0.0})})
    written = None
    try:
        found = read_weather(config, [path])
    except InputError:
        with_lead = config.files.model_copy(update={"weather_lead": 1.0})
        found = read_weather(config.model_copy(update={"files": with_lead}), [path])
        written = float(int(min(status.st_mtime, time.time())))
    if found.rows > MAX_POINTS:
        raise InputError(f"{label} has over {MAX_POINTS:,} points, which is history for `windcast train --weather`")
    runs: dict[tuple[float, str], Run] = {}
    digest = hashlib.sha256()
    for point in found:
        digest.update(repr(point).encode())
        issued, name = point.issued if written is None else written, point.source or source
        runs.setdefault((issued, name), []).append(point._replace(issued=issued, source=name))
    undated = [] if written is None else [f"{label}: has no time of issue, so the file's own date stands for it"]
    return VendorFile(list(runs.values()), digest.digest(), found.notes + undated)


def ends_mid_line(path: Path) -> bool:
    """Packed formats need no such test: their readers notice a missing end."""
    with path.open("rb") as file:
        start = file.read(8)
        file.seek(max(path.stat().st_size - 2, 0))
        return not start.startswith(_PACKED) and not file.read().rstrip(b"\0").endswith((b"\n", b"\r"))
