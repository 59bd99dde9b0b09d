"""The spans of time in which each `[[rules]]` entry holds, as restrictions for the model."""

import math
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from itertools import pairwise
from zoneinfo import ZoneInfo

from astral import Observer, sun

from windcast.config import Config
from windcast.config.base import seconds_of_day
from windcast.config.plant import RuleConfig
from windcast.engine.rows import SeriesRows
from windcast.engine.shift import farm_observer
from windcast_online import Restriction

_HORIZON = -0.833  # the sun's elevation in degrees at sunrise and sunset
_ONE_DAY = timedelta(days=1)


class RuleCalendar:
    def __init__(self, config: Config, rows: SeriesRows) -> None:
        farm, self._rules = config.farm, config.rules
        self._zone, self._ahead = ZoneInfo(farm.timezone), (max(farm.horizons[-1], config.reach_steps) + 1) * farm.step
        self._sites = {
            rule.name: tuple(rows.places_of[name] for name in rule.sites) if rule.sites else tuple(rows.turbines)
            for rule in config.rules
        }
        self._observer = farm_observer(config) or Observer()  # A rule for the night is refused without coordinates.
        self._of_day = lru_cache(maxsize=16)(self._work_out)

    def around(self, start: float, origin: float) -> list[tuple[str, Restriction]]:
        """By the rule's name, from `start` to as far after the `origin` as forecasts reach."""
        if not self._rules:
            return []
        end = origin + self._ahead
        first, last = (datetime.fromtimestamp(moment, self._zone).date() for moment in (start, end))
        spans = (span for day in range((last - first).days + 1) for span in self._of_day(first + day * _ONE_DAY))
        return [(name, one) for name, one in spans if one.end > start and one.start < end]

    def _work_out(self, day: date) -> list[tuple[str, Restriction]]:
        """Cut the day wherever a condition can change, and try each part in its middle."""
        start, end = self._moment(day, 0), self._moment(day + _ONE_DAY, 0)
        spans = []
        for rule in self._rules:
            if rule.months and day.month not in rule.months:
                continue
            changes = [self._moment(day, seconds_of_day(text)) for text in (rule.start, rule.end) if text]
            cuts = [*changes, *(self._sun_changes(day) if rule.night else ())]
            for first, last in pairwise(sorted({start, end, *(cut for cut in cuts if start < cut < end)})):
                if self._holds(rule, (first + last) / 2, changes):
                    spans.append((rule.name, self._restriction(rule, first, last)))
        return spans

    def _holds(self, rule: RuleConfig, moment: float, changes: list[float]) -> bool:
        if changes:
            begins, ends = changes
            passes_midnight = seconds_of_day(rule.start or "") > seconds_of_day(rule.end or "")
            if not ((moment >= begins or moment < ends) if passes_midnight else begins <= moment < ends):
                return False
        return not rule.night or sun.elevation(self._observer, datetime.fromtimestamp(moment, UTC), False) < _HORIZON

    def _sun_changes(self, day: date) -> list[float]:
        changes = []
        for offset in (-1, 0, 1):
            for event in (sun.sunrise, sun.sunset):
                with suppress(ValueError):  # Near the poles there are days without either.
                    changes.append(60.0 * round(event(self._observer, day + offset * _ONE_DAY).timestamp() / 60))
        return changes

    def _moment(self, day: date, seconds: int) -> float:
        return datetime.combine(day, time(seconds // 3600, seconds // 60 % 60), self._zone).timestamp()

    def _restriction(self, rule: RuleConfig, start: float, end: float) -> Restriction:
        return Restriction(
            start,
            end,
            self._sites[rule.name],
            available=1.0 if rule.available is None else rule.available,
            power_limit=math.inf if rule.power_limit is None else rule.power_limit,
            wind_below=math.inf if rule.wind_below is None else rule.wind_below,
            temperature_above=-math.inf if rule.temperature_above is None else rule.temperature_above,
        )
