"""Makes the schedules of one `[[schedules]]` entry from the planner's latest forecast."""

import math

import numpy as np

from windcast.config.farm import FarmConfig
from windcast.config.schedules import ScheduleConfig
from windcast.engine.forecasts import STATUSES, Forecasts
from windcast.market.calendar import MarketCalendar
from windcast.market.calibration import SpanCalibration
from windcast.market.planner import Planner
from windcast.market.provider_weight import ProviderWeight
from windcast.market.schedule import HOUR, Schedule
from windcast_online.host import Floats, Ints

_SAMPLES_PER_SPAN = 4  # of a rolling schedule, that it learns from: those of neighbouring origins say the same
_UNHELD = 0.95  # of the possible power. A provider knows nothing of the plant, so it has no say where less is left.


class Scheduler:
    def __init__(self, farm: FarmConfig, entry: ScheduleConfig, planner: Planner) -> None:
        self.name, self.is_daily, self.calendar = entry.name, entry.gate is not None, MarketCalendar(farm, entry)
        self._farm, self._planner = farm, planner
        self._rows = {site: planner.rows.places_of[site] for site in entry.sites}
        steps = math.ceil((entry.ahead or farm.step) / farm.step)
        self._stride = math.ceil(steps / _SAMPLES_PER_SPAN)
        # Errors last for hours, so a span that is shorter than a day teaches less than a day does.
        pace = 1.0 if entry.ahead is None else self._stride / steps * min(math.sqrt(entry.ahead / (24 * HOUR)), 1.0)
        self._calibrations = {
            site: SpanCalibration(farm.quantiles, entry.period, farm.step, pace) for site in entry.sites
        }
        self._provider_weights = {site: ProviderWeight() for site in entry.sites if self.is_daily}

    def learn(self, settled: Schedule) -> None:
        self._calibrations[settled.site].learn(settled)
        if self.is_daily:
            self._provider_weights[settled.site].learn(settled)

    def learners(self) -> list[SpanCalibration | ProviderWeight]:
        return [*self._calibrations.values(), *self._provider_weights.values()]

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
        farm, planner, rows = self._farm, self._planner, list(self._rows.values())
        periods = planner.engine.periods(edges, rows, farm.quantiles, possible=False)
        providers = planner.engine.provider_power(edges, rows)
        weather = "ok" if periods.weather.min() > 1 - 1e-9 else "partial" if periods.weather.any() else "none"
        hours, schedules = (edges[1:] - edges[:-1]) / HOUR, []
        for place, (site, row) in enumerate(self._rows.items()):
            series, calibration, capacity = (
                planner.rows.series[row],
                self._calibrations[site],
                planner.rows.ceilings[row],
            )
            decimals, age = series.decimals, forecasts.age[row] * farm.step
            ceiling = np.minimum(periods.ceiling[place].round(decimals), capacity)
            mean, spread, provider = periods.point[place], periods.quantiles[place], providers[place].round(decimals)
            if site in self._provider_weights:
                usable = np.where(mean >= _UNHELD * periods.possible[place], provider, np.nan)
                shift = self._provider_weights[site].shift(mean, usable, capacity)
                mean, spread = mean + shift, spread + shift[:, None] * (spread > 0)
                provider = usable if to_learn else provider
            mean = np.minimum(np.maximum(mean.round(decimals), 0.0), ceiling)
            quantiles = calibration.of_periods(mean, spread, ceiling)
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
                plans=planner.plans_within(edges[0], edges[-1], row),
                reference=float(references[row]),
                levels=list(farm.quantiles),
                edges=edges,
                point=mean,
                quantiles=np.minimum(quantiles.round(decimals), ceiling[:, None]),
                ceiling=ceiling,
                provider=provider,
                actual=np.full(len(mean), np.nan),
                energy_quantiles=calibration.of_span(mean, quantiles, ceiling, hours).round(decimals),
                stop_chance=None if np.isnan(stop_chance := periods.stop_chance[place]).any() else stop_chance.round(4),
            )
            schedules.append(schedule)
        return schedules
