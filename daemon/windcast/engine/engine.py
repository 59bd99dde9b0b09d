"""The one path from steps to forecasts, shared by the daemon, backtests and training."""

import hashlib
import math
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from windcast.config import Config
from windcast.config.farm import SiteConfig, Target
from windcast.core.records import Step, WeatherPoint
from windcast.core.signals import COLUMN
from windcast.engine.assembly import ForecastsAssembler, copy_known
from windcast.engine.forecasts import WEATHER_STATES, Forecasts
from windcast.engine.open_steps import SiteChoice
from windcast.engine.parts import restore, state_of
from windcast.engine.process import prepare_process
from windcast.engine.rows import SeriesRows
from windcast.engine.shift import Shifts
from windcast.engine.weather import WeatherBook
from windcast_online import Forecast, Forecaster, Periods, Plant, Restriction, Settings, SiteGroup
from windcast_online.host import MODEL_VERSION, Bools, Diagnostics, Floats, Ints, Pieces, State, entry

_TARGETS: tuple[Target, ...] = ("power", "wind_speed")


class _Model(NamedTuple):
    forecaster: Forecaster
    sites: SiteChoice


class _Latest(NamedTuple):
    """Of the last call of `advance` or `issue`."""

    origin: int
    power: Forecast
    meter: int | None
    restrictions: Sequence[Restriction]


def fingerprint(config: Config) -> str:
    """Changes whenever a stored state would not fit: other sites, horizons, schedules, settings or model version."""
    farm = {"step", "horizons", "quantiles", "unit", "timezone", "stamp", "export_limit"}
    learned_from = config.model_dump_json(
        include={"farm": farm, "sites": True, "model": True, "groups": True, "rules": True}
    )
    learned_from += "".join(schedule.model_dump_json(exclude={"bands", "folder"}) for schedule in config.schedules)
    return hashlib.sha256(f"{MODEL_VERSION}{learned_from}".encode()).hexdigest()


