"""Forecasts as bytes. A layout names the series, horizons, quantiles, unit and fields that they were stored with.

The fields follow in the layout's order: a byte for each series, doubles for the issued series, or one double.
"""

import json
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from windcast.config import Config
from windcast.core.units import conversion
from windcast.engine.forecasts import Forecasts, blank_forecasts, farm_series
from windcast.store.database import Database, ReadBytes

_LEFT_OUT = ("origin", "day", "issued", "cause", "possible", "storm_loss", "storm_time")
FORECAST_FIELDS = ("issued", *(name for name in Forecasts._fields if name not in _LEFT_OUT))
OUTCOME_FIELDS = ("issued", "flags", "reported", "actual", "estimated_share", "group_estimated", "possible")

_IN_UNITS = ("actual", "point", "quantiles", "persistence", "provider", "possible")


class _Layout(NamedTuple):
    series: list[str]
    horizons: list[int]
    quantiles: list[float]
    unit: str
    fields: list[str]

    def blank(self, origin: int) -> Forecasts:
        return blank_forecasts(origin, len(self.series), len(self.horizons), len(self.quantiles))


class ForecastFormat:
    def __init__(self, database: Database, config: Config) -> None:
        farm, self._database = config.farm, database
        series = [f"{one.site}/{one.signal}" for one in farm_series(config)]
        self._current = _Layout(series, list(farm.horizons), list(farm.quantiles), farm.unit, [])
        self._renamed = {name: site.name for site in config.sites for name in site.formerly}
        self._is_power = np.array([not name.endswith("/wind_speed") for name in series])
        self._ids: dict[tuple[str, ...], int] = {}
        self._layouts: dict[int, _Layout] = {}
        self._shapes: dict[int, Forecasts] = {}
        self._matches: dict[int, tuple[list[NDArray[np.int64]], list[NDArray[np.int64]]]] = {}

    def encode(self, forecasts: Forecasts, names: Sequence[str]) -> tuple[int, bytes]:
        """The id of a layout, and the bytes. A field without a number is left out."""
        parts = {}
        for name in names:
            value = np.asarray(getattr(forecasts, name))
            if (
                value.itemsize == 1
                or not np.isnan(value := (value[forecasts.issued] if value.ndim else value).astype("<f8")).all()
            ):
                parts[name] = value.tobytes()
        return self._layout_id(tuple(parts)), b"".join(parts.values())

    def decode(self, origin: int, layout_id: int, data: bytes) -> Forecasts:
        """In today's layout, with NaN for what was not stored."""
        layout = self._layout(layout_id)
        blank, offset = layout.blank(origin), 0
        fields: dict[str, Any] = {}
        for name in layout.fields:
            value = fields[name] = getattr(blank, name)
            if not isinstance(value, np.ndarray):
                stored = np.frombuffer(data, "<f8", 1, offset)
                fields[name] = type(value)(stored[0])
            elif value.itemsize == 1:
                value[:] = stored = np.frombuffer(data, value.dtype, len(value), offset)
            else:
                stored = np.frombuffer(data, "<f8", blank.issued.sum() * math.prod(value.shape[1:]), offset)
                value[blank.issued] = stored.reshape(-1, *value.shape[1:])
            offset += stored.nbytes
        if "reported" not in fields:
            fields |= _implied_by_format_1(layout, blank.actual)
        forecasts = blank._replace(**fields)
        return forecasts if layout[:4] == self._current[:4] else self._rearranged(forecasts, layout_id)

    def decode_series(
        self, layout_id: int, read: ReadBytes, row: int, names: Sequence[str]
    ) -> dict[str, NDArray[np.float64]]:
        """Those of these fields of doubles that were stored for one of today's series. Reads only their bytes."""
        layout, (sources, targets) = self._layout(layout_id), self._match(layout_id)
        issued, places = read(0, len(layout.series)), sources[0][targets[0] == row]
        if not (places.size and issued[places[0]]):
            return {}
        if layout_id not in self._shapes:
            self._shapes[layout_id] = layout.blank(0)
        count, rank, offset, found = issued.count(1), issued.count(1, 0, places[0]), 0, {}
        for name in layout.fields:
            blank = getattr(self._shapes[layout_id], name)
            if not isinstance(blank, np.ndarray) or blank.itemsize == 1:
                offset += getattr(blank, "size", 8)
                continue
            if name in names:
                start = offset + rank * blank.strides[0]
                found[name] = np.frombuffer(read(start, blank.strides[0]), "<f8").reshape(blank.shape[1:])
            offset += count * blank.strides[0]
        if layout[1:4] == self._current[1:4]:
            return found
        convert = conversion("power", layout.unit, self._current.unit)
        for name, stored in found.items():
            value = np.full([len(axis) for axis in self._current[1:3]][: stored.ndim], np.nan)
            value[np.ix_(*targets[1 : 1 + stored.ndim])] = stored[np.ix_(*sources[1 : 1 + stored.ndim])]
            found[name] = value * convert.times / convert.over if name in _IN_UNITS and self._is_power[row] else value
        return found

    def stored_series(self) -> set[tuple[str, str]]:
        """The site and signal of every series that was ever stored."""
        layouts = (self._layout(layout_id) for (layout_id,) in self._database.read("SELECT id FROM layouts"))
        return {name.rpartition("/")[::2] for layout in layouts for name in layout.series}

    def _layout_id(self, fields: tuple[str, ...]) -> int:
        if fields not in self._ids:
            description = json.dumps(self._current._replace(fields=list(fields)))
            self._database.insert("layouts", description, clash="IGNORE")
            self._ids[fields] = self._database.value("SELECT id FROM layouts WHERE description = ?", description)
        return self._ids[fields]

    def _layout(self, layout_id: int) -> _Layout:
        if layout_id not in self._layouts:
            description = self._database.value("SELECT description FROM layouts WHERE id = ?", layout_id)
            self._layouts[layout_id] = _Layout(*json.loads(description))
        return self._layouts[layout_id]

    def _match(self, layout_id: int) -> tuple[list[NDArray[np.int64]], list[NDArray[np.int64]]]:
        """For series, horizons and quantiles: the places in that layout, and in today's, of those that both have."""
        if layout_id not in self._matches:
            layout = self._layout(layout_id)
            names = [name.rpartition("/") for name in layout.series]
            old: Any = [f"{self._renamed.get(site, site)}/{signal}" for site, _, signal in names], *layout[1:3]
            sources, targets = [], []
            new: Any = self._current[:3]
            for before, now in zip(old, new, strict=True):
                places = {label: place for place, label in enumerate(before)}
                targets.append(np.array([place for place, label in enumerate(now) if label in places], np.int64))
                sources.append(np.array([places[label] for label in now if label in places], np.int64))
            self._matches[layout_id] = sources, targets
        return self._matches[layout_id]

    def _rearranged(self, forecasts: Forecasts, layout_id: int) -> Forecasts:
        """Fit forecasts to today's sites, horizons, quantiles and unit."""
        layout, (sources, targets) = self._layout(layout_id), self._match(layout_id)
        convert = conversion("power", layout.unit, self._current.unit)
        fitted: dict[str, NDArray[Any]] = {}
        for name, value in self._current.blank(forecasts.origin)._asdict().items():
            if isinstance(value, np.ndarray):
                axes = min(value.ndim, 3 if name == "quantiles" else 2)
                value[np.ix_(*targets[:axes])] = getattr(forecasts, name)[np.ix_(*sources[:axes])]
                if name in _IN_UNITS and layout.unit != self._current.unit:
                    value[self._is_power] = value[self._is_power] * convert.times / convert.over
                fitted[name] = value
        return forecasts._replace(**fitted)  # type: ignore[arg-type]


def _implied_by_format_1(layout: _Layout, actual: NDArray[np.float64]) -> dict[str, Any]:
    """It forecast from closed steps, and kept no more about them than their values."""
    reported, powers = np.isfinite(actual), sum(name.endswith("/power") for name in layout.series)
    if powers:
        reported[powers - 1] = reported[:powers].any()
        reported[powers : 2 * powers] = reported[:powers]
    return {"reported": reported, "persistence": actual, "age": np.where(np.isfinite(actual), 0.0, np.nan)}
