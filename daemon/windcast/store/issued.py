"""Issued forecasts. Those that the broker has not confirmed are the outbox."""

import json
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from windcast.config import Config
from windcast.engine.forecasts import Forecasts, farm_series
from windcast.store.database import Database

_PAGE = 50


class Issue(NamedTuple):
    id: int
    time: float
    forecasts: Forecasts


class Issued:
    """A layout names the series, horizons and quantiles that a forecast was stored with."""

    def __init__(self, database: Database, config: Config) -> None:
        self._database = database
        names = [f"{one.site}/{one.signal}" for one in farm_series(config)]
        self._axes: list[list[Any]] = [names, list(config.farm.horizons), list(config.farm.quantiles)]
        self._description = json.dumps(self._axes)
        self._layout: int | None = database.value("SELECT id FROM layouts WHERE description = ?", self._description)
        self.last: int = database.value("SELECT max(id) FROM forecasts") or 0

    def add(self, forecasts: Forecasts, time: float) -> None:
        if self._layout is None:
            self._layout = self._database.write("INSERT INTO layouts VALUES (NULL, ?)", self._description).lastrowid
        row = forecasts.origin, time, bool(forecasts.day), self._layout, _pack(forecasts)
        self.last = self._database.write("INSERT INTO forecasts VALUES (NULL, ?, ?, ?, ?, ?)", *row).lastrowid or 0

    def after(self, previous: int) -> Issue | None:
        """The next one that was issued."""
        rows = self._database.read("SELECT * FROM forecasts WHERE id > ? ORDER BY id LIMIT 1", previous)
        return self._issue(*rows[0]) if rows else None

    def by_origin(self, start: float, end: float) -> Iterator[Forecasts]:
        """Those with an origin from `start` to before `end`."""
        query = f"SELECT * FROM forecasts WHERE (origin, id) > (?, ?) AND origin < ? ORDER BY origin, id LIMIT {_PAGE}"
        previous = start, -math.inf
        while page := self._database.read(query, *previous, end):
            yield from (self._issue(*row).forecasts for row in page)
            previous = page[-1][1], page[-1][0]

    def _issue(self, row: int, origin: int, time: float, day: int, layout: int, data: bytes) -> Issue:
        if layout == self._layout:
            return Issue(row, time, _unpack(origin, bool(day), data, *map(len, self._axes)))
        axes = json.loads(self._database.value("SELECT description FROM layouts WHERE id = ?", layout))
        return Issue(row, time, _rearranged(_unpack(origin, bool(day), data, *map(len, axes)), axes, self._axes))


def _pack(forecasts: Forecasts) -> bytes:
    """Three bytes for each series, then the numbers of the issued ones."""
    rows = forecasts.issued
    parts = forecasts.actual, forecasts.point, forecasts.quantiles, forecasts.ramps
    codes = np.array([rows, forecasts.status, forecasts.flags], np.uint8)
    return b"".join([codes.tobytes(), *(part[rows].astype("<f8").tobytes() for part in parts)])


def _unpack(origin: int, day: bool, data: bytes, series: int, horizons: int, levels: int) -> Forecasts:
    issued, status, flags = np.frombuffer(data, np.uint8, 3 * series).reshape(3, series)
    rows, offset, parts = issued.astype(bool), 3 * series, []
    for shape in ((), (horizons,), (horizons, levels), (horizons, 2)):
        stored = np.frombuffer(data, "<f8", int(rows.sum()) * math.prod(shape), offset)
        parts.append(np.full((series, *shape), np.nan))
        parts[-1][rows] = stored.reshape(-1, *shape)
        offset += stored.nbytes
    return Forecasts(origin, day, rows, parts[0], status, flags, *parts[1:])


def _rearranged(forecasts: Forecasts, old: list[list[Any]], new: list[list[Any]]) -> Forecasts:
    """Fit forecasts to another layout, with NaN for what they lack."""
    places = [{label: place for place, label in enumerate(axis)} for axis in old]
    picks = [[place.get(label, -1) for label in axis] for place, axis in zip(places, new, strict=True)]

    def fit(array: NDArray[Any], axes: int, filler: float) -> NDArray[Any]:
        padded = np.pad(array, [(0, int(axis < axes)) for axis in range(array.ndim)], constant_values=filler)
        return padded[np.ix_(*picks[:axes])]

    return forecasts._replace(
        issued=fit(forecasts.issued, 1, False),
        actual=fit(forecasts.actual, 1, np.nan),
        status=fit(forecasts.status, 1, 0),
        flags=fit(forecasts.flags, 1, 0),
        point=fit(forecasts.point, 2, np.nan),
        quantiles=fit(forecasts.quantiles, 3, np.nan),
        ramps=fit(forecasts.ramps, 2, np.nan),
    )
