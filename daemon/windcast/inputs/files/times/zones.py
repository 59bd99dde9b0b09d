"""Wall clock times as UTC, across both clock changes."""

from contextlib import suppress
from datetime import timedelta, timezone, tzinfo
from itertools import compress
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
from numpy.typing import NDArray

from windcast.core.stamps import zone_offset
from windcast.core.times import DAY
from windcast.inputs.files.times.stamps import SEASONAL_ZONES, utc_offset

Times = NDArray[np.float64]
Mask = NDArray[np.bool_]


def zone_named(text: str) -> ZoneInfo | timezone | None:
    """The zone for "Europe/Berlin", "CET/CEST", "UTC" or "UTC+01:00"."""
    text = text.strip().strip("()")
    name = SEASONAL_ZONES.get(text.lower().replace(" ", ""), text)
    if "/" in name or name in SEASONAL_ZONES.values():
        with suppress(ZoneInfoNotFoundError, ValueError, OSError):
            return ZoneInfo(name)
    offset = utc_offset(text.lower())
    return None if offset is None else timezone(timedelta(seconds=offset))


def near_change(walls: Times, zone: tzinfo) -> Mask:
    """Which stamps are within about two hours of a change of the clocks."""
    days, day_of = np.unique(walls // DAY, return_inverse=True)
    changing = [zone_offset(zone, (day - 0.25) * DAY) != zone_offset(zone, (day + 1.25) * DAY) for day in days]
    near = np.array(changing)[day_of]
    hours, hour_of = np.unique(walls[near] // 3600, return_inverse=True)
    changing = [zone_offset(zone, (hour - 2) * 3600) != zone_offset(zone, (hour + 3) * 3600) for hour in hours]
    near[near] = np.array(changing, dtype=bool)[hour_of]
    return near


def to_utc(walls: Times, series: NDArray[np.int64] | None, zone: tzinfo, by_end: bool = False) -> tuple[Times, Mask]:
    """Place stamps that are in file order. Rows with the same `series` come from one clock, such as a turbine's.

    Without `series`, a time in the repeated hour is taken at its later pass. Gives the times, with NaN for one
    that the clocks skipped, and the rows in a repeated hour whose order does not tell which pass they are from.
    """
    days, day_of = np.unique(walls // DAY, return_inverse=True)
    mornings, evenings = (np.array([zone_offset(zone, (day + edge) * DAY) for day in days]) for edge in (-0.25, 1.25))
    times, unsure = walls - mornings[day_of], np.zeros(len(walls), dtype=bool)
    passes: dict[tuple[int, int], list[int]] = {}
    for row in np.flatnonzero((mornings != evenings)[day_of]).tolist():
        wall = walls[row]
        first, second = zone_offset(zone, wall), zone_offset(zone, wall, fold=1)
        times[row] = wall - first
        if first > second and series is None:
            times[row] = wall - second
        elif first > second and series is not None:
            passes.setdefault((series[row], day_of[row]), []).append(row)
        # The interval before the clocks go forward may be named by an end that no clock shows.
        elif first < second and not (by_end and zone_offset(zone, wall - 1, fold=1) == first):
            times[row] = np.nan
    for (clock, _), rows in passes.items():
        own = np.diff(walls[series == clock])
        backwards = np.count_nonzero(own < 0) > np.count_nonzero(own > 0)
        rows = rows[::-1] if backwards else rows
        late, sure = _second_pass(walls[rows].tolist())
        unsure[rows] = not sure
        for row in compress(rows, late):
            times[row] = walls[row] - zone_offset(zone, walls[row], fold=1)
    return times, unsure


def _second_pass(walls: list[float]) -> tuple[list[bool], bool]:
    """Which of a repeated hour's stamps are from its second pass, and whether their order shows that."""
    steps_back = [at for at in range(1, len(walls)) if walls[at] < walls[at - 1]]
    if len(steps_back) == 1:
        return [at >= steps_back[0] for at in range(len(walls))], True
    firsts = {wall: at for at, wall in reversed(list(enumerate(walls)))}
    return [at > firsts[wall] for at, wall in enumerate(walls)], not steps_back and len(walls) == 2 * len(firsts)
