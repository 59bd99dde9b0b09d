"""The short range and the far range as one forecast, with weather or without."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from windcast_online.core.arrays import Floats, as_floats
from windcast_online.core.context import Rolling
from windcast_online.core.diagnostics import Diagnostics
from windcast_online.core.faults import MACHINE_FAULTS
from windcast_online.core.settings import Layout
from windcast_online.experts.protocol import Present
from windcast_online.farm.ageing import Staleness
from windcast_online.farm.counted import Occasion
from windcast_online.farm.guidance import Guidance
from windcast_online.farm.intervals import Intervals
from windcast_online.farm.members import report_failure
from windcast_online.farm.outlook import Outlook, TotalModels
from windcast_online.farm.short_range import ShortRangeModel
from windcast_online.farm.situation import Situation
from windcast_online.farm.total import Total
from windcast_online.farm.trajectory import Tracer
from windcast_online.plant.outlook import PlantOutlook
from windcast_online.weather.all_leads import Candidates, SiteForecasts, WithoutWeather
from windcast_online.weather.leads import Leads
from windcast_online.weather.mapping import WeatherForecast
from windcast_online.weather.model import Weather, WeatherModel


class Ranges(Rolling):
    """The blind model never sees weather, so losing the weather leaves exactly the model of a farm that has none.

    The stages for weather are made when it first comes. If they fail they start afresh, and that is counted.
    """

    _context = ("_blind", "_totals", "_guidance")
    _learned = (*_context, "_without_weather", "_weather", "_weather_resets")

    def __init__(self, layout: Layout, leads: Leads, situation: Situation) -> None:
        self._layout, self._leads, self._situation = layout, leads, situation
        self._blind = self._first_model()
        self._without_weather = WithoutWeather(layout, leads.hours, leads.knots)
        self._totals = [Total(replace(layout, horizons=leads.knots)) for _ in range(layout.n_sums)]
        self._weather: WeatherModel | None = None
        self._guidance: Guidance | None = None
        self._weather_resets = 0
        count = len(leads.horizons)
        self._anchors_suffice = not leads.reach and np.array_equal(leads.anchors, leads.horizons)
        self._wanted, self._horizon_rows = leads.knots, slice(0, count)
        if not np.array_equal(leads.knots[:count], leads.horizons):
            self._wanted = np.concatenate([leads.knots, leads.horizons])
            self._horizon_rows = slice(len(leads.knots), len(self._wanted))
        # Of the latest step.
        self._sources: list[str] = []
        self._near: Floats | None = None
        self._far: WeatherForecast | None = None
        self._candidates: Candidates | None = None
        at_anchors = SiteForecasts(self._blind.table[1:], self._blind.silent_steps)
        self._short_range_only = Outlook(at_anchors, at_anchors, self._horizon_rows, self._total_models())

    @staticmethod
    def leads_of(layout: Layout, reach: int) -> Leads:
        return Leads.of(layout, reach)

    def take_weather(self, index: int, weather: Weather) -> Floats | None:
        """Begin a step. Returns the weather that the first short-range model reads, which for a blind one is None."""
        self._sources, self._near, self._far = list(weather), None, None
        if weather:
            try:
                model = self._weather or self._start_weather()
                if self.learning:
                    model.learn(index, weather, self._situation.uncurtailed)
                far = model.far(index, weather)
                self._near, self._far = model.near(index, weather, far), far
            except Exception as error:
                self._start_afresh(error)
        return None

    @property
    def far(self) -> WeatherForecast | None:
        """The weather's own forecast from the latest step."""
        return self._far

    def step(self, present: Present, staleness: Staleness | None) -> Floats:
        """Learn, and forecast at the anchors. Returns the means (anchor, site)."""
        self._blind.step(present, staleness)
        self._candidates = None
        if self._far is None and self._anchors_suffice:
            return self._blind.ensemble.estimate.mean
        if self.learning:
            self._without_weather.learn(present.step, self._situation.uncurtailed)
        blind = guided = self._blind.table.copy()  # A later prediction overwrites it.
        if self._guidance is not None and self._far is not None and self._near is not None:
            try:
                guided = self._guidance.step(present, staleness, self._near, blind)
            except Exception as error:
                self._start_afresh(error)
        self._candidates = Candidates(present.step, blind, guided, self._far, self._blind.silent_steps.copy())
        return guided[1:, :, 0].copy()

    def outlook(self) -> Outlook:
        """From the latest step. Call it once for each step that is learned."""
        if (candidates := self._candidates) is None:
            return self._short_range_only
        keep = self.learning and self._leads.hours.is_sampled(candidates.step)
        sites = plain = self._without_weather.at(candidates, self._wanted, keep=keep)
        if guidance := self._active_guidance():
            sites = guidance.blend.at(candidates, self._wanted, plain.table, keep=keep)
        return Outlook(sites, plain, self._horizon_rows, self._total_models())

    def tracer(self, occasion: Occasion, plant: PlantOutlook | None) -> Tracer:
        """For the latest step, of a model with a reach."""
        assert self._candidates is not None
        guidance = self._active_guidance()
        stages = self._without_weather, None if guidance is None else guidance.blend, self._total_models()
        return Tracer(self._layout, self._leads, self._candidates, *stages, occasion, plant)

    def issuing_intervals(self) -> list[Intervals]:
        """Those that issued from the latest step: without weather and then, if there was any, with it."""
        return self._intervals(self._active_guidance())

    def remember(self, record: Floats) -> None:
        """Take an origin, followed by what its `issuing_intervals` issued."""
        sizes = [stage.issued.size for stage in self._intervals(None)]
        sizes *= 2 if np.size(record) == 1 + 2 * sum(sizes) else 1
        ends = np.cumsum([1, *sizes])
        origin, *parts = np.split(as_floats(record, (int(ends[-1]),), "record"), ends[:-1])
        for stage, records in zip(self._intervals(self._guidance), parts, strict=False):
            stage.remember(int(origin[0]), records)

    def close(self) -> None:
        self._blind.ensemble.members.close()
        if self._guidance is not None:
            self._guidance.short_range.ensemble.members.close()

    def diagnostics(self) -> Diagnostics:
        """Of the short-range model that is in use, with its weights interpolated to the horizons."""
        models = [self._blind, *([] if self._guidance is None else [self._guidance.short_range])]
        found = [model.ensemble.diagnostics() for model in models]
        in_use, leads = found[self._active_guidance() is not None], self._leads
        resets = {name: sum(one.resets[name] for one in found) for name in in_use.resets}
        if self._weather is not None or self._weather_resets:
            resets["weather"] = self._weather_resets
        return replace(
            in_use,
            weights={
                name: np.interp(leads.horizons, leads.anchors, one).tolist() for name, one in in_use.weights.items()
            },
            resets=resets,
            drifts=found[0].drifts,
            sources=self._weather.sources.weights(self._sources) if self._weather else {},
        )

    def sources_set_aside(self, names: list[str]) -> list[str]:
        return self._weather.sources.set_aside(names) if self._weather else []

    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        if not any(key.startswith("weather.") for key in state):
            self._drop_weather()
        elif self._weather is None:
            self._start_weather()
        super().set_state(state)

    def _first_model(self) -> ShortRangeModel:
        return ShortRangeModel(replace(self._layout, sees_weather=False), self._situation)

    def _active_guidance(self) -> Guidance | None:
        return None if self._far is None else self._guidance

    def _intervals(self, guidance: Guidance | None) -> list[Intervals]:
        stages: list[ShortRangeModel | Total] = [self._blind, *self._totals]
        if guidance is not None:
            stages += [guidance.short_range, *guidance.totals]
        return [stage.intervals for stage in stages]

    def _total_models(self) -> list[TotalModels]:
        guidance = self._active_guidance()
        return [
            TotalModels(self._leads.horizons, plain, None if guidance is None else guidance.totals[number])
            for number, plain in enumerate(self._totals)
        ]

    def _start_weather(self) -> WeatherModel:
        layout, leads = self._layout, self._leads
        self._weather = WeatherModel(layout, leads.hours, leads.of_sources, mapping=True)
        self._guidance = Guidance(layout, leads, self._situation)
        if not self.learning:
            self._guidance.stop_learning()
        return self._weather

    def _drop_weather(self) -> None:
        if self._guidance is not None and self.learning:
            self._guidance.short_range.ensemble.members.close()
        self._weather = self._guidance = self._near = self._far = None

    def _start_afresh(self, error: Exception) -> None:
        if isinstance(error, MACHINE_FAULTS):
            raise error
        self._drop_weather()
        if self.learning:
            self._weather_resets += 1
            report_failure("weather", self._weather_resets)
