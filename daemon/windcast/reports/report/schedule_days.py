"""The days on which the report draws schedules against their outcomes."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from windcast.core.times import DAY
from windcast.market.schedule import Schedule
from windcast.reports.axes import number_axis, time_axis
from windcast.reports.charts import Fan, Plot, draw_fan

DAYS_SHOWN = 7
_MOST_CHARTS = 12


class ScheduleChart(NamedTuple):
    latest: Schedule
    chart: Markup
    has_provider: bool


class ScheduleDays:
    """Keeps the last days that were measured, whatever the errors. Of a rolling schedule, spans that do not overlap."""

    def __init__(self, timezone: str) -> None:
        self._timezone = timezone
        self._kept: dict[tuple[str, str], deque[Schedule]] = {}

    def add(self, settled: Schedule) -> None:
        key = settled.name, settled.site
        if (
            settled.late
            or np.isnan(settled.actual).all()
            or (key not in self._kept and len(self._kept) >= _MOST_CHARTS)
        ):
            return
        kept = self._kept.setdefault(key, deque())
        if not kept or settled.start >= kept[-1].end:
            kept.append(settled)
        while kept[0].end <= kept[-1].end - DAYS_SHOWN * DAY:
            kept.popleft()

    def charts(self) -> list[ScheduleChart]:
        """Daily schedules first."""
        return [self._chart(list(kept)) for kept in sorted(self._kept.values(), key=lambda kept: not kept[0].frozen)]

    def _chart(self, issues: list[Schedule]) -> ScheduleChart:
        latest = issues[-1]
        tables = [
            np.column_stack([(one.edges[1:] + one.edges[:-1]) / 2, one.actual, one.provider, one.point, one.quantiles])
            for one in issues
        ]
        gap = np.full((1, tables[0].shape[1]), math.nan)
        table = np.vstack([part for table in tables for part in (table, gap)])
        times, actual, provider, point = table[:, :4].T
        across = time_axis(issues[0].start, latest.end, 10, self._timezone)
        plot = Plot(across, number_axis(0, latest.capacity, latest.unit), 1100, 220)
        draw_fan(plot, Fan(times, point, table[:, 4:], latest.levels))
        plot.line(times, provider, "provider")
        bids = [np.append(one.point * math.nan if one.bid is None else one.bid, math.nan) for one in issues]
        plot.line(times, np.concatenate(bids), "second")
        plot.line(times, actual, "actual")
        label = f"{latest.name} for {latest.site}, against what was measured"
        return ScheduleChart(latest, plot.svg(label), bool(np.isfinite(provider).any()))
