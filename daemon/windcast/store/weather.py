"""Weather forecasts, each run with its arrival."""

import hashlib
import json
import zlib
from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import attrgetter

from windcast.config import Config
from windcast.core.records import WeatherPoint
from windcast.core.units import conversion
from windcast.store.database import Database
from windcast.store.events import Entry, EventCounter, Position

_PAGE = 200


class StoredWeather:
    def __init__(self, database: Database, events: EventCounter, config: Config) -> None:
        self._database, self._events, self._unit = database, events, config.farm.unit
        self._sites: dict[str | None, str | None] = {None: None}
        self._sites |= {name: site.name for site in config.sites for name in (*site.formerly, site.name)}

    def add(
        self, points: Iterable[WeatherPoint], time: float | None = None, training: int | None = None
    ) -> list[Entry]:
        """Store the runs among these points, and return those that are new. A retained message, say, is not."""
        entries = []
        for (issued, source, arrived), group in groupby(points, attrgetter("issued", "source", "arrived")):
            run = list(group)
            text = json.dumps([(point.time, point.site, point.values) for point in run], separators=(",", ":")).encode()
            digest = hashlib.sha256(repr(float(issued)).encode() + text + source.encode()).digest()[:16]
            if not self._database.value("SELECT 1 FROM weather_runs WHERE digest = ?", digest):
                position = self._events.next(time)
                row = issued, arrived, source, self._unit, training, digest, zlib.compress(text, 1)
                self._database.insert("weather_runs", position.number, position.time, *row)
                entries.append(Entry(position, run))
        return entries

    def bring_forward(self, time: float) -> None:
        """Have runs that are stored under a later time replayed at this one, which is the latest event's."""
        self._database.write("UPDATE weather_runs SET time = ?1 WHERE time > ?1", time)

    def after(self, position: Position) -> Iterator[Entry]:
        """The runs that follow, in order."""
        sound = self._database.tables["weather_runs"].is_sound()
        query = (
            "SELECT time, event, issued, arrived, source, unit, data FROM weather_runs "
            f"WHERE (time, event) > (?, ?) AND {sound} ORDER BY time, event LIMIT {_PAGE}"
        )
        while page := self._database.read(query, *position):
            for time, number, *run in page:
                position = Position(time, number)
                yield Entry(position, self._decode(*run))

    def _decode(self, issued: float, arrived: float | None, source: str, unit: str, data: bytes) -> list[WeatherPoint]:
        points = [
            WeatherPoint(issued, time, self._sites[site], values, source, arrived)
            for time, site, values in json.loads(zlib.decompress(data))
            if site in self._sites
        ]
        if unit != self._unit:
            convert = conversion("power", unit, self._unit)
            for point in points:
                if "power" in point.values:
                    point.values["power"] = convert(point.values["power"])
        return points
