"""Makes the schedules of one `[[schedules]]` entry from the planner's latest forecast."""

import math
from bisect import bisect_left
from collections.abc import Mapping

import numpy as np

from windcast.config.farm import FarmConfig
from windcast.config.schedules import ScheduleConfig
from windcast.engine.forecasts import STATUSES, Forecasts
from windcast.market.calendar import MarketCalendar
from windcast.market.calibration import BidCalibration, SpanCalibration
from windcast.market.planner import Planner
from windcast.market.provider_weight import ProviderWeight
from windcast.market.schedule import HOUR, Schedule
from windcast_online import Periods
from windcast_online.host import Floats, Ints

_SAMPLES_PER_SPAN = 4  # of a rolling schedule, that it learns from: those of neighbouring origins say the same
_UNHELD = 0.95  # of the possible power. A provider knows nothing of the plant, so it has no say where less is left.

Learner = SpanCalibration | BidCalibration | ProviderWeight


class Scheduler:
    def __init__(self, farm: FarmConfig, entry: ScheduleConfig, planner: Planner, *, compiled: bool) -> None:
        self.name, self.is_daily, self.calendar = entry.name, entry.gate is not None, MarketCalendar(farm, entry)
        self.is_possible = entry.signal == "possible_power"
        self._farm, self._entry, self._planner = farm, entry, planner
        self._rows = {site: planner.rows.places_of[site] for site in entry.sites}
        steps = math.ceil((entry.ahead or farm.step) / farm.step)
        self._stride = math.ceil(steps / _SAMPLES_PER_SPAN)
        # Errors last for hours, so a span that is shorter than a day teaches less than a day does.
        pace = 1.0 if entry.ahead is None else self._stride / steps * min(math.sqrt(entry.ahead / (24 * HOUR)), 1.0)
        self._calibrations = {
            site: SpanCalibration(farm.quantiles, entry.period, farm.step, pace, compiled) for site in entry.sites
        }
        self._provider_weights = {site: ProviderWeight() for site in entry.sites if self.is_daily}
        self._levels, self._bid_calibrations = farm.quantiles, dict[str, BidCalibration]()
        if entry.costs and entry.costs.level not in farm.quantiles:
            for site in entry.sites:
                calibration = BidCalibration(entry.costs.level, entry.period, farm.step, pace, compiled)
                self._bid_calibrations[site] = calibration
            self._levels += self._bid_calibrations[entry.sites[0]].levels
        self._latest: tuple[Forecasts, bytes, Periods] | None = None

    def learn(self, settled: Schedule) -> None:
        for by_site in self._learners():
            if settled.site in by_site:
                by_site[settled.site].learn(settled)

    def learners(self) -> list[Learner]:
        return [one for by_site in self._learners() for one in by_site.values()]

    def edges_to_learn_from(self, origin: int) -> Ints | None:
        """The periods of the schedule from this step, if it is one of those that the calibration follows."""
        if not self.is_daily:
            return None if origin % self._stride else self.calendar.rolling_edges(origin)
        gate = self.calendar.gates_around(origin)[0]
        return self.calendar.daily_edges(gate) if gate.origin == origin else None

    def make(
        self, forecasts: Forecasts, edges: Ints, references: Floats, issued: float, *, to_learn: bool = False
    ) -> list[Schedule]:
        """One for each site. `references` are by power series. One `to_learn` from has the provider only where used."""
        farm, planner, rows, is_possible = self._farm, self._planner, list(self._rows.values()), self.is_possible
        periods, providers = self._periods(forecasts, edges), planner.engine.provider_power(edges, rows)
        guided = periods.weather.tolist()
        weather = "ok" if min(guided) > 1 - 1e-9 else "partial" if any(guided) else "none"
        hours, published, schedules = (edges[1:] - edges[:-1]) / HOUR, len(farm.quantiles), []
        for place, (site, row) in enumerate(self._rows.items()):
            series, capacity = planner.rows.series[row], planner.rows.ceilings[row]
            calibration, decimals, age = self._calibrations[site], series.decimals, forecasts.age[row] * farm.step
            ceiling = np.minimum(periods.ceiling[place].round(decimals), capacity)
            mean, spread, provider = periods.point[place], periods.quantiles[place], providers[place].round(decimals)
            if site in self._provider_weights:
                usable = np.where(is_possible | (mean >= _UNHELD * periods.possible[place]), provider, np.nan)
                shift = self._provider_weights[site].shift(mean, usable, capacity)
                mean, spread = mean + shift, spread + shift[:, None] * (spread > 0)
                provider = usable if to_learn else provider
            mean = np.minimum(np.maximum(mean.round(decimals), 0.0), ceiling)
            exact = calibration.of_periods(mean, spread[:, :published], ceiling)
            quantiles, stop_chance = np.minimum(exact.round(decimals), ceiling[:, None]), periods.stop_chance[place]
            schedule = Schedule(
                name=self.name,
                site=site,
                unit=series.unit,
                capacity=float(capacity),
                decimals=decimals,
                origin=forecasts.origin,
                issued=issued,
                late=False,
                frozen=self.is_daily,
                status=STATUSES[forecasts.status[row]],
                weather=weather,
                data_age_seconds=None if math.isnan(age) else int(age),
                estimated_share=planner.rows.estimated_share(forecasts, row),
                sites_out=planner.rows.sites_out(forecasts, row),
                plans=[] if is_possible else planner.plans_within(edges[0], edges[-1], row),
                reference=float(references[row]),
                levels=list(farm.quantiles),
                edges=edges,
                point=mean,
                quantiles=quantiles,
                ceiling=ceiling,
                provider=provider,
                actual=np.full(len(mean), np.nan),
                energy_quantiles=calibration.of_span(mean, exact, ceiling, hours).round(decimals),
                stop_chance=None if is_possible or math.isnan(stop_chance[0]) else stop_chance.round(4),
                signal=self._entry.signal,
                is_group=row > planner.rows.total,
                costs=self._entry.cost_pair,
            )
            if costs := self._entry.costs:
                schedule = schedule._replace(bid=self._bid(schedule, costs.level, spread[:, published:]))
            schedules.append(schedule)
        return schedules

    def _periods(self, forecasts: Forecasts, edges: Ints) -> Periods:
        """A punctual step's schedule is made twice from one forecast: to go out, and to learn from."""
        if self._latest is None or self._latest[0] is not forecasts or self._latest[1] != edges.tobytes():
            periods = self._planner.engine.periods(
                edges, [*self._rows.values()], self._levels, possible=self.is_possible
            )
            self._latest = forecasts, edges.tobytes(), periods
        return self._latest[2]

    def _learners(self) -> list[Mapping[str, Learner]]:
        return [self._calibrations, self._provider_weights, self._bid_calibrations]

    def _bid(self, schedule: Schedule, level: float, spread: Floats) -> Floats:
        """A published quantile if its level is the bid's, and otherwise one between its published neighbours."""
        place = bisect_left(schedule.levels, level)
        if schedule.site not in self._bid_calibrations:
            return schedule.quantiles[:, place]
        bid = self._bid_calibrations[schedule.site].of_periods(schedule.point, spread, schedule.ceiling)
        bounds = np.column_stack([np.zeros(len(bid)), schedule.quantiles, schedule.ceiling])
        return np.clip(bid.round(schedule.decimals), bounds[:, place], bounds[:, place + 1])
