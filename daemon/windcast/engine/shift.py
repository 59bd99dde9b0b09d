"""Whether a step belongs to the day or the night."""

import math
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from astral import Observer
from astral.sun import elevation

from windcast.config import Config
from windcast.core.records import Step
from windcast.core.signals import COLUMN

_DAYLIGHT, _BRIGHTEST = 10.0, 2000.0  # W/m²
_SUN_TABLE_SECONDS = 7 * 86400


def farm_observer(config: Config) -> Observer | None:
    """Where the farm's sun is seen from: the first site that has coordinates."""
    places = [(site.latitude, site.longitude) for site in config.sites]
    return next((Observer(north, east or 0.0) for north, east in places if north is not None), None)


class Shifts:
    """By irradiance where it is reported, else by the sun's position, else from 06:00 to 18:00 local time."""

    def __init__(self, config: Config) -> None:
        self._half_step, self._zone = config.farm.step_seconds // 2, ZoneInfo(config.farm.timezone)
        self._observer = farm_observer(config)
        self._week = -1
        self._sun_is_up: dict[int, bool] = {}

    def is_day(self, step: Step) -> bool:
        light = [value for value in step.values[:, COLUMN["irradiance"]].tolist() if abs(value) <= _BRIGHTEST]
        if light:
            return math.fsum(light) / len(light) > _DAYLIGHT
        middle = step.start + self._half_step
        if self._observer is None:
            return 6 <= datetime.fromtimestamp(middle, self._zone).hour < 18
        # Sunrise moves by minutes in a week, so the week's middle day stands for all seven.
        week, second = middle // _SUN_TABLE_SECONDS, middle % 86400
        if week != self._week:
            self._week, self._sun_is_up = week, {}
        if second not in self._sun_is_up:
            moment = datetime.fromtimestamp(week * _SUN_TABLE_SECONDS + 3 * 86400 + second, UTC)
            self._sun_is_up[second] = elevation(self._observer, moment) > 0
        return self._sun_is_up[second]
