"""Gathers what the report shows while a backtest runs, and renders it."""

import math
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from typing import Any

import numpy as np
from markupsafe import Markup
from numpy.typing import NDArray

from windcast.config import Config
from windcast.core.local_time import spell_local
from windcast.core.plurals import counted
from windcast.core.records import TOTAL, Step
from windcast.core.signals import SIGNALS
from windcast.core.spelling import spell_amount, spell_duration
from windcast.engine.blocks import ForecastBlock
from windcast.engine.forecasts import FLAGS, farm_series
from windcast.market.schedule import Schedule
from windcast.reports.charts import CHART_CSS, fan_chart
from windcast.reports.loss_summary import LossSummary
from windcast.reports.report import cautions, figures
from windcast.reports.report.excerpt import SITES_SHOWN, Excerpt
from windcast.reports.report.faults import FaultLog
from windcast.reports.report.input_files import InputFiles
from windcast.reports.report.over_time import OverTime
from windcast.reports.report.quality import Quality
from windcast.reports.report.schedule_days import ScheduleDays
from windcast.reports.report.schedule_weather import ScheduleWeather
from windcast.reports.schedule_text import schedule_sheets
from windcast.reports.score_text import left_out, percent, sheets
from windcast.reports.templating import templates_of
from windcast.scoring.groups import Group, farm_groups
from windcast.scoring.intervals import main_interval
from windcast.scoring.losses import MONTH_PATTERN, LossDay, by_period, loss_series
from windcast.scoring.schedules import ScheduleScores
from windcast.scoring.table import Row, ScoreTable

_LONGEST_TABLE = 600
_BIDS_SHOWN = 3
_FAULT_FLAGS = ("range", "frozen")  # They do not say which sensor is at fault. The table of faults does.
_SIGNAL_ORDER = ("power", "possible_power", "wind_speed")
_HORIZON_COLOURS = ("forecast", "second", "third")


