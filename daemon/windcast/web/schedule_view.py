"""A schedule's latest issue as a trader reads it: period by period, in local time, with what it rests on."""

import math
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from windcast.core.local_time import local, spell_local
from windcast.core.records import Plan
from windcast.core.spelling import spell_amount, spell_percent
from windcast.market.calendar import MarketCalendar
from windcast.market.plan_terms import unreflected_plans
from windcast.market.schedule import Schedule
from windcast.reports.axes import number_axis, time_axis
from windcast.reports.charts import Fan, Plot, draw_fan
from windcast.scoring.intervals import main_interval
from windcast.web.archive import UnavailableError
from windcast.web.hover import Readout, with_hover
from windcast.web.market import plan_in_words, plans_between
from windcast.web.reader import FarmReader
from windcast_online.host import Floats

_SIZE = 600, 250
_MONTHS_SHOWN = 3
_SHOWN_STOP_CHANCE = 0.05


class PeriodColumn(NamedTuple):
    title: str
    cells: list[str]
    essential: bool = False
    """It is shown on a phone too."""


class BidDelivery(NamedTuple):
    """Of a daily schedule."""

    gate: float
    is_final: bool
    confirmed: float | None
    """When the broker confirmed this revision."""
    was_withdrawn: bool
    """A later revision did not reach the broker by the gate."""


class ScheduleView:
    def __init__(self, farm: FarmReader, schedule: Schedule) -> None:
        self.schedule, self.interval = schedule, main_interval(schedule.levels)
        self._timezone = farm.config.farm.timezone
        months = [one for one in farm.snapshot.schedule_scores if one[:2] == schedule.key[:2]]
        self.months = months[: -_MONTHS_SHOWN - 1 : -1]
        self._plans: dict[str, Plan] = {}
        self._unreflected: list[str] = []
        with suppress(UnavailableError):
            self._plans = {plan.id: plan for plan in plans_between(farm, schedule.start, schedule.end)}
            self._unreflected = unreflected_plans(farm.config, self._plans.values(), schedule)
        self.delivery = _delivery(farm, schedule)
        self.periods, self.columns = list(self._periods()), list(self._columns())

    def amount(self, value: float) -> str:
        return spell_amount(value, self.schedule.capacity)

    def plans_in_it(self) -> Iterator[tuple[str, str]]:
        """Each plan's id, and what it says."""
        for name in self.schedule.plans:
            if name in self._unreflected:
                yield name, "as it was then"
            else:
                yield name, plan_in_words(self._plans[name], self.schedule.unit) if name in self._plans else ""

    def plans_not_in_it(self) -> Iterator[tuple[str, str]]:
        """Those that have come, changed or gone since it was made."""
        for name in self._unreflected:
            plan = self._plans.get(name)
            yield name, plan_in_words(plan, self.schedule.unit) if plan else "cancelled, or moved to another time"

    def legend(self) -> Iterator[tuple[str, str]]:
        yield "forecast", "mean"
        if self.interval:
            yield "forecast wide", "quantiles"
        yield from ((kind, title) for kind, title, _ in self._other_lines())

    def chart(self) -> Markup:
        schedule = self.schedule
        across = time_axis(schedule.start, schedule.end, 8, self._timezone)
        plot = Plot(across, number_axis(0, schedule.capacity, schedule.unit), *_SIZE)
        corners = schedule.edges.repeat(2)[1:-1]
        draw_fan(plot, Fan(corners, schedule.point.repeat(2), schedule.quantiles.repeat(2, axis=0), schedule.levels))
        for kind, _, values in self._other_lines():
            plot.line(corners, values.repeat(2), kind)
        middles = (schedule.edges[1:] + schedule.edges[:-1]) / 2
        readouts = (
            Readout(middle, self.periods[place], [(one.title, one.cells[place]) for one in self.columns])
            for place, middle in enumerate(middles.tolist())
        )
        return with_hover(plot, f"{schedule.name}, period by period", readouts)

    def _other_lines(self) -> Iterator[tuple[str, str, Floats]]:
        schedule = self.schedule
        if schedule.bid is not None:
            yield "schedule", f"bid, {schedule.unit}", schedule.bid
        if np.isfinite(schedule.provider).any():
            yield "provider", "provider", schedule.provider
        if not all(math.isclose(ceiling, schedule.capacity, rel_tol=1e-5) for ceiling in schedule.ceiling):
            yield "guide", "at most", schedule.ceiling

    def _periods(self) -> Iterator[str]:
        """Where the clocks change, each period names its zone, since an hour may come twice."""
        times = [local(edge, self._timezone) for edge in self.schedule.edges.tolist()]
        zone = " %Z" if len({one.utcoffset() for one in times}) > 1 else ""
        for start, end in zip(times, self.schedule.edges[1:].tolist(), strict=False):
            yield f"{start:%a %H:%M{zone}} – {spell_local(end, self._timezone, f'%H:%M{zone}')}"

    def _columns(self) -> Iterator[PeriodColumn]:
        schedule = self.schedule

        def spelled(values: Floats) -> list[str]:
            return [self.amount(value) for value in values.tolist()]

        others = [PeriodColumn(title, spelled(values)) for _, title, values in self._other_lines()]
        if schedule.bid is not None:
            yield others.pop(0)._replace(essential=True)
        yield PeriodColumn(f"mean, {schedule.unit}", spelled(schedule.point), essential=True)
        if interval := self.interval:
            bounds = (spelled(schedule.quantiles[:, side]) for side in (interval.lower, interval.upper))
            cells = [" – ".join(pair) for pair in zip(*bounds, strict=True)]
            yield PeriodColumn(f"{interval.name}% interval", cells, essential=True)
        yield PeriodColumn(f"mean, {schedule.unit}h", spelled(schedule.energies))
        if schedule.stop_chance is not None and (schedule.stop_chance >= _SHOWN_STOP_CHANCE).any():
            yield PeriodColumn("stop", [spell_percent(chance) for chance in schedule.stop_chance.tolist()])
        yield from others


def _delivery(farm: FarmReader, schedule: Schedule) -> BidDelivery | None:
    entry = next(one for one in farm.config.schedules if one.name == schedule.name)
    if entry.gate is None or not schedule.frozen:
        return None
    gate = MarketCalendar(farm.config.farm, entry).gate_for(schedule.start)
    now = time.time() if farm.config.farm.clock == "wall" else farm.snapshot.now
    confirmed, faults = farm.snapshot.status.schedules.get((schedule.name, schedule.site), (None, ()))
    return BidDelivery(gate.time, now > gate.cutoff, confirmed, confirmed is not None and "unconfirmed" in faults)
