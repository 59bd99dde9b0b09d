"""The page's main chart: one series from the past into the future."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from windcast.core.local_time import spell_local
from windcast.core.spelling import spell_amount, spell_duration, spell_percent
from windcast.core.times import DAY
from windcast.reports.axes import number_axis, time_axis
from windcast.reports.charts import Fan, Plot, draw_fan
from windcast.scoring.intervals import main_interval
from windcast.web.choice import RANGES, PageChoice
from windcast.web.daily_means import daily_means
from windcast.web.hover import Readout, with_hover
from windcast.web.losses import PastStates
from windcast.web.market import latest_schedules, plan_in_words, plans_of, stairs_of
from windcast.web.reader import FarmReader
from windcast_online.host import Floats

MOST_POINTS = 720
_PLANS_NAMED = 3
_SIZE, _NARROW_SIZE = (1200, 320), (360, 280)
_LONG_RANGE = 30 * DAY
_DRAWN_STOP_CHANCE = 0.05


class _Lines(NamedTuple):
    """The past, with the forecasts that were made for it."""

    times: Floats
    actual: Floats
    point: Floats
    provider: Floats
    lower: Floats
    upper: Floats


class TimelineChart:
    """A step's value is drawn at its middle. A long range shows every `stride`th step, with its own forecast."""

    def __init__(self, farm: FarmReader, choice: PageChoice) -> None:
        self._snapshot, self._choice, self._farm = farm.snapshot, choice, farm.config.farm
        self._paced, self._interval = farm.paced, main_interval(self._farm.quantiles)
        step, now, seconds = self._farm.step_seconds, farm.snapshot.now, RANGES[choice.range]
        self.stride = math.ceil(seconds / step / MOST_POINTS)
        self._first, every = now - max(seconds, step), self.stride * step
        self._past = farm.past(choice.row, choice.horizon, range(math.ceil(self._first / every) * every, now, every))
        self.has_daily_means = seconds >= _LONG_RANGE
        # Plans get as much room as the past. So do schedules in a range of hours, which tomorrow would crowd out.
        room = math.inf if seconds >= DAY else seconds
        ends = [min(one.end, now + room) for one in latest_schedules(farm, choice.series)]
        ends += [min(plan.end, now + seconds) for plan in plans_of(farm, choice.series, now, now + seconds)]
        self._last = int(max([now + self._farm.horizons[-1] * step, *ends]))
        self._stairs = list(stairs_of(farm, choice.series, self._first, self._last))
        self._plans = plans_of(farm, choice.series, self._first, self._last)
        self._states = PastStates(farm, choice.series, self._first)
        self._stop_chances = self._coming_stop_chances()
        self._times = np.arange(math.ceil(self._first / every) * every, self._last, every, dtype=np.int64)

    def legend(self) -> Iterator[tuple[str, str]]:
        """The kinds of mark that are drawn, and their meanings."""
        yield "actual", "measured"
        if any(math.isfinite(step.point) for step in self._past):
            band = f", with its {self._interval.name}% interval" if self._interval else ""
            yield "earlier", f"forecast {self._lead} before{band}"
        if any(math.isfinite(step.provider) for step in self._past):
            yield "provider", "the provider's forecast"
        if self._fan():
            yield "forecast wide", "latest forecast"
        yield from ((stairs.colour, stairs.name) for stairs in self._stairs)
        if self._plans:
            yield "plan wide", "planned outage or limit"
        yield from ((f"state-{state} wide", state) for state in self._states.shares)
        if self._stop_chances:
            yield "stop-chance dashed", "capacity expected to stand still"

    def svg(self) -> Markup:
        lines = self._lines()
        plot = self._plot(lines, _SIZE, outlines=self.stride == 1)
        return with_hover(plot, self._label, self._readouts(lines.actual.tolist()))

    def daily_means_svg(self) -> Markup:
        """For a phone, on which weeks of single steps would be one blot."""
        lines = _Lines(*daily_means(self._lines(), self._farm.timezone))
        shown = {"measured": lines.actual, f"{self._lead} before": lines.point, "provider": lines.provider}
        readouts = (
            Readout(
                time,
                spell_local(time, self._farm.timezone, "%a %-d %b, mean"),
                [(label, self._spell((values[day],))) for label, values in shown.items() if np.isfinite(values[day])],
            )
            for day, time in enumerate(lines.times.tolist())
        )
        return with_hover(self._plot(lines, _NARROW_SIZE, daily=True), f"{self._label}, by day", readouts)

    def _lines(self) -> _Lines:
        table = np.array([(*step[:4], *self._bounds(step.quantiles)) for step in self._past]).reshape(-1, 6)
        return _Lines(table[:, 0] + self._farm.step / 2, *table[:, 1:].T)

    def _plot(self, lines: _Lines, size: tuple[int, int], *, outlines: bool = False, daily: bool = False) -> Plot:
        now, series, fan, timezone = self._snapshot.now, self._choice.series, self._fan(), self._farm.timezone
        drawn = np.concatenate([lines.actual, lines.upper, lines.point, np.ravel(fan.quantiles if fan else []), [1]])
        measured = np.append(lines.actual, [0, series.capacity or 1.05 * np.nanmax(drawn)])
        up = number_axis(np.nanmin(measured), np.nanmax(measured), series.unit, 6)
        plot = Plot(time_axis(self._first, self._last, 7 if daily else 11, timezone), up, *size)
        starts, ends = [plan.start for plan in self._plans], [plan.end for plan in self._plans]
        plot.bars(starts, ends, np.full(len(starts), up.high), "plan", 0.16)
        self._states.draw(plot, series.capacity or 0)
        if chances := self._stop_chances:
            heights = np.array([*chances.values()]) * (series.capacity or 0)
            plot.line(np.array([*chances]) + self._farm.step / 2, heights, "stop-chance")
        plot.band(lines.times, lines.lower, lines.upper, "earlier", 0.16)
        plot.line(lines.times, lines.provider, "provider")
        plot.line(lines.times, lines.point, "earlier")
        if fan:
            draw_fan(plot, fan)
        for stairs in self._stairs:
            middles = self._times.astype(np.float64) + self._farm.step / 2
            x, y = stairs.outline() if outlines else (middles, stairs.at(middles))
            x, y = daily_means([x, y], timezone) if daily else (x, y)
            plot.line(x, y, stairs.colour)
        plot.line(lines.times, lines.actual, "actual")
        plot.mark(now, spell_local(now, timezone, "%H:%M"))
        return plot

    @property
    def _label(self) -> str:
        return f"{self._choice.title}: {self._choice.series.signal.replace('_', ' ')}, measured and forecast"

    @property
    def _lead(self) -> str:
        return spell_duration(self._choice.horizon * self._farm.step)

    def _coming_stop_chances(self) -> dict[int, float]:
        """By the step's start. Empty where all are small."""
        latest, row, farm = self._snapshot.latest, self._choice.row, self._farm
        if latest is None or not latest.issued[row] or not (latest.stop_chance[row] >= _DRAWN_STOP_CHANCE).any():
            return {}
        times = [latest.origin + horizon * farm.step_seconds for horizon in farm.horizons]
        return dict(zip(times, latest.stop_chance[row].tolist(), strict=True))

    def _fan(self) -> Fan | None:
        latest, row = self._snapshot.latest, self._choice.row
        if latest is None or not latest.issued[row]:
            return None
        opening = latest.actual[row]
        return Fan(
            latest.origin + self._farm.step * (np.array([0, *self._farm.horizons]) + 0.5),
            np.append(opening, latest.point[row]),
            np.vstack([np.full(len(self._farm.quantiles), opening), latest.quantiles[row]]),
            self._farm.quantiles,
        )

    def _bounds(self, quantiles: list[float]) -> tuple[float, float]:
        interval = self._interval
        return (quantiles[interval.lower], quantiles[interval.upper]) if interval else (math.nan, math.nan)

    def _readouts(self, actual: list[float]) -> Iterator[Readout]:
        farm, latest, row = self._farm, self._snapshot.latest, self._choice.row
        interval = f"{self._interval.name}% interval" if self._interval else ""
        lines: dict[int, list[tuple[str, tuple[float, ...]]]] = defaultdict(list)
        for step, value in zip(self._past, actual, strict=True):
            earlier = [(f"{self._lead} before", (step.point,)), (interval, self._bounds(step.quantiles))]
            lines[step.time] = [("measured", (value,)), *earlier, ("provider", (step.provider,))]
        if latest and latest.issued[row]:
            for horizon, point, quantiles in zip(farm.horizons, latest.point[row], latest.quantiles[row], strict=True):
                time = latest.origin + horizon * farm.step_seconds
                lines[time] += [("forecast", (point,)), (interval, self._bounds(quantiles))]
        times = np.union1d(self._times, np.array(list(lines), np.int64))
        middles = times.astype(np.float64) + farm.step / 2
        for stairs in self._stairs:
            for time, value in zip(times.tolist(), stairs.at(middles).tolist(), strict=True):
                lines[time].append((stairs.name, (value,)))
        for time in self._paced(times.tolist()):
            spelled = [(label, self._spell(values)) for label, values in lines[time] if math.isfinite(sum(values))]
            spelled += self._states.at(time + farm.step / 2)
            if time in self._stop_chances:
                spelled.append(("chance of a stop", spell_percent(self._stop_chances[time])))
            plans = [plan for plan in self._plans if plan.start < time + farm.step and time < plan.end]
            spelled += [(plan.id, plan_in_words(plan, farm.unit)) for plan in plans[:_PLANS_NAMED]]
            if plans[_PLANS_NAMED:]:
                spelled.append(("other plans", str(len(plans) - _PLANS_NAMED)))
            yield Readout(time + farm.step / 2, spell_local(time, farm.timezone, "%a %-d %b, %H:%M"), spelled)

    def _spell(self, values: tuple[float, ...]) -> str:
        series = self._choice.series
        return f"{' – '.join(spell_amount(value, series.capacity) for value in values)} {series.unit}"