class Report:
    """Give it each step before the block that holds the step's forecasts."""

    def __init__(self, config: Config, score_from: float | None) -> None:
        self._config, self._score_from = config, score_from
        self._series = farm_series(config)
        self._excerpt, self._quality = Excerpt(config, score_from), Quality(config)
        self._over_time, self._schedule_days = OverTime(config, score_from), ScheduleDays(config.farm.timezone)
        self._faults, self._schedule_weather = FaultLog(config, score_from), ScheduleWeather(config.farm.timezone)
        self._steps: dict[int, NDArray[np.float64]] = {}

    def add_step(self, step: Step) -> None:
        self._steps[step.start] = step.values[:, : len(SIGNALS)]

    def add_block(self, block: ForecastBlock) -> None:
        self._excerpt.add(block)
        self._over_time.add(block)
        self._schedule_weather.add_block(block)
        blank = np.full((len(self._config.sites), len(SIGNALS)), np.nan)
        values = np.array([self._steps.pop(origin, blank) for origin in block.origin.tolist()])
        self._quality.add(block, values)
        self._faults.add(block, values)

    def add_schedule(self, settled: Schedule) -> None:
        self._schedule_days.add(settled)
        self._schedule_weather.add_schedule(settled)

    def render(
        self,
        table: ScoreTable,
        sources: InputFiles,
        notes: Sequence[str],
        schedule_scores: Sequence[ScheduleScores] = (),
        loss_days: Sequence[LossDay] = (),
    ) -> str:
        self._excerpt.finish()
        environment = templates_of(__package__)
        environment.filters.update(percent=_percent, duration=spell_duration, counted=counted)
        environment.filters.update(lead=self._lead, local=self._local, power=self._power)
        environment.tests["finite"] = math.isfinite
        # The total leads: it is what a farm sells.
        groups = sorted(
            table.groups, key=lambda group: (_SIGNAL_ORDER.index(group.signal), not group.total, not group.sum_name)
        )
        groups = [group for group in groups if not self._repeats_a_site(group)]
        rows = table.rows(("horizon",), groups[0]) if groups else []
        faults, idle = self._faults.finish(), self._faults.idle_sites()
        short = list(self._too_short(rows, len(groups[0].rows) if groups else 1, schedule_scores))
        return environment.get_template("report.html").render(
            chart_css=CHART_CSS,
            version=version("windcast"),
            config=self._config,
            score_from=self._score_from,
            sources=sources,
            notes=[sources.without_folders(note) for note in notes],
            is_short=bool(short),
            cautions=[
                *short,
                *self._schedule_weather.cautions(bool(sources.weather)),
                *cautions.idle_sites(idle),
                *cautions.grave_faults(faults, idle, lambda time: self._local(time, "%-d %b %Y")),
            ],
            faults=faults,
            # With nothing in service there is no better divisor than the capacity.
            in_service=self._faults.share_in_service() or 1.0,
            sections=[self._section(table, group) for group in groups],
            courses=[self._over_time.course(groups[0], row.horizon or 0) for row in rows[:1] + rows[1:][-1:]],
            interval=main_interval(self._config.farm.quantiles),
            sites_shown=SITES_SHOWN,
            **self._schedules(schedule_scores),
            **self._readings(idle),
            **self._losses(loss_days),
        )

    def _too_short(self, rows: Sequence[Row], sites: int, schedules: Sequence[ScheduleScores]) -> Iterator[str]:
        forecasts = rows[0].scores.pairs / sites * self._config.farm.step_seconds if rows else math.inf
        yield from (found := list(cautions.too_short("the forecasts", forecasts)))
        for entry in self._config.schedules:
            periods = max((one.periods for one in schedules if one.name == entry.name), default=0)
            if not periods:
                yield f"Too short to judge: no period of {entry.name} was both issued in time and measured."
            elif entry.gate is not None and not found:
                yield from cautions.too_short(f"the issues of {entry.name}", periods * entry.period)

    def _schedules(self, scores: Sequence[ScheduleScores]) -> dict[str, Any]:
        """The headline has one site of each schedule, which is the total if it can be. Daily ones come first."""
        overall = sorted((one for one in scores if one.month is None), key=lambda one: one.site != TOTAL)
        entries = sorted(self._config.schedules, key=lambda entry: entry.gate is None)
        bids = [next((one for one in overall if one.name == entry.name), None) for entry in entries]
        capacities = {one.site: one.capacity for one in self._series if one.signal == "power"}
        return {
            "bids": [bid for bid in bids if bid][:_BIDS_SHOWN],
            "schedule_charts": self._schedule_days.charts(),
            "schedule_sheets": schedule_sheets(scores) if scores else (),
            "schedule_capacities": {one.site: capacities[one.site] for one in scores},
        }

    def _losses(self, days: Sequence[LossDay]) -> dict[str, Any]:
        farm, series = self._config.farm, list(loss_series(self._config).values())
        if not (series and days):
            return {"losses": None}
        summary = LossSummary(
            series, range(len(series)), days, (days[0].start, days[-1].last_origin + farm.step_seconds)
        )
        months = summary.months(by_period(days, farm.timezone, MONTH_PATTERN))
        return {"losses": None if summary.is_empty else summary, "loss_months": months}

    def _readings(self, idle: Sequence[str]) -> dict[str, Any]:
        quality = self._quality
        flags = {flag: bit for bit, flag in enumerate(FLAGS) if flag not in _FAULT_FLAGS}
        return {
            "quality": quality,
            "idle": idle,
            "usable": quality.trusted * [not (one.capacity and one.site in idle) for one in quality.series],
            "flags": {flag: bit for flag, bit in flags.items() if quality.flagged[:, bit].any()},
            "signals": {signal: count for signal, count in zip(SIGNALS, quality.signals, strict=True) if count},
            "curve": figures.power_curve(quality.curve) if quality.curve.any() else None,
            "curve_counts": dict(zip(("accepted", *FLAGS), quality.curve.sum(axis=(1, 2)).tolist(), strict=True)),
        }

    def _repeats_a_site(self, group: Group) -> bool:
        return group.total and sum("power" in site.targets for site in self._config.sites) == 1

    def _section(self, table: ScoreTable, group: Group) -> dict[str, Any]:
        farm, rows = self._config.farm, table.rows(("horizon",), group)
        shown = [row for row in rows if row.horizon in self._excerpt.horizons]
        coloured = dict(zip(_HORIZON_COLOURS, shown, strict=False))
        counts = table.error_counts[farm_groups(self._config).index(group)]
        breakdowns = {}
        for dimension in ("site", "level", "shift")[len(group.rows) == 1 :]:
            too_long = dimension == "site" and len(group.rows) * len(rows) > _LONGEST_TABLE
            breakdowns[dimension] = sheets(table, group, [dimension] if too_long else [dimension, "horizon"])
        idle = self._faults.idle_sites()
        working = group._replace(rows=tuple(row for row in group.rows if self._series[row].site not in idle))
        has_idle = group.signal == "power" and 0 < len(working.rows) < len(group.rows)
        return {
            "group": group,
            "capacity": self._series[group.rows[0]].capacity,
            "in_service": (self._faults.share_in_service() or 1.0)
            if group.total or len(self._config.sites) == 1
            else 1.0,
            "without_idle": [row for row in table.rows(("horizon",), working) if row.horizon in self._excerpt.horizons]
            if has_idle
            else [],
            "rows": rows,
            "fans": self._fans(group),
            "left_out": left_out(table, group),
            "sheets": sheets(table, group),
            "breakdowns": breakdowns,
            "error": figures.error_by_horizon(rows, farm, group.scale),
            "skill": figures.skill_by_horizon(rows, farm),
            "reliability": figures.reliability(coloured),
            "coloured": [(kind, self._lead(row.horizon or 0)) for kind, row in coloured.items()],
            "densities": {
                horizon: charts
                for horizon in self._excerpt.horizons
                if (charts := figures.error_densities(counts[farm.horizons.index(horizon)], group.scale))
            },
        }

    def _fans(self, group: Group) -> list[tuple[str, Markup]]:
        """A lone series at several horizons; several sites at one."""
        horizons, alone = self._excerpt.horizons, len(group.rows) == 1
        width, height = (1000, 190) if alone else (550, 170)
        fans = []
        for row in group.rows[:SITES_SHOWN]:
            site, _, unit, capacity = self._series[row]
            for horizon in horizons if alone else [horizons[(len(horizons) - 1) // 2]]:
                if trace := self._excerpt.trace(row, horizon):
                    title = f"{'Farm total' if group.total else site}, forecast {self._lead(horizon)} ahead"
                    chart = fan_chart(
                        *trace,
                        label=title,
                        unit=unit,
                        capacity=capacity,
                        timezone=self._config.farm.timezone,
                        width=width,
                        height=height,
                    )
                    fans.append((title, chart))
        return fans

    def _lead(self, horizon: int) -> str:
        return spell_duration(horizon * self._config.farm.step_seconds)

    def _power(self, value: float) -> str:
        return f"{spell_amount(value, value or 1)} {self._config.farm.unit}"

    def _local(self, seconds: float, pattern: str = "%-d %b %Y %H:%M") -> str:
        return spell_local(seconds, self._config.farm.timezone, pattern)


def _percent(share: float | None, sign: str = "") -> str:
    return percent(None if share is None or math.isnan(share) else share, sign)
