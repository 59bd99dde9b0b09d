"""The whole model behind one call per step."""

from collections import ChainMap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from threading import RLock
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from windcast_online.core.arrays import Bools, Floats, Ints, State
from windcast_online.core.context import Rolling
from windcast_online.core.diagnostics import Diagnostics
from windcast_online.core.settings import Settings
from windcast_online.core.version import Versioned
from windcast_online.experts.protocol import Present
from windcast_online.farm.arguments import (
    CheckedStep,
    check_restrictions,
    checked_counted,
    checked_layout,
    checked_readings,
    checked_step,
)
from windcast_online.farm.assembler import ForecastAssembler
from windcast_online.farm.counted import Counted, Occasion
from windcast_online.farm.forecast import Forecast, OpenStep, Periods, Trajectory
from windcast_online.farm.history import UNSEEN_AGE, FilledHistory
from windcast_online.farm.ranges import Ranges
from windcast_online.farm.screen import Screen
from windcast_online.farm.situation import Situation
from windcast_online.farm.trajectory import Tracer, over_periods, trace
from windcast_online.features.builder import FeatureBuilder
from windcast_online.features.inputs import FeatureInputs
from windcast_online.plant.description import Plant, Restriction
from windcast_online.plant.stage import PlantStage

_BEFORE_ALL = -(2**40)  # the last step of a model that has had none
_RENAMED_SINCE_VERSION_2 = {
    "screen.curtailment.": "plant.limits.",
    "ranges.total.": "ranges.totals.0.",
    "ranges.guidance.total.": "ranges.guidance.totals.0.",
}


