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
from windcast.inputs.files import physics, vocabulary
from windcast.inputs.files.columns.dimensions import unknown_dimension
from windcast.inputs.files.columns.layout import Frame
from windcast.inputs.files.columns.plan import plan_tables
from windcast.inputs.files.columns.signals import Chooser
from windcast.inputs.files.columns.sites import WHOLE_FARM, Sites, in_file_names
from windcast.inputs.files.doubts import doubt_values
from windcast.inputs.files.headings import words_of
from windcast.inputs.files.notes import Notes, listed
from windcast.inputs.files.overview import Overview
from windcast.inputs.files.readers import Files, TelemetryFiles
from windcast.inputs.files.records import ABSENT, Records, averaged, fields_of, signals_of, values_of
from windcast.inputs.files.tables.formats import Formats
from windcast.inputs.files.words import split
from windcast_online.host import MAX_WEATHER_SOURCES


class WeatherFiles(Files):
    def __init__(self, frames: list[Frame], telemetry: TelemetryFiles | None, config: Config, notes: Notes) -> None:
        super().__init__(frames, config, notes)
        self._has_runs = np.array([bool(frame.issued or frame.has_leads) for frame in frames])
        self.measured = self._copies(telemetry.overview, config) if telemetry else []
        """The tables whose power is left out, for being the telemetry's."""
        self._means = self._ensembles()
        """If members are averaged, the source that each source becomes."""
        notes.say(self.label, *doubt_values(self.overview, config, "files.weather_columns"))
        for piece in super()._merged():
            failed, fate = piece[self._failed(piece)], "set aside, as zero throughout is a failed download and no calm"
            for at in np.unique(failed["table"]):
                lines = failed["line"][failed["table"] == at]
                notes.tally(frames[at].label, "point", fate, lines.min(), count=len(lines))
        self.rows = sum(map(len, self._merged())) if self._means else self.rows

    def __iter__(self) -> Iterator[WeatherPoint]:
        names = list(self._sources)
        for part in self._parts():
            sites = self._names[part["site"]].tolist()
            issued, sources = part["issued"].tolist(), map(names.__getitem__, part["source"].tolist())
            arrived = part["arrived"].tolist() if self.has_arrivals else issued
            arrivals = [None if arrival == issue else arrival for arrival, issue in zip(arrived, issued, strict=True)]
            yield from map(WeatherPoint, issued, part["time"].tolist(), sites, values_of(part), sources, arrivals)

    def _merged(self) -> Iterator[Records]:
        for piece in super()._merged():
            if self.measured:
                piece["power"][np.isin(piece["table"], self.measured)] = ABSENT
            failed = self._failed(piece)
            for signal in signals_of(piece):
                piece[signal][failed] = np.nan
            yield averaged(piece, self._means) if self._means else piece

    def _failed(self, piece: Records) -> NDArray[np.bool_]:
        """A table without issues is one long run."""
        keys = np.column_stack([piece["issued"] * self._has_runs[piece["table"]], piece["source"], piece["site"]])
        nothing = np.full(len(piece), np.nan)
        wind, power = (piece[name] if name in fields_of(piece) else nothing for name in ("wind_speed", "power"))
        return failed_points(np.unique(keys, axis=0, return_inverse=True)[1].ravel(), piece["time"], wind, power)

    def _ensembles(self) -> list[int]:
        """Too many sources are refused, unless they are members. A column "source" may name any number over years."""
        names, used = list(self._sources), np.unique(self.overview.sample["source"])
        found = {heading for frame in self.frames for heading in frame.table.named(frame.source)} - {"source"}
        found |= {one.source for frame in self.frames for one in frame.series} - {""}
        if len(used) <= MAX_WEATHER_SOURCES or not found:
            return []
        models = ([w.text for w in split(n) if w.text.isalpha() and w.text not in vocabulary.MEMBER] for n in names)
        means, words = [" ".join([*model, "mean"]) for model in models], words_of(" ".join(found))
        problem = f"has the sources {listed((names[at] for at in used), 3)}, but at most {MAX_WEATHER_SOURCES} are kept"
        kept = sorted({means[at] for at in used})
        # Members that arrive one by one have no mean at any one time.
        is_ensemble = words & vocabulary.MEMBER and not words & vocabulary.HEIGHT and not self.has_arrivals
        if not is_ensemble or len(kept) > MAX_WEATHER_SOURCES:
            advice = "keep the best, or name one column with files.weather_columns.wind_speed"
            raise self._notes.error(f"{self.label} {problem} apart; {advice}")
        self._notes.say(self.label, f"{problem} apart, so the members are averaged as {listed(kept)}")
        return [self._sources.setdefault(mean, len(self._sources)) for mean in means]

    def _copies(self, telemetry: Overview, config: Config) -> list[int]:
        """The tables whose power is the telemetry's. Their wind may be a forecast that the telemetry carries along."""
        found = []
        for signal in ("power", "wind_speed"):
            truths = telemetry.by_site(signal)
            for site, own in self.overview.by_site(signal).items():
                alike = [truth for at, truth in truths.items() if site in (at, WHOLE_FARM)]
                alike += [telemetry.head] if site == WHOLE_FARM and signal == "power" and truths else []
                for at in np.unique(own["table"]).tolist():
                    frame, claimed = self.frames[at], own[own["table"] == at]
                    if not any(physics.is_copy(claimed, truth, signal, config.farm.step) for truth in alike):
                        continue
                    problem, key = f"its {signal} equals the telemetry's", "files.weather_columns.power"
                    if signal != "power" or getattr(config.files.weather_columns, signal):
                        fate = "; if that was measured, the scores are made with hindsight"
                    elif {"wind_speed", "wind_u"} & dict(frame.choices).keys():
                        fate = f", so it is not read as a forecast ({key})"
                        found.append(at)
                    else:
                        raise InputError(f"{frame.label}: {problem}, so it is no forecast ({key})")
                    self._notes.say(frame.label, problem + fate)
        return found


def read_weather(config: Config, paths: Sequence[Path], telemetry: TelemetryFiles | None = None) -> WeatherFiles:
    """Points by arrival, which is their issue where the file gives none. `telemetry` shows what is no forecast."""
    with Formats(paths) as formats:
        return weather_in(formats, config, telemetry)


def weather_in(formats: Formats, config: Config, telemetry: TelemetryFiles | None) -> WeatherFiles:
    notes, sites = Notes(), Sites(config)
    frames = plan_tables(formats, config, Chooser(config.files.weather_columns), notes)
    files = WeatherFiles(frames, telemetry, config, deepcopy(notes))
    if files.clashes and len(frames) > 1:
        names = in_file_names([tuple(map(sites.unmentioned, frame.table.origin.names)) for frame in frames])
        for frame, name in zip(frames, names, strict=True):
            frame.series = [one._replace(source=f"{name} {one.source}".strip()) for one in frame.series]
        sources = listed(dict.fromkeys(names))
        notes.say(files.label, f"the files differ on the same times, so they are the sources {sources}")
        files = WeatherFiles(frames, telemetry, config, notes)
    if files.clashes:
        raise unknown_dimension(*files.clashes[0])
    return files
