"""Weather files as a stream of points, without what no forecast said at its time."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from windcast.config import Config
from windcast.core.errors import InputError
from windcast.core.failed_runs import failed_points
from windcast.core.records import WeatherPoint
from windcast.inputs.files import physics
from windcast.inputs.files.columns.dimensions import unknown_dimension
from windcast.inputs.files.columns.plan import TablePlan, plan_tables
from windcast.inputs.files.columns.signals import Chooser
from windcast.inputs.files.columns.sites import WHOLE_FARM, Sites, in_file_names
from windcast.inputs.files.doubts import doubt_values
from windcast.inputs.files.notes import Notes, listed
from windcast.inputs.files.overview import Overview
from windcast.inputs.files.readers import Files, Loaded, TelemetryFiles, load
from windcast.inputs.files.records import ABSENT, Records, fields_of, merge, signals_of, values_of
from windcast.inputs.files.tables.formats import Formats
from windcast_online.host import MAX_WEATHER_SOURCES


class WeatherFiles(Files):
    def __init__(self, loaded: Loaded, measured: list[int], config: Config, notes: Notes) -> None:
        self.measured = measured
        """The tables whose power is left out, for being the telemetry's."""
        self._has_runs = np.array([bool(plan.frame.issued or plan.frame.has_leads) for plan in loaded.plans])
        for piece in map(merge, loaded.pieces):
            failed, fate = piece[self._failed(piece)], "set aside, as zero throughout is a failed download and no calm"
            for at in np.unique(failed["table"]):
                lines = failed["line"][failed["table"] == at]
                notes.tally(loaded.plans[at].label, "point", fate, lines.min(), count=len(lines))
        super().__init__(loaded, config, notes)

    def __iter__(self) -> Iterator[WeatherPoint]:
        for part in self._parts(map(self._usable, map(merge, self.loaded.pieces))):
            sites = self._names[part["site"]].tolist()
            issued, sources = part["issued"].tolist(), map(self.loaded.sources.__getitem__, part["source"].tolist())
            arrived = part["arrived"].tolist() if self.has_arrivals else issued
            arrivals = [None if arrival == issue else arrival for arrival, issue in zip(arrived, issued, strict=True)]
            yield from map(WeatherPoint, issued, part["time"].tolist(), sites, values_of(part), sources, arrivals)

    def _usable(self, piece: Records) -> Records:
        if self.measured:
            piece["power"][np.isin(piece["table"], self.measured)] = ABSENT
        failed = self._failed(piece)
        for signal in signals_of(piece):
            piece[signal][failed] = np.nan
        return piece

    def _failed(self, piece: Records) -> NDArray[np.bool_]:
        """A table without issues is one long run."""
        keys = np.column_stack([piece["issued"] * self._has_runs[piece["table"]], piece["source"], piece["site"]])
        nothing = np.full(len(piece), np.nan)
        wind, power = (piece[name] if name in fields_of(piece) else nothing for name in ("wind_speed", "power"))
        return failed_points(np.unique(keys, axis=0, return_inverse=True)[1].ravel(), piece["time"], wind, power)


def read_weather(config: Config, paths: Sequence[Path], telemetry: TelemetryFiles | None = None) -> WeatherFiles:
    """Points by arrival, which is their issue where the file gives none. `telemetry` shows what is no forecast."""
    with Formats() as formats:
        return weather_in(formats, paths, config, telemetry)


def weather_in(
    formats: Formats, paths: Sequence[Path], config: Config, telemetry: TelemetryFiles | None
) -> WeatherFiles:
    notes = Notes()
    plans = plan_tables(formats, paths, config, Chooser(config.files.weather_columns), notes)
    loaded = load(plans, config, True, trial := deepcopy(notes))
    if loaded.clashes and len(plans) > 1:
        sites = Sites(config)
        names = in_file_names([tuple(map(sites.unmentioned, plan.frame.table.origin.names)) for plan in plans])
        for plan, name in zip(plans, names, strict=True):
            plan.series = [one._replace(source=f"{name} {one.source}".strip()) for one in plan.series]
        loaded = load(plans, config, True, trial := notes)
        notes.say(
            loaded.label, f"the files differ on the same times, so they are the sources {listed(dict.fromkeys(names))}"
        )
    notes = trial
    for at, line in loaded.clashes.items():
        raise unknown_dimension(plans[at].frame, plans[at].series, line)
    sources = [loaded.sources[at] for at in np.unique(loaded.overview.sample["source"])]
    if len(sources) > MAX_WEATHER_SOURCES and any(map(_has_found_sources, plans)):
        raise notes.error(
            f"{loaded.label} has the sources {listed(sources, 3)}, but at most {MAX_WEATHER_SOURCES} are kept apart; "
            "keep the best or an ensemble's mean, or name one column with files.weather_columns.wind_speed"
        )
    doubt_values(loaded.overview, config, loaded.label, "files.weather_columns", notes)
    measured = _measured(loaded, telemetry.loaded.overview, config, notes) if telemetry else []
    return WeatherFiles(loaded, measured, config, notes)


def _has_found_sources(plan: TablePlan) -> bool:
    """A column "source" may name any number over the years, as an export's does."""
    return bool(set(plan.frame.table.named(plan.frame.source)) - {"source"}) or any(one.source for one in plan.series)


def _measured(loaded: Loaded, telemetry: Overview, config: Config, notes: Notes) -> list[int]:
    """The tables whose power is the telemetry's. Their wind may be a forecast that the telemetry carries along."""
    found = []
    for signal in ("power", "wind_speed"):
        truths = telemetry.by_site(signal)
        for site, own in loaded.overview.by_site(signal).items():
            alike = [truth for at, truth in truths.items() if site in (at, WHOLE_FARM)]
            alike += [telemetry.head] if site == WHOLE_FARM and signal == "power" and truths else []
            for at in np.unique(own["table"]).tolist():
                plan, claimed = loaded.plans[at], own[own["table"] == at]
                if not any(physics.is_copy(claimed, truth, signal, config.farm.step) for truth in alike):
                    continue
                problem = f"its {signal} equals the telemetry's"
                if signal != "power" or getattr(config.files.weather_columns, signal):
                    notes.say(plan.label, f"{problem}; if that was measured, the scores are made with hindsight")
                elif any({"wind_speed", "wind_u"} & one.choices.keys() for one in plan.series):
                    notes.say(plan.label, f"{problem}, so it is not read as a forecast (files.weather_columns.power)")
                    found.append(at)
                else:
                    raise InputError(f"{plan.label}: {problem}, so it is no forecast (files.weather_columns.power)")
    return found