class Forecaster(Versioned, Rolling):
    """Forecasts one signal for all sites of a farm, learning as it goes. Untrained, it is near persistence.

    Give `capacities` to forecast power, or only `sites` to forecast wind speed. The same calls give the same bits.

    >>> model = Forecaster(["north", "south"], capacities=[2000, 2000], step_seconds=600, horizons=[1, 6])
    >>> forecast = model.step(time=0, readings=[800.0, 900.0])
    >>> forecast.point[:, 0].round(-1).tolist()  # north, south, total
    [800.0, 900.0, 1700.0]
    >>> forecast.quantiles.shape
    (3, 2, 7)
    >>> model.predict([OpenStep(time=600, readings=[850.0, np.nan])]).ages.tolist()
    [0.0, 1.0, 1.0]
    """

    _context = ("_screen", "_plant", "_history", "_features", "_ranges", "_assembler")
    _learned = ("_index", *_context)

    def __init__(
        self,
        sites: Sequence[str],
        *,
        step_seconds: int,
        capacities: ArrayLike | None = None,
        horizons: Sequence[int] = (1, 2, 3, 6),
        quantiles: Sequence[float] = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95),
        coordinates: ArrayLike | None = None,
        ramp: float = 0.1,
        settings: Settings | None = None,
        reach: int = 0,
        plant: Plant | None = None,
    ) -> None:
        """`coordinates` are (latitude, longitude) per site. A ramp is a change past that share of capacity.

        `reach` is the number of steps that `trajectory` and `periods` cover.
        """
        of_a_subclass = set(vars(self))
        self._description = plant = plant or Plant()
        if reach < 0:
            raise ValueError("reach must not be negative")
        layout = checked_layout(
            sites,
            step_seconds=step_seconds,
            capacities=capacities,
            horizons=horizons,
            quantiles=quantiles,
            coordinates=coordinates,
            settings=settings or Settings(),
            plant=plant,
        )
        self._arguments: dict[str, Any] = {
            "sites": layout.names,
            "step_seconds": step_seconds,
            "capacities": layout.units if layout.is_power else None,
            "horizons": layout.horizons.tolist(),
            "quantiles": tuple(quantiles),
            "coordinates": layout.coordinates,
            "ramp": ramp,
            "settings": layout.settings,
            "reach": reach,
            "plant": plant,
        }
        self._lock = RLock()  # A prediction runs in place and is rolled back, which no other call may see.
        ranges = _ranges_class(layout.settings)
        self._leads = ranges.leads_of(layout, reach)
        self._layout = layout = replace(layout, horizons=self._leads.anchors)
        self._index = _BEFORE_ALL
        self._published = np.searchsorted(layout.quantile_levels, quantiles)
        # Each stage is given the arrays that those before it fill.
        self._screen = Screen(layout)
        screened, curve = self._screen.screened, self._screen.curve
        self._history = history = FilledHistory(layout, screened, curve)
        graph = history.correlation.graph
        self._plant = None
        if layout.is_power:
            self._plant = PlantStage(layout, self._leads, plant, screened, curve, graph, history.latest)
        self._inputs = FeatureInputs(history.normalised, history.trusted, screened.readings, screened.flags, *graph)
        self._features = FeatureBuilder(layout, self._inputs, screened.summaries, curve.mean)
        situation = Situation(
            self._inputs, self._features.values, history.latest, screened.uncurtailed, screened.outcome
        )
        self._ranges = ranges(layout, self._leads, situation)
        self._assembler = ForecastAssembler(
            layout, screened, history, self._plant, self._leads.horizons, self._published, ramp
        )
        self._everyone = Counted.of(layout, plant, np.ones(layout.n_sites, np.bool_))
        self._own = {"_own", *vars(self)} - of_a_subclass

    def __getstate__(self) -> tuple[dict[str, Any], State, dict[str, Any]]:
        """A copy is a new model with this one's state, as the stages are bound to each other's arrays."""
        with self._lock:
            added = {name: value for name, value in vars(self).items() if name not in self._own}
            return self._arguments, self.get_state(), added

    def __setstate__(self, copied: tuple[dict[str, Any], State, dict[str, Any]]) -> None:
        arguments, state, added = copied
        Forecaster.__init__(self, **arguments)
        vars(self).update(added)
        self.set_state(state)

    def get_state(self) -> State:
        with self._lock:
            return super().get_state()

    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        with self._lock:
            super().set_state(state)

    @property
    def weather_leads(self) -> Ints:
        """The steps, counted from the origin, for which `step` takes weather."""
        return self._leads.of_weather.copy()

    @property
    def source_leads(self) -> Ints:
        """Likewise for named sources. They span the `reach` too, and a few hours on either side."""
        return self._leads.of_sources.copy()

    @property
    def limited(self) -> Bools:
        """The sites that have reported `power_limit` or `available` in a learned step, or were restricted in one."""
        with self._lock:
            return self._plant.limits.reported.copy() if self._plant else np.zeros(self._layout.n_sites, np.bool_)

    def sources_set_aside(self, names: Iterable[str]) -> list[str]:
        """Those of these weather sources that are not used, having lately been no better than the sites' long means."""
        with self._lock:
            return self._ranges.sources_set_aside(sorted(names))

    def step(
        self,
        time: float,
        readings: ArrayLike,
        weather: ArrayLike | Mapping[str, ArrayLike] | None = None,
        *,
        day: bool | None = None,
        summaries: ArrayLike | None = None,
        counted: ArrayLike | None = None,
        restrictions: Sequence[Restriction] = (),
    ) -> Forecast:
        """Learn from the step that starts at `time`, in seconds since the epoch, and forecast from it.

        `readings` is (site, entry of `SIGNALS`), or just each site's power or wind speed; NaN is missing. `weather`
        is (entry of `WEATHER_SIGNALS`, site, entry of `weather_leads`); or for each source, by its name, (entry
        of `SOURCE_SIGNALS`, site, entry of `source_leads`). Day is 06:00 to 18:00 UTC unless `day` says.
        `summaries` is (site, entry of `SUMMARIES`). `counted` says for each site whether it is part of the total.
        `restrictions` are all that are known of this step and the time ahead.
        Steps may be skipped, at no cost. After a MemoryError or an OSError, go back to a saved state.
        """
        with self._lock:
            return self._forecast([OpenStep(time, readings, weather, day, summaries)], counted, restrictions)

    def predict(
        self, steps: Sequence[OpenStep], *, counted: ArrayLike | None = None, restrictions: Sequence[Restriction] = ()
    ) -> Forecast:
        """Forecast from the last of these `steps`, which ascend from after the last learned one. Changes nothing."""
        if not steps:
            raise ValueError("there must be a step to forecast from")
        with self._lock, self.looking_ahead():
            forecast = self._forecast(steps, counted, restrictions)
            stages = self._ranges.issuing_intervals()
            if any(stage.issued_from_estimates for stage in stages):
                forecast.record = np.concatenate([[self._index], *(stage.issued.ravel() for stage in stages)])
        return forecast

    def trajectory(self, forecast: Forecast, sites: Sequence[int] = ()) -> Trajectory:
        """Every lead up to `reach`, with quantiles for the total and for the `sites` of these numbers.

        Take it from a result of `step` or `predict` before the next `step`. Changes nothing.
        """
        if not all(0 <= site < self._layout.n_sites for site in sites):
            raise ValueError(f"sites must be numbers from 0 to {self._layout.n_sites - 1}")
        with self._lock:
            return trace(_tracer_of(forecast), self._published, sites)

    def periods(
        self,
        forecast: Forecast,
        edges: ArrayLike,
        rows: Sequence[int],
        levels: Sequence[float] | None = None,
        *,
        possible: bool = False,
        restrictions: Sequence[Restriction] | None = None,
    ) -> Periods:
        """The power, or the `possible` power, between `edges` in whole seconds since the epoch, for these `rows`.

        `levels` are by default the model's quantiles, and `restrictions` those that the forecast was made with.
        Take it before the next `step`, as `trajectory`.
        """
        tracer, edges = _tracer_of(forecast), np.array(edges, np.int64)
        if edges.ndim != 1 or len(edges) < 2 or np.count_nonzero(edges[1:] <= edges[:-1]):
            raise ValueError("there must be at least two edges, and they must ascend")
        if not all(0 <= row < tracer.n_rows for row in rows):
            raise ValueError(f"rows must be numbers from 0 to {tracer.n_rows - 1}")
        if restrictions is not None and tracer.plant is not None:
            check_restrictions(self._layout, restrictions)
            tracer = tracer._replace(plant=tracer.plant._replace(restrictions=restrictions))
        wanted = tuple(self._arguments["quantiles"] if levels is None else levels)
        with self._lock:
            return over_periods(tracer, edges, np.array(rows, np.int64), wanted, possible=possible)

    def remember(self, forecast: Forecast | Floats) -> None:
        """Take a result of `predict`, or its `record`, to calibrate the intervals by the age of their data.

        Call it for the forecast of each origin that was used, before its targets are learned.
        """
        record = forecast.record if isinstance(forecast, Forecast) else forecast
        if np.size(record):
            with self._lock:
                self._ranges.remember(record)

    def revise(self, time: float, readings: ArrayLike) -> None:
        """Take late readings of an earlier step, for use in later lags."""
        with self._lock:
            readings = checked_readings(self._layout, readings)
            lag = self._index - int(time // self._layout.step_seconds)
            if not 0 <= lag < self._history.normalised.shape[1]:
                return
            self._screen.take(readings)
            if self._plant:
                self._plant.doubt_late_values(self._history.normalised[:, lag])
            self._history.revise(lag, self._screen.screened.uncurtailed)

    def close(self) -> None:
        """End the worker processes of the experts that have them. The model can still be used, and closed again."""
        self._ranges.close()

    def diagnostics(self) -> Diagnostics:
        with self._lock:
            return self._ranges.diagnostics()

    def _from_version_2(self, state: Mapping[str, NDArray[Any]]) -> Mapping[str, NDArray[Any]]:
        """It knew nothing of the plant but the reported caps. The rest of that starts as in a new model."""
        renamed = {
            new + key.removeprefix(old): state[key]
            for old, new in _RENAMED_SINCE_VERSION_2.items()
            for key in state
            if key.startswith(old)
        }
        if self._description.groups:
            raise ValueError("the state is of model version 2, which had no groups")
        priors = {
            key: array for key, array in Forecaster(**self._arguments).get_state().items() if key.startswith("plant.")
        }
        return ChainMap(renamed, dict(state), priors)

    def _forecast(
        self, steps: Sequence[OpenStep], counted: ArrayLike | None, restrictions: Sequence[Restriction]
    ) -> Forecast:
        counted_sites = checked_counted(self._layout, self._description, counted, self._everyone)
        check_restrictions(self._layout, restrictions)
        for step in steps:
            checked = checked_step(self._layout, self._leads, step)
            if checked.step <= self._index:
                raise ValueError(f"time {step.time} is not after the last step; use revise for late readings")
            self._advance(checked, restrictions)
        occasion, outlook, ahead = Occasion(checked.step, checked.day, counted_sites), self._ranges.outlook(), None
        if self._plant is None:
            forecast = self._assembler.issue_wind(occasion, outlook)
        else:
            ahead = self._plant.outlook()
            forecast = self._assembler.issue_power(occasion, outlook, self._plant, ahead)
        if self._leads.reach:
            forecast._tracer = self._ranges.tracer(occasion, ahead.kept() if ahead else None)
        return forecast

    def _advance(self, step: CheckedStep, restrictions: Sequence[Restriction]) -> None:
        """Run the stages, in their order."""
        (index, readings, weather, day, summaries), history, plant = step, self._history, self._plant
        elapsed, self._index = min(index - self._index, UNSEEN_AGE), index
        self._screen.take(readings)
        if plant:
            plant.take_limits(index, elapsed, restrictions)
        self._screen.check_sensors(summaries)
        if plant:
            plant.judge(index, elapsed, weather, summaries is not None)
            self._screen.curve.update(self.learning)
        staleness = history.update(index, elapsed)
        near = self._ranges.take_weather(index, weather)
        if plant:
            plant.take_weather(index, self._ranges.far)
        self._features.update(index, day, summaries is not None, near)
        lags, trusted, readings, flags, _, _ = self._inputs
        present = Present(index, day, lags, trusted, readings, self._features.outlook, history.correlation.graph, flags)
        history.expect(self._ranges.step(present, staleness))
        self._assembler.observe(elapsed)


def _tracer_of(forecast: Forecast) -> Tracer:
    if forecast._tracer is None:
        raise ValueError("a trajectory needs a forecast from a Forecaster that was given a reach")
    return forecast._tracer


def _ranges_class(settings: Settings) -> type[Ranges]:
    if settings.combine == "stack":
        return Ranges
    from windcast_online.farm.as_published import PublishedRanges

    return PublishedRanges
