"""The plant as one stage: it judges each step before the wind model sees it, and gives the outlook that comes after."""

import math
from collections.abc import Sequence

import numpy as np

from windcast_online.core.arrays import Floats
from windcast_online.core.compiled import kernel
from windcast_online.core.context import Rolling
from windcast_online.core.curves import Curve
from windcast_online.core.graph import Graph
from windcast_online.core.settings import Layout
from windcast_online.core.signals import AVAILABLE, CURTAILED, LIMIT, POWER, RUNNING, SPEED, Screened
from windcast_online.learners.power_curve import PowerCurve
from windcast_online.plant.causes import PlantRecord
from windcast_online.plant.description import USUAL_CUT_OUT, Plant, Restriction
from windcast_online.plant.episodes import (
    CAP,
    ICE,
    IDLE,
    INFERRED,
    KIND,
    MARGIN,
    NONE,
    SHARE,
    no_episodes,
    prior_durations,
    skip,
)
from windcast_online.plant.expectation import Expectation, allowed_by
from windcast_online.plant.habits import Habits
from windcast_online.plant.limits import Limits
from windcast_online.plant.mixture import Grid, Workspace
from windcast_online.plant.outlook import PlantOutlook
from windcast_online.plant.states import States, Surroundings
from windcast_online.plant.storms import Storms
from windcast_online.plant.temperature import Temperature
from windcast_online.plant.wind_ahead import WindAhead
from windcast_online.weather.leads import Leads
from windcast_online.weather.mapping import WeatherForecast
from windcast_online.weather.model import Weather

_WIND_SLACK, _TEMPERATURE_SLACK = 1.0, 1.5  # m/s and K. A controller has its own sensors, and switches within a step.
_MELTS_ABOVE, _MELTS_IN = 1.0, 12.0  # °C, and the kelvin hours above that which leave 1/e of the ice
_AT_RATED = 0.97  # of a site's best. Above it, power no longer tells the wind speed.


