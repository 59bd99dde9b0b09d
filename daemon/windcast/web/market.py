"""Schedules and plans, as the page shows them for one series."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from windcast.core.records import Plan
from windcast.core.spelling import spell_amount, spell_percent
from windcast.engine.forecasts import Series
from windcast.market.schedule import Schedule
from windcast.store.journal import Journal
from windcast.web.reader import FarmReader
from windcast_online.host import Floats

_COLOURS = ("schedule", "other-schedule")


class Stairs(NamedTuple):
    """One schedule's bid, or else its mean power, over the periods of all its issues that are shown."""

    name: str
    colour: str
    starts: Floats
    ends: Floats
    point: Floats

    def at(self, times: Floats) -> Floats:
        """NaN where no period covers the time."""
        places = np.searchsorted(self.starts, times, "right") - 1
        return np.where((places >= 0) & (times < self.ends[places]), self.point[places], np.nan)

    def outline(self) -> tuple[Floats, Floats]:
        """The corners, with NaN at each gap."""
        joints = np.where(np.append(self.starts[1:], math.inf) > self.ends, np.nan, self.point)
        x = np.column_stack([self.starts, self.ends, self.ends]).ravel()
        return x, np.column_stack([self.point, self.point, joints]).ravel()


def latest_schedules(farm: FarmReader, series: Series) -> list[Schedule]:
    """The site's, whether of power or of possible power."""
    return [one for one in farm.snapshot.schedules if one.site == series.site and series.capacity]


def stairs_of(farm: FarmReader, series: Series, start: int, end: int) -> Iterator[Stairs]:
    """Of a daily schedule every day's, and of a rolling one the latest."""
    for number, latest in enumerate(latest_schedules(farm, series)):
        if (latest.signal, latest.unit) != (series.signal, series.unit):
            continue

        def read(journal: Journal, name: str = latest.name) -> list[Schedule]:
            return list(farm.paced(journal.schedules.between(start, end, name, series.site)))

        stored = farm.archive.recall(("schedules", latest.name, series.site, start, end), read) if latest.frozen else []
        days = [one for one in stored if one.frozen and one.unit == latest.unit and one.end <= latest.start]
        starts, ends, point = np.hstack([(one.edges[:-1], one.edges[1:], _offer(one)) for one in (*days, latest)])
        if (shown := (ends > start) & (starts < end)).any():
            name = latest.name if latest.bid is None else f"{latest.name}, as bid"
            yield Stairs(name, _COLOURS[number % len(_COLOURS)], starts[shown], ends[shown], point[shown])


def _offer(schedule: Schedule) -> Floats:
    return schedule.point if schedule.bid is None else schedule.bid


def plans_between(farm: FarmReader, start: int, end: float) -> list[Plan]:
    return farm.archive.recall(("plans", start, end), lambda journal: journal.plans.overlapping(start, end))


def plans_of(farm: FarmReader, series: Series, start: int, end: float) -> list[Plan]:
    return capping(farm, series, plans_between(farm, start, end))


def capping(farm: FarmReader, series: Series, plans: Iterable[Plan]) -> list[Plan]:
    sites = {None, series.site, *farm.snapshot.sites_of(series)}
    sites |= {group.name for group in farm.config.groups if not sites.isdisjoint(group.sites)}
    return [plan for plan in plans if series.signal == "power" and plan.site in sites]


def plan_in_words(plan: Plan, unit: str) -> str:
    parts = []
    if plan.available is not None:
        parts.append(f"{spell_percent(plan.available)} available" if plan.available else "out")
    if plan.power_limit is not None:
        parts.append(f"at most {spell_amount(plan.power_limit, plan.power_limit or 1000)} {unit}")
    return f"{plan.site or 'The farm'} {', '.join(parts)}"
