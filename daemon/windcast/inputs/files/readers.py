"""Files as streams of records in time order."""

import csv
import functools
import gzip
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from windcast.config import Config
from windcast.errors import InputError
from windcast.records import SIGNALS, WEATHER_SIGNALS, Reading, WeatherPoint


@dataclass
class TelemetryFiles:
    readings: list[Reading]
    rows: int
    notes: list[str]

    def __iter__(self) -> Iterator[Reading]:
        return iter(self.readings)


@dataclass
class WeatherFiles:
    points: list[WeatherPoint]
    rows: int
    notes: list[str]

    def __iter__(self) -> Iterator[WeatherPoint]:
        return iter(self.points)


@functools.lru_cache(maxsize=1024)
def parse_time(text: str, timezone: str) -> float:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f"{text!r} is not a time; write it like 2020-07-01T10:00") from None
    return moment.replace(tzinfo=moment.tzinfo or ZoneInfo(timezone)).timestamp()


def read_telemetry(config: Config, paths: Sequence[Path]) -> TelemetryFiles:
    zone = config.farm.timezone
    readings = [Reading(parse_time(r["time"], zone), r["site"], _values(r, SIGNALS)) for r in _rows(config, paths)]
    return TelemetryFiles(sorted(readings, key=lambda reading: reading.time), len(readings), [])


def read_weather(config: Config, paths: Sequence[Path]) -> WeatherFiles:
    zone = config.farm.timezone
    points = [
        WeatherPoint(parse_time(r["issued"], zone), parse_time(r["time"], zone), r["site"], _values(r, WEATHER_SIGNALS))
        for r in _rows(config, paths)
    ]
    return WeatherFiles(sorted(points, key=lambda point: point.issued), len(points), [])


def _rows(config: Config, paths: Sequence[Path]) -> Iterator[dict[str, str]]:
    sites = set(config.site_names)
    for path in paths:
        try:
            with (gzip.open if path.suffix == ".gz" else open)(path, "rt", encoding="utf-8-sig") as file:
                yield from (row for row in csv.DictReader(file) if row["site"] in sites)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror or error}") from None


def _values(row: dict[str, str], signals: Sequence[str]) -> dict[str, float]:
    return {signal: float(row[signal] or "nan") for signal in signals if signal in row}
