"""Calls out data that was read as written, but does not fit the config."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from windcast.config import Config
from windcast.core.signals import INPUTS
from windcast.core.times import DAY, iso_time
from windcast.inputs.files import physics
from windcast.inputs.files.notes import listed
from windcast.inputs.files.overview import Overview

# Power peaks near capacity, so a mix-up of W, kW and MW puts the peak near 1000 or 0.001 times it.
_FAR_ABOVE, _FAR_BELOW = 20, 1 / 400
_YEAR = 366


def doubt_values(overview: Overview, config: Config, section: str) -> Iterator[str]:
    yield from _doubt_power(overview, config, f"{section}.power")
    for name in overview.sites_with:
        if (signal := INPUTS.get(name)) and signal.quantity != "power":
            share = physics.share_impossible(name, overview.sample[name])
            if share > physics.TOO_MANY:
                low, high = signal.plausible
                problem = f"{share:.0%} of the values of {name} are outside {low:g} to {high:g}"
                yield f"{problem}; check the column and its unit in {section}.{name}"


def _doubt_power(overview: Overview, config: Config, setting: str) -> Iterator[str]:
    odd: dict[str, dict[str, str]] = {"large": {}, "small": {}, "negative": {}, "solar": {}}
    for at, records in overview.by_site("power").items():
        site = config.sites[at]
        if at < 0 or site.capacity is None:
            continue
        low, peak = np.quantile(records["power"], (0.25, 0.99))
        share = peak / site.capacity
        if low < -0.1 * site.capacity and -low > peak:
            odd["negative"][site.name] = ""
        elif share > _FAR_ABOVE or 0 < share < _FAR_BELOW:
            odd["large" if share > 1 else "small"][site.name] = f"{peak:.6g} of {site.capacity:g} {config.farm.unit}"
        if physics.is_solar(records["time"], records["power"]):
            odd["solar"][site.name] = ""
    if negative := odd.pop("negative"):
        yield f"power is far below 0 at {listed(negative, 4)}; if that is output, scale {setting} by -1"
    if solar := odd.pop("solar"):
        yield f"power at {listed(solar, 4)} {physics.SOLAR}; check {setting}"
    for size, peaks in odd.items():
        if peaks:
            problem = f"power looks about a thousand times too {size} for the capacity at {listed(peaks, 4)}"
            advice = f"check farm.unit and the capacity, or give the unit in {setting}"
            yield f"{problem}: it peaks at {next(iter(peaks.values()))}; {advice}"


def doubt_coverage(overview: Overview, config: Config) -> Iterator[str]:
    for signal in ("power", "wind_speed"):
        have = overview.sites_with.get(signal, set())
        if lacking := [site.name for at, site in enumerate(config.sites) if signal in site.targets and at not in have]:
            hint = "" if signal in overview.sites_with else f"; name its column with files.columns.{signal}"
            yield f"no {signal} for {listed(lacking)}{hint}"
    if jump := next((days for days in pairwise(sorted(overview.days)) if days[1] - days[0] > _YEAR), None):
        before, after = (iso_time(day * DAY)[:10] for day in jump)
        yield f"the times jump from {before} to {after}; a clock may have been wrong"
    if (interval := overview.interval) and interval > config.farm.step:
        problem = f"records are {interval / 60:g} minutes apart, so most steps will be empty"
        yield f"{problem}: farm.step is {config.farm.step / 60:g} minutes"
