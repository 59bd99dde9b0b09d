"""What `init` understood of the files, as text for the user to check."""

from collections.abc import Iterable, Sequence
from itertools import islice

import numpy as np

from windcast.config import Config
from windcast.core.records import WeatherPoint
from windcast.core.signals import INPUTS
from windcast.core.spelling import printable
from windcast.core.times import iso_time
from windcast.inputs.files import TelemetryFiles
from windcast.inputs.files.records import usual_interval

_FIRST_ROWS = 3


def telemetry_as_text(config: Config, telemetry: TelemetryFiles) -> str:
    """For each site the span, the step, the range of power and wind, and the first rows."""
    count, head = len(config.sites), telemetry.overview.head
    records, steps, firsts = np.zeros(count, dtype=int), dict[int, float](), dict[int, list[list[str]]]()
    lows, highs = np.full((3, count), np.inf), np.full((3, count), -np.inf)
    signals = [signal for signal in INPUTS if signal in (head.dtype.names or ()) and INPUTS[signal].code >= 0]
    for times, sites, columns, _ in telemetry.columns():
        records += np.bincount(sites, minlength=count)
        for low, high, values in zip(lows, highs, (times, *map(columns.get, ("power", "wind_speed"))), strict=True):
            if values is not None:
                known = np.isfinite(values)
                np.minimum.at(low, sites[known], values[known])
                np.maximum.at(high, sites[known], values[known])
        for site in np.unique(sites).tolist():
            if site not in steps or len(firsts[site]) < _FIRST_ROWS:
                own, rows = np.flatnonzero(sites == site), firsts.setdefault(site, [])
                for at in own[: _FIRST_ROWS - len(rows)]:
                    rows.append([iso_time(times[at]), *(_number(columns[signal][at]) for signal in signals)])
                if step := usual_interval(times[own], sites[own]):
                    steps[site] = step
    summary = [["site", "records", "from", "to", "step", f"power ({config.farm.unit})", "wind (m/s)"]]
    for site in sorted(firsts):
        span = iso_time(lows[0, site]), iso_time(highs[0, site])
        ranges = (_between(lows[row, site], highs[row, site]) for row in (1, 2))
        summary.append([config.site_names[site], f"{records[site]:,}", *span, _duration(steps.get(site)), *ranges])
    rows = [[config.site_names[site], *row] for site in sorted(firsts) for row in firsts[site]]
    return f"{_aligned(summary)}\nThe first rows, as read:\n{_aligned([['site', 'time', *signals], *rows])}"


def weather_as_text(config: Config, weather: Iterable[WeatherPoint]) -> str:
    """For each source and site the issues, the leads, and the range of power and wind."""
    lows: dict[tuple[str, str | None], np.ndarray] = {}
    highs: dict[tuple[str, str | None], np.ndarray] = {}
    points = iter(weather)
    while batch := list(islice(points, 10_000)):
        groups: dict[tuple[str, str | None], list[list[float]]] = {}
        for issued, time, site, values, source, _ in batch:
            row = [issued, (time - issued) / 3600, values.get("power", np.nan), values.get("wind_speed", np.nan)]
            groups.setdefault((source, site), []).append(row)
        for key, found in groups.items():
            lows[key] = np.fmin(lows.get(key, np.inf), np.fmin.reduce(found))
            highs[key] = np.fmax(highs.get(key, -np.inf), np.fmax.reduce(found))
    rows = [["weather", "site", "first known", "last known", "lead (h)", f"power ({config.farm.unit})", "wind (m/s)"]]
    for (source, site), (first, *low) in lows.items():
        last, *high = highs[source, site]
        rows.append([source or "-", site or "all", iso_time(first), iso_time(last), *map(_between, low, high)])
    return _aligned(rows)


def _number(value: float) -> str:
    return f"{value:g}" if np.isfinite(value) else "-"


def _between(low: float, high: float) -> str:
    return f"{low:g} to {high:g}" if low <= high else "-"


def _duration(seconds: float | None) -> str:
    return "-" if seconds is None else f"{seconds:g} s" if seconds < 60 else f"{seconds / 60:g} min"


def _aligned(rows: Sequence[Sequence[str]]) -> str:
    cells = [list(map(printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "".join("  ".join(map(str.ljust, row, widths)).rstrip() + "\n" for row in cells)
