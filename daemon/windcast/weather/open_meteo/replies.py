"""The variables to ask for, and a reply's series, checked and in windcast's units."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from windcast.core.signals import TABLE
from windcast.core.units import conversion
from windcast.weather.open_meteo.hub_wind import Profile, Profiles
from windcast.weather.open_meteo.transport import FetchError

_AIR = {"temperature": "temperature_2m", "pressure": "surface_pressure"}
_Key = TypeVar("_Key")


class _Hourly(BaseModel):
    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, list[float | None]] = Field(init=False)
    time: list[datetime]


class Reply(BaseModel):
    """For one location."""

    utc_offset_seconds: int = 0
    hourly_units: dict[str, str] = {}
    hourly: _Hourly = _Hourly(time=[])

    def profiles(self, heights: Sequence[int], suffix: str) -> Profiles:
        speeds = {height: self._series("wind_speed", f"wind_speed_{height}m{suffix}") for height in heights}
        directions = {height: self._series("wind_direction", f"wind_direction_{height}m{suffix}") for height in heights}
        air = {signal: self._series(signal, name + suffix) for signal, name in _AIR.items()}
        profiles = {
            self._seconds(stamp): Profile(_row(speeds, row), _row(directions, row), _row(air, row))
            for row, stamp in enumerate(self.hourly.time)
        }
        return {time: profile for time, profile in profiles.items() if profile.speeds}

    def _seconds(self, stamp: datetime) -> float:
        return stamp.timestamp() if stamp.tzinfo else stamp.replace(tzinfo=UTC).timestamp() - self.utc_offset_seconds

    def _series(self, signal: str, name: str) -> dict[int, float]:
        """In the signal's own unit, by row."""
        size = len(self.hourly.time)
        given = (self.hourly.model_extra or {}).get(name, [None] * size)
        if len(given) != size:
            raise _malformed(f"{name} has {len(given)} values for {size} times")
        if not (known := {row: value for row, value in enumerate(given) if value is not None}):
            return {}
        try:
            convert = conversion(signal, self.hourly_units[name], "kW")
        except (KeyError, ValueError):
            raise _malformed(f"{name} has no known unit") from None
        values, (low, high) = {row: convert(value) for row, value in known.items()}, TABLE[signal].range
        if not all(low <= value <= high for value in values.values()):
            raise _malformed(f"{name} is outside {low:g} to {high:g}")
        return values


_REPLIES = TypeAdapter(list[Reply])


def replies_in(document: Any, places: int) -> list[Reply]:
    try:
        replies = _REPLIES.validate_python(document if isinstance(document, list) else [document])
    except ValidationError:
        raise _malformed("its hourly series are not lists of times and numbers") from None
    if len(replies) != places:
        raise _malformed(f"it has {len(replies)} locations in place of {places}")
    return replies


def variables_for(heights: Sequence[int]) -> list[str]:
    return [*(f"wind_{part}_{height}m" for height in heights for part in ("speed", "direction")), *_AIR.values()]


def _row(series: Mapping[_Key, Mapping[int, float]], row: int) -> dict[_Key, float]:
    return {key: values[row] for key, values in series.items() if row in values}


def _malformed(reason: str) -> FetchError:
    return FetchError(f"the reply is not a sound forecast: {reason}; check [[weather]] url")