class PlantStage(Rolling):
    """For each step: `take_limits`, the screen's checks, `judge`, the wind model, and then `outlook`."""

    _context = ("_episodes", "limits", "states", "_storms", "_wind", "_temperature", "_habits")
    _learned = (*_context, "_durations", "_expectation")

    def __init__(
        self,
        layout: Layout,
        leads: Leads,
        plant: Plant,
        screened: Screened,
        curve: PowerCurve,
        graph: Graph,
        latest: Floats,
    ) -> None:
        """`latest` is each site's possible power, which the wind model fills after `judge`."""
        sites, readings = layout.n_sites, screened.readings
        self._layout, self._screened, self._curve, self._farthest = layout, screened, curve, int(leads.knots[-1])
        self.meter = plant.meter_of_turbines(sites)
        self._episodes, self._durations = no_episodes(sites), prior_durations()
        self._inferred = self._episodes[INFERRED]
        self.limits = Limits(layout, plant, readings, screened.flags, self._episodes, self._durations)
        in_force = self.limits.in_force
        self._expectation = Expectation(layout, screened, curve, graph, in_force, self._episodes)
        self._wind = WindAhead(layout, leads, readings)
        self._temperature = Temperature(layout, leads.of_sources, readings)
        cut_outs = np.full(sites, USUAL_CUT_OUT) if plant.cut_outs is None else np.array(plant.cut_outs, np.float64)
        expected = self._expectation.expected
        self._storms = Storms(layout, cut_outs, expected.speed, self._wind.next_wind, self._inferred)
        self._under_rule = np.zeros(sites, np.bool_)
        around = Surroundings(self._temperature.now, self._wind.next_floor, self._under_rule, latest)
        evidence = in_force, expected, around, self._storms.signs
        self.states = States(layout, self.meter, screened, curve, evidence, self._episodes, self._durations)
        self._habits = Habits(layout, screened.outcome, self._episodes)
        self._grid = Grid.of(layout.quantile_levels)
        self._work = Workspace.of(sites, sites + layout.n_sums, self._grid)
        is_connected = self.meter >= 0 or np.isfinite(self.limits.export_limits).any()
        self._export_limits = self.limits.export_limits if is_connected else None
        self._record = PlantRecord(
            self._episodes,
            self._durations,
            self.states.sites.stops,
            self.states.sites.dips,
            self._habits.table,
            self._habits.broken,
            np.ones(self._farthest + 1),
            self.meter,
            layout.settings.states,
            layout.step_seconds,
        )
        self._time, self._restrictions, self._in_step = 0.0, list[Restriction](), list[Restriction]()

    def take_limits(self, index: int, elapsed: int, restrictions: Sequence[Restriction]) -> None:
        seconds = self._layout.step_seconds
        self._time = time = float(index * seconds)
        if elapsed > 1:
            skip(self._episodes, self._durations, (elapsed - 1) * seconds / 3600)
            self._wind.forget_next()
        self._restrictions = [one for one in restrictions if one.end > time + seconds]
        self._in_step = [one for one in restrictions if one.start < time + seconds and one.end > time]
        self.limits.update(index, elapsed, self._in_step)

    def judge(self, index: int, elapsed: int, weather: Weather, has_summaries: bool) -> None:
        """Find each site's state, and leave in the screened step only what may teach."""
        self._temperature.update(index, weather)
        self._expectation.update(has_summaries)
        self._under_rule.fill(False)
        for one in self._in_step:
            if one.is_conditional:
                self._judge_rule(one)
        is_stormy = self._storms.update()
        self.states.update(self._time, elapsed == 1, self.learning)
        self._habits.update(self._time, self.learning)
        if self.learning:
            self._expectation.learn()
            if is_stormy:
                self._storms.learn()

    def take_weather(self, index: int, weather: WeatherForecast | None) -> None:
        self._wind.update(index, weather)

    def outlook(self) -> PlantOutlook:
        """From the latest step. It shares the stage's arrays."""
        record, temperature = self._record, self._temperature.ahead(self._farthest)
        storm_losses = self._wind.storm_losses(self._storms, self._inferred) if record.infers else None
        if storm_losses is not None and self.meter >= 0:
            storm_losses[:, self.meter] = 0.0
        if ICE in self._inferred[:, KIND].tolist():
            warmth = np.nan_to_num(temperature().mean - _MELTS_ABOVE).clip(0).cumsum() * record.step_seconds / 3600
            record.thaw[:] = np.exp(-warmth / _MELTS_IN)
        return PlantOutlook(
            record,
            self._time,
            storm_losses,
            self._storms.depths,
            temperature,
            self._restrictions,
            self._power_in,
            self._export_limits,
            self._grid,
            self._work,
        )

    def power_left(self, possible: Floats) -> Floats:
        """What the present caps and episodes leave of each site's `possible` power."""
        limit, available, _ = self.limits.in_force
        is_held = self._inferred[:, KIND] != NONE
        share, cap = np.where(is_held, self._inferred[:, [SHARE, CAP]].T, 1.0)
        left: Floats = np.minimum(np.minimum(limit, cap), np.minimum(available, share) * possible)
        return left

    def doubt_late_values(self, estimates: Floats) -> None:
        """Blank those of a screened late step that may not show the wind. `estimates` have stood in for them."""
        readings, values = self._screened.readings, self._screened.uncurtailed
        was_held = (values >= readings[:, LIMIT] - MARGIN) & (readings[:, LIMIT] < 1 - MARGIN)
        was_held |= readings[:, AVAILABLE] < 1 - MARGIN
        looks_stopped = (values <= IDLE) & (estimates > 10 * IDLE) & self._layout.settings.states
        values[was_held | looks_stopped | (self.states.sites.state != RUNNING)] = np.nan

    def _judge_rule(self, rule: Restriction) -> None:
        """A rule on the weather held if its conditions were nearly met, and the power bears it out."""
        sites, readings, expected = list(rule.sites or ()), self._screened.readings, self._expectation.expected
        power, mean, deviation = readings[sites, POWER], expected.mean[sites], expected.deviation[sites]
        is_windy = readings[sites, SPEED] >= rule.wind_below + _WIND_SLACK
        is_windy |= np.isnan(readings[sites, SPEED]) & (mean > self._power_in(rule.wind_below + _WIND_SLACK)[sites])
        is_cold = self._temperature.now[sites] <= rule.temperature_above - _TEMPERATURE_SLACK
        limit = rule.power_limit / self._layout.units[sites]
        left = np.fmin(limit, rule.available * np.nan_to_num(mean, nan=1.0))
        at_cap = np.abs(expected.power_at_end[sites] - np.minimum(limit, rule.available)) <= MARGIN
        is_short = (power < mean - np.maximum(2 * deviation, MARGIN)) & (power >= left - 3 * deviation - MARGIN)
        held = np.array(sites, np.int64)[~is_windy & ~is_cold & (at_cap | is_short)]
        self._under_rule[held] = self.limits.reported[held] = True
        self._screened.flags[held] |= CURTAILED

    def _power_in(self, speed: float) -> Floats:
        """By site. Infinity where the site is at its best in that wind."""
        power = np.empty(self._layout.n_sites)
        _power_in(self._curve.mean.parts, speed, power)
        return power


@kernel
def _power_in(curve: Curve, speed: float, power: Floats) -> None:
    for site in range(len(power)):
        own = allowed_by(curve, site, speed)
        power[site] = own if own < _AT_RATED * allowed_by(curve, site, math.inf) else math.inf