class Engine:
    """Deterministic: the same calls in the same order give the same bits, across `get_state` and `set_state` too.

    `counted` says of each site whether it is part of the total; None is all of them.
    """

    def __init__(self, config: Config) -> None:
        prepare_process()
        self._rows = rows = SeriesRows(config)
        signals = {series.signal for series in rows.series}
        self._models = {target: _model(config, target) for target in _TARGETS if target in signals}
        leads = next(iter(self._models.values())).forecaster.source_leads
        self.weather = WeatherBook(config, leads)
        self._shifts = Shifts(config)
        self._assembler = ForecastsAssembler(
            rows, len(config.farm.horizons), len(config.farm.quantiles), config.farm.step_seconds
        )
        self._longest_lead = config.farm.horizons[-1] * config.farm.step_seconds
        self._newest = np.full(len(rows.series), np.nan)
        """Each series' newest trusted value in a learned step."""
        self._seconds, self._reach = config.farm.step_seconds, config.reach_steps
        self._latest: _Latest

    def add_weather(self, points: Iterable[WeatherPoint]) -> None:
        """Take points in any order; each is used from the first origin that it was issued and had arrived for."""
        self.weather.add(points)

    def revise(self, step: Step) -> None:
        """Take late values of a learned step, for use in later lags. Steps beyond the lags are ignored."""
        for model in self._models.values():
            model.forecaster.revise(step.start, model.sites.open_step(step, {}, False).readings)

    def advance(self, step: Step, counted: Bools | None = None, restrictions: Sequence[Restriction] = ()) -> Forecasts:
        """Learn from a step that is later than all before it, and forecast from it. Any gap costs a bounded time."""
        self.weather.release(step.start)
        weather, day = self.weather.at(step.start), self._shifts.is_day(step)
        parts = []
        for target, model in self._models.items():
            time, readings, own_weather, _, summaries = model.sites.open_step(step, weather, day)
            of_plant = self._of_plant(target, counted, restrictions)
            parts.append(model.forecaster.step(time, readings, own_weather, day=day, summaries=summaries, **of_plant))
        forecasts = self._assembler.assemble(step, day, parts, self._limited, counted, *self._outlook(step, weather))
        self._latest = _Latest(step.start, parts[0], self._rows.meter(counted), restrictions)
        copy_known(forecasts.actual, self._newest)
        return forecasts

    def issue(
        self, steps: Sequence[Step], counted: Bools | None, calibrate: bool, restrictions: Sequence[Restriction] = ()
    ) -> Forecasts:
        """Forecast from the last of these steps, none of which is learned yet.

        With `calibrate`, the intervals for data of this age are corrected once the outcomes are learned. Nothing else
        changes.
        """
        conditions = [(step, self.weather.at(step.start), self._shifts.is_day(step)) for step in steps]
        parts = []
        for target, model in self._models.items():
            of_plant = self._of_plant(target, counted, restrictions)
            parts.append(model.forecaster.predict([model.sites.open_step(*each) for each in conditions], **of_plant))
            if calibrate:
                model.forecaster.remember(parts[-1])
        step, weather, day = conditions[-1]
        forecasts = self._assembler.assemble(
            step, day, parts, partial(self._limited, steps, restrictions), counted, *self._outlook(step, weather)
        )
        self._latest = _Latest(step.start, parts[0], self._rows.meter(counted), restrictions)
        newest = self._rows.newest_values(steps, self._newest, counted)
        return forecasts._replace(persistence=np.where(np.isnan(forecasts.actual), newest, forecasts.actual))

    def periods(self, edges: Ints, rows: Sequence[int], levels: Sequence[float], *, possible: bool = False) -> Periods:
        """From the latest origin, for these power series. Changes nothing."""
        forecaster = self._models["power"].forecaster
        return forecaster.periods(self._latest.power, edges, self._model_rows(rows), levels, possible=possible)

    def prospect(self) -> Periods:
        """Every power series at every step of the reach, for a stand-in to continue.

        That applies the plans and the plain rules itself, as they may change meanwhile.
        """
        latest, rows = self._latest, self._model_rows(range(self._rows.n_power))
        edges = latest.origin + self._seconds * np.arange(1, self._reach + 2)
        on_weather = [one for one in latest.restrictions if one.is_conditional]
        return self._models["power"].forecaster.periods(latest.power, edges, rows, restrictions=on_weather)

    def provider_power(self, edges: Ints, rows: Sequence[int]) -> Floats:
        """(row, period): a weather provider's own forecast of these power series at the latest origin, or NaN."""
        origin = self._latest.origin
        if not self.weather.gives_power(origin):
            return np.full((len(rows), len(edges) - 1), np.nan)
        pieces = Pieces(edges[:-1], edges[1:], self._seconds)
        return pieces.mean(self._provider_power(origin, pieces.steps - origin // self._seconds)[list(rows)].T).T

    def sources_set_aside(self, names: Iterable[str]) -> list[str]:
        """Those of these weather sources that the first target's model does without."""
        return next(iter(self._models.values())).forecaster.sources_set_aside(names)

    def close(self) -> None:
        """End any worker processes. Safe to call twice."""
        for model in self._models.values():
            model.forecaster.close()

    def diagnostics(self) -> dict[str, Diagnostics]:
        """By target signal. Costs about as much as a step."""
        return {target: model.forecaster.diagnostics() for target, model in self._models.items()}

    def get_state(self) -> State:
        """Copies of everything learned, pending weather included, as numeric arrays."""
        return {"newest": self._newest.copy(), **state_of(self._parts())}

    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        """Restore a state of the same fingerprint. Raises ValueError where it does not fit."""
        self._newest = entry(state, "newest", self._newest.shape).copy()
        restore(self._parts(), state)

    def _parts(self) -> dict[str, Forecaster | WeatherBook]:
        return {"weather": self.weather, **{target: model.forecaster for target, model in self._models.items()}}

    def _of_plant(self, target: Target, counted: Bools | None, restrictions: Sequence[Restriction]) -> dict[str, Any]:
        """The arguments that only the model of power takes."""
        if target != "power":
            return {}
        return {
            "counted": None if counted is None else counted[self._models[target].sites.rows],
            "restrictions": restrictions,
        }

    def _model_rows(self, rows: Iterable[int]) -> list[int]:
        """The total of a farm with a meter is the meter's forecast."""
        meter = self._latest.meter
        return [meter if row == self._rows.total and meter is not None else row for row in rows]

    def _limited(self, open_steps: Sequence[Step] = (), restrictions: Sequence[Restriction] = ()) -> Bools:
        """The power sites that have reported a limit, or have been under a plan or a rule."""
        model = self._models["power"]
        limited = model.forecaster.limited
        for step in open_steps:
            caps = step.values[model.sites.rows][:, [COLUMN["power_limit"], COLUMN["available"]]]
            limited |= np.isfinite(caps).any(1)
            for one in restrictions:
                if one.start < step.start + self._seconds and one.end > step.start and not one.is_conditional:
                    limited[slice(None) if one.sites is None else list(one.sites)] = True
        return limited

    def _outlook(self, step: Step, weather: Mapping[str, Floats]) -> tuple[int, Floats | None]:
        """How far the weather that is in use reaches, and the provider's power forecast."""
        if not weather:
            return WEATHER_STATES.index("none"), None
        ends, unused = self.weather.reach(step.start), self.sources_set_aside(weather)
        reach = max((end - step.start for name, end in ends.items() if name not in unused), default=0)
        state = "ok" if reach >= self._longest_lead else "partial" if reach > 0 else "none"
        provider = self._provider_power(step.start) if self.weather.gives_power(step.start) else None
        return WEATHER_STATES.index(state), provider

    def _provider_power(self, origin: int, leads: Ints | None = None) -> Floats:
        """(power series, horizon or lead)."""
        rows, given = self._rows, self.weather.provider_power(origin, leads)
        by_site = given[rows.sites[: rows.total]]
        return np.vstack([by_site, given[-1], *(by_site[members].sum(0) for members in rows.members(None)[1:])])


def _model(config: Config, target: Target) -> _Model:
    rows = np.array([row for row, site in enumerate(config.sites) if target in site.targets])
    sites, farm = [config.sites[row] for row in rows], config.farm
    coordinates = np.array([(site.latitude, site.longitude) for site in sites], np.float64)
    forecaster = Forecaster(
        [site.name for site in sites],
        step_seconds=farm.step_seconds,
        capacities=np.array([site.capacity for site in sites]) if target == "power" else None,
        horizons=farm.horizons,
        quantiles=farm.quantiles,
        coordinates=None if np.isnan(coordinates).any() else coordinates,
        ramp=farm.ramp,
        reach=config.reach_steps,
        plant=_plant(config, sites) if target == "power" else None,
        settings=Settings(**config.model.model_dump(exclude={"preset"})),
    )
    return _Model(forecaster, SiteChoice(rows, len(config.sites)))


def _plant(config: Config, sites: Sequence[SiteConfig]) -> Plant:
    numbers = {site.name: number for number, site in enumerate(sites)}
    return Plant(
        cut_outs=[site.cut_out for site in sites],
        export_limit=config.farm.export_limit or math.inf,
        meter=next((numbers[site.name] for site in sites if site.meter), None),
        groups=[
            SiteGroup([numbers[name] for name in group.sites], group.export_limit or math.inf)
            for group in config.groups
        ],
        possible=[numbers[site.name] for site in sites if "possible_power" in (site.forecast or ())],
    )
