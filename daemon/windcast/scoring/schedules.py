"""Scores of schedules as a market settles them: period by period, against what was measured."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from itertools import groupby
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from windcast.config import Config
from windcast.core.units import conversion
from windcast.market.schedule import HOUR, Schedule
from windcast.scoring.intervals import central_intervals
from windcast_online.host import Floats

ScheduleSums = Mapping[str, tuple[float, float]]
"""For each measure, a sum and the number of its terms. So a band that is added later is scored from then on."""
MonthKey = tuple[str, str, str]
"""The schedule's name, its site, and the local month in which it begins."""

_HELD_DOWN = 1e-5  # of capacity, which is more than rounding
_BATCH = 256


class Comparison(NamedTuple):
    """A schedule beside another forecast, over the periods that both cover."""

    name: str
    periods: int
    own_rmse: float
    rmse: float

    @property
    def gain(self) -> float | None:
        return 1 - self.own_rmse / self.rmse if self.rmse else None


class ScheduleScores(NamedTuple):
    """Errors are shares of capacity, and None is undefined."""

    name: str
    site: str
    month: str | None
    """None is all of them."""
    periods: int
    mae: float
    rmse: float
    bias: float
    """Positive if the schedule was too high."""
    pinball: float
    coverage: dict[str, float]
    """Of the periods, by the central interval's percentage."""
    energy_coverage: dict[str, float]
    """Of the spans that were measured throughout."""
    within: dict[float, float]
    """The share of periods whose error is within each band."""
    reference: str
    reference_mae: float | None
    reference_rmse: float | None
    provider_mae: float | None
    provider_rmse: float | None
    provider_gain: float | None
    """By how much the RMSE is below the provider's, over the periods that it covers."""
    reference_periods: int
    rmse_beside_reference: float | None
    """The schedule's own, over those periods."""
    provider_periods: int
    rmse_beside_provider: float | None
    cost: float | None = None
    """Of the bid's imbalance, per MWh produced. This and the next two are over the same periods."""
    point_cost: float | None = None
    provider_cost: float | None = None
    cost_periods: int = 0
    """Those with a bid and a provider's forecast, or all with a bid if the provider has none of them."""
    cost_of_all_periods: float | None = None
    """The bid's, whatever the provider covers."""
    estimated_periods: int = 0
    """Of possible power: those whose outcome is an estimate, as the plant held the power down."""

    def comparisons(self) -> list[Comparison]:
        """With the reference and then the provider, where they have periods."""
        both = (
            (self.reference, self.reference_periods, self.rmse_beside_reference, self.reference_rmse),
            ("provider", self.provider_periods, self.rmse_beside_provider, self.provider_rmse),
        )
        return [Comparison(name, periods, own or 0.0, theirs or 0.0) for name, periods, own, theirs in both if periods]


class ScheduleScorer:
    """Sums many schedules at once, as one costs far more in calls than in arithmetic."""

    def __init__(self, config: Config, months: Iterable[tuple[MonthKey, ScheduleSums]] = ()) -> None:
        self._entries, self._zone = {entry.name: entry for entry in config.schedules}, ZoneInfo(config.farm.timezone)
        self._months = dict(months)
        self._waiting: dict[MonthKey, list[Schedule]] = defaultdict(list)
        self._count = 0

    @property
    def months(self) -> Mapping[MonthKey, ScheduleSums]:
        self._sum_waiting()
        return self._months

    def add(self, settled: Schedule) -> MonthKey | None:
        """Returns the month that it was added to. A late schedule is not scored."""
        if settled.late or all(map(math.isnan, settled.actual)):
            return None
        start = datetime.fromtimestamp(settled.start, self._zone)
        key = settled.name, settled.site, f"{start.year}-{start.month:02}"
        self._waiting[key].append(settled)
        self._count += 1
        if self._count >= _BATCH:
            self._sum_waiting()
        return key

    def scores(self, by_month: bool = False) -> list[ScheduleScores]:
        """Of the configured schedules and sites, in their order."""
        found = []
        for name, entry in self._entries.items():
            reference = "persistence" if entry.gate is None else "climatology"
            for site in entry.sites:
                months = {key[2]: self.months[key] for key in sorted(self.months) if key[:2] == (name, site)}
                if by_month:
                    found += [_scores(name, site, month, reference, sums) for month, sums in months.items()]
                elif months:
                    found.append(_scores(name, site, None, reference, _added(months.values())))
        return found

    def _sum_waiting(self) -> None:
        for key, schedules in self._waiting.items():
            parts = (_sums(list(alike), self._entries[key[0]].bands) for _, alike in groupby(schedules, _form))
            self._months[key] = _added([self._months.get(key, {}), *parts])
        self._waiting.clear()
        self._count = 0


def _form(one: Schedule) -> tuple[object, ...]:
    """What those that are summed together share. It changes with the config, and on a day when the clocks do."""
    optional = one.bid is None, one.delivered is None
    return len(one.point), one.levels, one.capacity, one.unit, one.decimals, one.costs, optional


def _stacked(schedules: Sequence[Schedule], field: str) -> Floats:
    return np.array([getattr(one, field) for one in schedules])


