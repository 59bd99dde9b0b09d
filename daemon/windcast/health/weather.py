"""Warns before the weather forecasts run out, and of sources that have gone bad."""

from collections.abc import Iterator

from windcast.config.farm import FarmConfig
from windcast.core.times import DAY, iso_time
from windcast.health.problems import Symptom
from windcast.model.status import WeatherSupply

_NOTICE_STEPS, _NOTICE_SECONDS = 3, 3600
_FORGOTTEN_AFTER = 7 * DAY  # for a source that has gone, while others serve
_SITES_NAMED = 5


def weather_faults(farm: FarmConfig, origin: int, supply: WeatherSupply, scheduled_until: float) -> Iterator[Symptom]:
    return (Symptom("weather", None, message) for message in _messages(farm, origin, supply, scheduled_until))


def _messages(farm: FarmConfig, origin: int, supply: WeatherSupply, scheduled_until: float) -> Iterator[str]:
    needed = origin + farm.horizons[-1] * farm.step + max(_NOTICE_STEPS * farm.step, _NOTICE_SECONDS)
    short = {name: end for name, end in supply.reach.items() if end < needed}
    last = max(supply.reach.values(), default=None)
    if last is not None and last < needed:
        when = f"{'ends' if last > origin else 'ended'} at {iso_time(last + farm.step)}"
        yield f"The weather forecast {when}. Beyond that, forecasts do without it. Check the weather feed."
    elif last is not None:
        # An hourly run whose last point begins the schedule's last hour is long enough.
        if last + _NOTICE_SECONDS < scheduled_until:
            when = iso_time(last + farm.step)
            yield f"The weather forecast ends at {when}, before a schedule does. Send a longer run."
        for name, end in short.items():
            if end > origin - _FORGOTTEN_AFTER:
                yield f"{_subject(name)} reaches only to {iso_time(end + farm.step)}. Check its feed."
    if sites := supply.sites_without:
        names = ", ".join(sites[:_SITES_NAMED]) + " and others" * (len(sites) > _SITES_NAMED)
        yield f"There is no weather for {names}. Check their feed, or send a run for the whole farm."
    for name in supply.set_aside:
        if name not in short:
            found = f"{_subject(name)} has been no better than the farm's long mean for days, and is set aside"
            yield f"{found}. Check its values, units and times, and report any curtailment."
    for name, issued in supply.failed.items():
        found = f"{_subject(name)} sent zeros for its run of {iso_time(issued)}, which is set aside"
        yield f"{found}. Check its download."
    if supply.dropped_at > origin - DAY:
        yield f"Weather has been dropped for want of room ({supply.dropped:,} values). Send fewer sources or points."


def _subject(source: str) -> str:
    return f"The weather source {source!r}" if source else "The unnamed weather source"
