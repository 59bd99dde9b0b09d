"""Drafts a config in three passes: find the sites, read the values under a provisional config, and try the result."""

import re
from collections.abc import Callable, Mapping, Sequence
from copy import copy, deepcopy
from itertools import pairwise
from pathlib import Path
from typing import Any

from windcast.config.base import MAX_NAME_LENGTH
from windcast.config.root import MAX_SITES
from windcast.core.errors import InputError
from windcast.core.records import TOTAL
from windcast.core.spelling import printable
from windcast.core.spreadsheet import from_text
from windcast.inputs.files import physics, vocabulary
from windcast.inputs.files.columns.checks import starts_runs
from windcast.inputs.files.columns.dimensions import ask_sites
from windcast.inputs.files.columns.forecasts import leads_in
from windcast.inputs.files.columns.layout import Frame, find_frame
from windcast.inputs.files.columns.plan import each_table, plan_tables
from windcast.inputs.files.columns.series import find_series
from windcast.inputs.files.columns.signals import Chooser
from windcast.inputs.files.columns.sites import Sites, in_file_names
from windcast.inputs.files.headings import matches, words_of
from windcast.inputs.files.notes import AmbiguousError, Notes, Option, listed
from windcast.inputs.files.readers import Files, TelemetryFiles, telemetry_in
from windcast.inputs.files.survey import questions, site_names
from windcast.inputs.files.survey.describe import describe, describe_columns, power_units
from windcast.inputs.files.survey.draft import Draft, Entries
from windcast.inputs.files.tables.formats import Formats
from windcast.inputs.files.tables.table import Table
from windcast.inputs.files.times.columns import only_dates
from windcast.inputs.files.times.issues import looks_ahead
from windcast.inputs.files.times.parts import period_of
from windcast.inputs.files.units import unit_of
from windcast.inputs.files.weather import WeatherFiles, weather_in
from windcast.inputs.files.words import key

_ANY_CAPACITY = 1e12
_LIMITS_TRIED = 3


def survey(
    paths: Sequence[Path],
    weather: Sequence[Path],
    capacity: float | None,
    timezone: str | None,
    settings: Mapping[str, Any],
    ask: Callable[[AmbiguousError], Option],
) -> tuple[Draft, TelemetryFiles, WeatherFiles | None]:
    """A config, and the files as it reads them. `settings` are `[files]` keys, and `ask` chooses among readings."""
    given = dict(settings)
    start = Draft(columns=Entries(given.pop("columns", {})), aliases=Entries(given.pop("sites", {})))
    start.weather_columns, start.files = Entries(given.pop("weather_columns", {})), Entries(given)
    start.farm.values.update(name="farm", step="10min", unit="kW", timezone=timezone or "UTC")
    with Formats(paths) as formats, Formats(weather) as forecasts:
        while True:
            draft = deepcopy(start)
            try:
                files = _read_provisionally(formats, draft)
                describe(draft, files, capacity, timezone)
                _offer_limit(formats, draft, files)
                telemetry = telemetry_in(formats, draft.config())
                if rest := {c.column.heading: None for frame in telemetry.frames for c in frame.unread}:
                    draft.findings.append(f"Not read: {listed(rest, 12)}.")
                return draft, telemetry, _add_weather(forecasts, draft, telemetry) if weather else None
            except AmbiguousError as doubt:
                option, *others = doubt.options
                if start.has(option.key):
                    raise
                if others:
                    start.settle(*ask(doubt)[:2])
                else:
                    start.settle(option.key, option.value, f"GUESS: {option.shown}")


def _read_provisionally(formats: Formats, draft: Draft) -> Files:
    config = draft.config()
    chooser, sites = Chooser(config.files.columns), Sites(config)

    def study(table: Table) -> tuple[Frame, list[str]]:
        leads = leads_in(table.headings)
        only_leads = leads and not any("power" in matches(x) for at, x in enumerate(table.headings) if at not in leads)
        if not config.files.columns.time and (only_leads or looks_ahead(table, table.sample(200))):
            raise InputError(
                f"{table.label} has issue times or leads, as forecasts have; give it with --weather, "
                "or if it was measured, name its time with files.columns.time"
            )
        frame = find_frame(table, config, sites, chooser, Notes())
        return frame, _labels(frame, chooser, draft)

    studied = each_table(formats, config, Notes(), study)
    frames = [frame for frame, _ in studied]
    nameless = [frame.table.origin.names for frame, labels in studied if not labels and not frame.preamble.site]
    for frame, labels in studied:
        for label in labels:
            _add_site(draft, label)
        if not labels and frame.preamble.site:
            _add_site(draft, frame.preamble.site, "from a line above the table")
    for label in site_names.producing(in_file_names(nameless)) if nameless else ():
        _add_site(draft, label, "from the file's name")
    _doubt_encoding(draft, frames)
    files = _load(formats, draft, frames)
    if len(nameless) == len(frames) and len(draft.sites) > 1 and _follow_each_other(files):
        draft.sites.clear()
        _add_site(draft, "site", "the files do not overlap, so they are taken to be of one site")
        files = _load(formats, draft, frames)
    for frame, line in files.clashes if "site" not in draft.columns.values else ():
        ask_sites(frame, line)
    name = frames[0].table.origin.names[0] if len(frames) == 1 else formats.paths[0].absolute().parent.name
    draft.farm.guess("name", re.sub(r"\W+", "-", name)[:60].strip("-") or "farm", "it names the farm's MQTT topics")
    return files