def _sums(alike: Sequence[Schedule], bands: Iterable[float]) -> ScheduleSums:
    first, outcomes, hours = alike[0], _stacked(alike, "actual"), np.diff(_stacked(alike, "edges")) / HOUR
    measured, capacity = np.isfinite(outcomes), first.capacity
    actual, quantiles = outcomes[measured], _stacked(alike, "quantiles")[measured]
    point, provider = _stacked(alike, "point")[measured], _stacked(alike, "provider")[measured]
    errors, misses = (point - actual) / capacity, (actual[:, None] - quantiles) / capacity
    terms = {"error": errors, "absolute": np.abs(errors), "squared": errors**2}
    terms["pinball"] = (misses * (np.array(first.levels) - (misses < 0))).mean(1)
    terms |= {f"within {band}": np.abs(errors) <= band + 1e-12 for band in bands}
    whole = measured.all(1)
    energy, spans = np.vecdot(outcomes, hours)[whole].round(first.decimals), _stacked(alike, "energy_quantiles")[whole]
    for name, _, lower, upper in central_intervals(first.levels):
        terms[f"coverage {name}"] = (quantiles[:, lower] <= actual) & (actual <= quantiles[:, upper])
        terms[f"energy {name}"] = (spans[:, lower] <= energy) & (energy <= spans[:, upper])
    reference = _stacked(alike, "reference").repeat(measured.sum(1))
    for name, forecast in (("reference", reference), ("provider", provider)):
        theirs = (forecast - actual) / capacity
        given = np.isfinite(theirs)
        terms |= {f"{name} absolute": np.abs(theirs[given]), f"{name} squared": theirs[given] ** 2}
        terms[f"{name} ours"] = errors[given] ** 2
    if first.delivered is not None:
        terms["estimated"] = actual > _stacked(alike, "delivered")[measured] + _HELD_DOWN * capacity
    if first.bid is not None and first.costs is not None:
        convert = conversion("power", first.unit, "MW")
        offers = {"bid": _stacked(alike, "bid")[measured], "point": point, "provider": provider}
        terms |= _cost_terms(first.costs, offers, actual, hours[measured] * convert.times / convert.over)
    return {name: (float(values.sum()), len(values)) for name, values in terms.items() if len(values)}


def _cost_terms(costs: list[float], offers: dict[str, Floats], actual: Floats, to_mwh: Floats) -> dict[str, Floats]:
    """Each period's costs and its MWh, and the same again for the periods that the provider covers."""
    (short, long), values = costs, {}
    for name, offer in offers.items():
        surplus = (actual - offer) * to_mwh
        values[name] = np.maximum(long * surplus, -short * surplus)
    values["produced"] = actual * to_mwh
    terms = {f"cost {name}": values[name] for name in ("bid", "point", "produced")}
    shared = np.isfinite(offers["provider"])
    return terms | {f"shared cost {name}": value[shared] for name, value in values.items()}


def _added(parts: Iterable[ScheduleSums]) -> ScheduleSums:
    sums: dict[str, tuple[float, float]] = defaultdict(lambda: (0.0, 0))
    for part in parts:
        for name, (total, count) in part.items():
            sums[name] = sums[name][0] + total, sums[name][1] + count
    return dict(sums)


def _scores(name: str, site: str, month: str | None, reference: str, sums: ScheduleSums) -> ScheduleScores:
    means = {measure: total / count for measure, (total, count) in sums.items()}

    def root(measure: str) -> float | None:
        return math.sqrt(means[measure]) if measure in means else None

    def group(word: str) -> dict[str, float]:
        return {measure.split()[1]: mean for measure, mean in means.items() if measure.startswith(f"{word} ")}

    def per_mwh(periods: str, offer: str) -> float | None:
        cost, produced = means.get(f"{periods} {offer}"), means.get(f"{periods} produced", 0.0)
        return cost / produced if cost is not None and produced > 0 else None

    costed = "shared cost" if "shared cost bid" in means else "cost"
    ours, theirs = root("provider ours"), root("provider squared")
    return ScheduleScores(
        name=name,
        site=site,
        month=month,
        periods=int(sums["error"][1]),
        mae=means["absolute"],
        rmse=math.sqrt(means["squared"]),
        bias=means["error"],
        pinball=means["pinball"],
        coverage=group("coverage"),
        energy_coverage=group("energy"),
        within={float(band): share for band, share in group("within").items()},
        reference=reference,
        reference_mae=means.get("reference absolute"),
        reference_rmse=root("reference squared"),
        provider_mae=means.get("provider absolute"),
        provider_rmse=theirs,
        provider_gain=1 - ours / theirs if ours is not None and theirs else None,
        reference_periods=int(sums.get("reference ours", (0, 0))[1]),
        rmse_beside_reference=root("reference ours"),
        provider_periods=int(sums.get("provider ours", (0, 0))[1]),
        rmse_beside_provider=ours,
        cost=per_mwh(costed, "bid"),
        point_cost=per_mwh(costed, "point"),
        provider_cost=per_mwh(costed, "provider"),
        cost_periods=int(sums.get(f"{costed} bid", (0, 0))[1]),
        cost_of_all_periods=per_mwh("cost", "bid"),
        estimated_periods=int(sums.get("estimated", (0, 0))[0]),
    )
