"""Polls Open-Meteo for new runs.

A reply does not say which run it holds, and a blend of models changes whenever one of them does. So a run is new when
its wind has changed, and `meta.json` only dates it. A run that the server completes later is given again, under the
same time of issue.
"""

import logging
import math
import random
import time
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field

from windcast.config import Config
from windcast.config.weather import WeatherConfig
from windcast.core.plurals import counted
from windcast.core.times import DAY, iso_time
from windcast.weather.feed import Run, Verdict
from windcast.weather.open_meteo.api import HubRun, OpenMeteo
from windcast.weather.open_meteo.archive import past_runs
from windcast.weather.open_meteo.hub_wind import Heights, Hub, HubWind, Profiles, spell_heights
from windcast.weather.open_meteo.models import whole_runs_from
from windcast.weather.open_meteo.transport import FetchError, LimitError

POLL_SECONDS = 900.0
CALLS_A_DAY = 2000
"""A fifth of the free service's limit, which all farms at one address share."""
FIRST_RETRY_SECONDS, LONGEST_RETRY_SECONDS = 15.0, 1800.0
STALE_SECONDS = DAY
CREDIT = "Weather data by Open-Meteo.com, under CC BY 4.0"

log = logging.getLogger(__name__)


@dataclass
class _Polled:
    """What is known of one model."""

    due: float = -math.inf
    failures: int = 0
    fault: str | None = None
    issued: float = -math.inf
    by_place: list[Profiles] = field(default_factory=list)
    heights: Heights = ()
    other_heights: Collection[Heights] = ()


class OpenMeteoFeed:
    name, pause = "open-meteo", 1.0

    def __init__(self, config: Config, entry: WeatherConfig, clock: Callable[[], float] = time.monotonic) -> None:
        self._api, self._entry, self._clock = OpenMeteo(config, entry), entry, clock
        self._models = {model: _Polled() for model in entry.models}
        models = sum(len(other.models) for other in config.weather if other.provider == entry.provider)
        self._interval = max(POLL_SECONDS, DAY * models * len(self._api.places) / CALLS_A_DAY)

    def poll(self) -> Iterator[Run]:
        for model, polled in self._models.items():
            if self._clock() < polled.due:
                continue
            try:
                run = self._new_run(model, polled)
            except FetchError as error:
                self._back_off(polled, error)
                continue
            polled.due, polled.failures, polled.fault = self._clock() + self._interval, 0, None
            if run:
                self._log(self._entry.source_of(model), polled, run.wind)
                yield run.points
            elif time.time() - polled.issued > STALE_SECONDS:
                polled.fault = f"no new run since {iso_time(polled.issued)}; check that the server still has this model"

    def faults(self) -> dict[str, str]:
        return {self._entry.source_of(model): polled.fault for model, polled in self._models.items() if polled.fault}

    def check(self) -> Iterator[Verdict]:
        for model in self._models:
            source = self._entry.source_of(model)
            try:
                points, wind = self._api.run(model, time.time(), self._latest(model))
            except FetchError as error:
                yield "FAIL", f"{source}: {error}"
                continue
            places, heights = counted(len(self._api.places), "location"), spell_heights(wind.heights)
            end, whole = iso_time(max(point.time for point in points)), iso_time(whole_runs_from(model))[:10]
            yield "ok", f"{source}: {places}, wind from {heights}, up to {end}; whole past runs from {whole}"
            if wind.heights == (10,) and self._entry.height > 30:
                yield "note", f"{source} has wind at 10 m only, which is a poor guide to the wind at the hub"
            if wind.others:
                yield "note", f"{source}: {_spell_others(wind)}"
        terms = "" if self._entry.url or self._entry.api_key_file else "; the free service is for non-commercial use"
        yield "note", CREDIT + terms

    def past(self, start: float, end: float, say: Callable[[str], None]) -> Iterator[Run]:
        try:
            yield from past_runs(self._api, start, end, say)
        finally:
            say(CREDIT)

    def _latest(self, model: str) -> list[Profiles]:
        return self._api.ask(model, {"past_days": 1, "forecast_days": self._api.days})[0]

    def _new_run(self, model: str, polled: _Polled) -> HubRun | None:
        by_place, hub, now = self._latest(model), self._api.hubs[model], float(int(time.time()))
        pairs = list(zip(polled.by_place, by_place, strict=False))
        if pairs and all(_same_wind(hub, before, after) for before, after in pairs):
            issued = polled.issued
            if not any(_adds_wind(hub, before, self._api.kept(issued, after)) for before, after in pairs):
                return None
        else:
            last = self._api.last_run(model)
            is_dated = last is not None and max(polled.issued, now - STALE_SECONDS) < last.available <= now
            issued = last.available if last and is_dated else now
        run = self._api.run(model, issued, by_place)
        polled.issued, polled.by_place = issued, by_place
        return run

    def _log(self, source: str, polled: _Polled, wind: HubWind) -> None:
        log.debug("weather from %s, issued at %s", source, iso_time(polled.issued))
        if polled.heights and wind.heights != polled.heights:
            before, after = spell_heights(polled.heights), spell_heights(wind.heights)
            log.warning("weather from %s: the height of the wind has changed from %s to %s", source, before, after)
        if wind.others and set(wind.others) != polled.other_heights:
            log.warning("weather from %s: %s", source, _spell_others(wind))
        polled.heights, polled.other_heights = wind.heights, set(wind.others)

    def _back_off(self, polled: _Polled, error: FetchError) -> None:
        polled.failures += 1
        wait = min(FIRST_RETRY_SECONDS * 2 ** min(polled.failures - 1, 16), LONGEST_RETRY_SECONDS)
        # Farms that failed together should not all come back in the same second.
        wait = max(wait, error.wait if isinstance(error, LimitError) else 0) * random.uniform(1, 1.2)
        for each in self._models.values() if isinstance(error, LimitError) else [polled]:
            each.due, each.fault = max(each.due, self._clock() + wait), str(error)


def _same_wind(hub: Hub, before: Profiles, after: Profiles) -> bool:
    """Whether the wind that was used stands, wherever it is given again. A reply's window moves on at midnight."""
    agreements = [
        before[hour].speeds[height] == after[hour].speeds[height]
        and before[hour].directions.get(height) == after[hour].directions.get(height)
        for hour in before.keys() & after.keys()
        for height in hub.choose(before[hour].speeds)
        if height in after[hour].speeds
    ]
    return bool(agreements) and all(agreements)


def _adds_wind(hub: Hub, before: Profiles, after: Profiles) -> bool:
    """Whether there are more hours, or better heights for some."""
    return any(
        hour not in before or hub.choose(before[hour].speeds | profile.speeds) != hub.choose(before[hour].speeds)
        for hour, profile in after.items()
    )


def _spell_others(wind: HubWind) -> str:
    heights, first = min(wind.others.items(), key=lambda item: item[1])
    return (
        f"some hours lack the wind at {spell_heights(wind.heights)}, first {iso_time(first)}; "
        f"they are scaled from another height, {spell_heights(heights)}"
    )