def _load(formats: Formats, draft: Draft, frames: list[Frame]) -> Files:
    """In the unit that the files give power."""
    config = draft.config()
    chooser, sites = Chooser(config.files.columns), Sites(config)
    for frame in frames:
        frame.series = find_series(frame, sites, chooser)
    if "power" not in draft.columns.values:
        questions.ask_power(frames, chooser)
    if "wind_speed" not in draft.columns.values:
        questions.ask_wind(frames[0])
    unit, shares = power_units(frames)
    draft.farm.put("unit", unit or "kW")
    for site in draft.sites.values() if shares else ():
        site.put("capacity", 1.0)
    return Files(plan_tables(formats, config := draft.config(), chooser, Notes()), config, Notes())


def _follow_each_other(files: Files) -> bool:
    """Whether no two sites have a signal at the same time, as with a file a month or a file a signal."""
    signals = (files.overview.by_site(signal).values() for signal in files.overview.sites_with)
    spans = (sorted((own["time"].min(), own["time"].max()) for own in sites) for sites in signals)
    return all(one[1] <= other[0] for several in spans for one, other in pairwise(several))


def _labels(frame: Frame, chooser: Chooser, draft: Draft) -> list[str]:
    """The sites that a table's cells or headings name."""
    table, headings = frame.table, frame.table.named(frame.site)
    in_cells = table.distinct(frame.site, MAX_SITES) if frame.site else []
    if len(in_cells) > MAX_SITES:
        raise InputError(
            f"{table.label}: column {listed(headings)} has over {MAX_SITES:,} sites; see files.columns.site"
        )
    of_turbines = vocabulary.TURBINE & words_of(" ".join(headings))
    if len(in_cells) <= 1 and not of_turbines and (in_headings := site_names.in_headings(frame, chooser)):
        stamps, *clock = frame.time.columns
        if not clock and period_of(range(len(in_headings))) and only_dates(table.sample(100)[stamps]):
            raise InputError(
                f"{table.label} has a row a day, and {listed(in_headings, 3)} look like its hours or periods; "
                "save it with a row for each, under the headings date, period and power"
            )
        # They are sites only if the readers would find them again.
        trial = deepcopy(draft)
        for label in in_headings:
            _add_site(trial, label)
        if find_series(copy(frame), Sites(trial.config()), chooser)[0].site is not None:
            return in_headings
    return site_names.producing([re.sub(r"^(\d+)\.0$", r"\1", label) for label in in_cells])


def _add_site(draft: Draft, label: str, doubt: str = "") -> None:
    name = draft.aliases.values.get(label) or from_text(label)
    name = printable(" ".join(name.split()) if not name.isprintable() else name)[:MAX_NAME_LENGTH].strip()
    name = "plant" if name == TOTAL else name
    if key(name) != key(label):
        draft.aliases.put(label, name)
    if key(name) not in draft.sites:
        site = draft.sites[key(name)] = Entries()
        site.put("name", name, doubt and f"GUESS: {doubt}")
        site.put("capacity", _ANY_CAPACITY)


def _doubt_encoding(draft: Draft, frames: list[Frame]) -> None:
    """A guessed code page matters only if it spells a site's name."""
    pages = {frame.table.guessed_encoding for frame in frames}
    if any(pages) and (foreign := [site for site in draft.sites.values() if not site.values["name"].isascii()]):
        reason = 'if the names of the sites look wrong, try "cp1250", "cp1251", "gb18030", "cp932", "cp949" or "cp950"'
        if len(pages) == 1:
            draft.files.guess("encoding", pages.pop(), reason)
        else:
            foreign[0].doubt("name", f"see files.encoding: {reason}")


def _offer_limit(formats: Formats, draft: Draft, files: Files) -> None:
    """Reads the likeliest columns as `power_limit`, and keeps one on which power rests."""
    if "power_limit" in draft.columns.values or not files.overview.by_site("power"):
        return
    sites, frame = Sites(draft.config()), files.frames[0]
    spare = [c for c in frame.unread if not c.unit or unit_of("power_limit", c.unit)]
    named = [c for c in spare if c.words & vocabulary.SETPOINT]
    stepped = [c for c in spare if 1 < len(set(c.cells)) < len(c.cells) / 10]
    mentions = ((c, frame.series[0].site is not None and sites.mentioned(c.template)) for c in named + stepped)
    for heading in list({m.template if m else c.setting: None for c, m in mentions})[:_LIMITS_TRIED]:
        draft.columns.guess("power_limit", heading, "power rests on it at times, and never passes it")
        records = telemetry_in(formats, draft.config()).overview.by_site("power").values()
        if any(physics.is_limit_of(own["power"], own["power_limit"]) for own in records):
            return
        del draft.columns.values["power_limit"], draft.columns.remarks["power_limit"]


def _add_weather(formats: Formats, draft: Draft, telemetry: TelemetryFiles) -> WeatherFiles:
    weather = weather_in(formats, draft.config(), telemetry)
    if weather.measured:
        draft.weather_columns.put("power", False, "it is the measured power")
    describe_columns(draft.weather_columns, weather)
    if "weather_delay" not in draft.files.values and any(map(starts_runs, weather.frames)):
        draft.files.guess("weather_delay", "6h", "from a run's start to its publication; too short gives hindsight")
    return weather_in(formats, draft.config(), telemetry)
