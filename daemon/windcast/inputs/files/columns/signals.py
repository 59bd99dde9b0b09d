"""Picks a column for each signal."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from windcast.config.files import IGNORED, ColumnConfig, TelemetryColumns, WeatherColumns
from windcast.core.errors import InputError
from windcast.core.signals import COMPONENTS, DERIVED, SIGNALS, WEATHER_SIGNALS
from windcast.core.units import conversion
from windcast.inputs.files import physics, vocabulary
from windcast.inputs.files.headings import HINTED, KNOWN, NAMED, HeadingFit, matches, names_fuel, words_of
from windcast.inputs.files.notes import listed, quoted
from windcast.inputs.files.numbers import ALWAYS_MISSING, LOGGER_CODES, read_numbers
from windcast.inputs.files.tables.table import Column, find_heading
from windcast.inputs.files.units import split_unit, unit_names, unit_of
from windcast.inputs.files.words import key

_CLOSE = 10
_SPELLED = frozenset().union(*vocabulary.NAMES.values())


class Candidate(NamedTuple):
    """A column that may hold a signal, or in a file with one value a row, a tag that may."""

    place: int
    column: Column
    template: str
    """The heading, with `{site}` in place of a site's name."""
    cells: Sequence[str] = ()
    """The first ones, as evidence."""
    lead: float | None = None
    """If its heading has one, which the template then lacks. Below 0 where the row's stamp is the time forecast for."""

    @property
    def setting(self) -> str:
        """What a config calls it."""
        return self.template if "{site}" in self.template or self.lead is not None else self.column.heading

    @property
    def meaning(self) -> str:
        """Without the site, or a path that leads to it, as in "Hill.{site}.P_avg"."""
        before, site, after = self.template.partition("{site}")
        is_path = site and before.endswith(tuple("./:\\")) and not KNOWN & words_of(before)
        return after.strip() if is_path else f"{before} {after}".strip()

    @property
    def unit(self) -> str:
        return split_unit(self.column.heading)[1] or self.column.unit

    @property
    def words(self) -> set[str]:
        return words_of(f"{split_unit(self.meaning)[0]} {self.column.statistic}")

    def values(self) -> physics.Values:
        values = read_numbers(self.cells, ".")[0]
        return np.where(np.isin(values, [*ALWAYS_MISSING, *LOGGER_CODES]), np.nan, values)

    def shown(self) -> str:
        known = [value for value in self.values().tolist() if not np.isnan(value)]
        first = ", ".join(f"{value:g}" for value in known[:4])
        return f"{first}, ... from {min(known):g} to {max(known):g}" if known else "no numbers in the first rows"


class ColumnChoice(NamedTuple):
    candidate: Candidate
    unit: str | None
    scale: float = 1.0
    rivals: tuple[Candidate, ...] = ()
    """Other columns that fit the signal nearly as well."""
    tied: bool = False
    """Whether one of them fits as well."""
    doubt: str = ""
    """What speaks against the column."""
    unit_guessed: bool = False

    def named_rivals(self) -> str:
        return listed((rival.column.heading for rival in self.rivals), 3)


class SiteColumns(NamedTuple):
    """Signals that go together into one record a row."""

    site: int | None
    """None if the row's cell or the whole table tells."""
    choices: dict[str, ColumnChoice]
    source: str = ""
    """Of weather, as the headings or the file's name give it."""


class Chooser:
    def __init__(self, settings: TelemetryColumns | WeatherColumns) -> None:
        self.settings = settings
        self.forecast = isinstance(settings, WeatherColumns)
        self.section = "files.weather_columns" if self.forecast else "files.columns"
        self.signals = (*(WEATHER_SIGNALS if self.forecast else SIGNALS), *COMPONENTS)
        self.configured: dict[str, ColumnConfig] = {
            signal: column for signal in self.signals if (column := getattr(settings, signal, None))
        }
        for signal, column in self.configured.items():
            if column.unit and not unit_of(signal, column.unit):
                raise InputError(f"{self.section}.{signal}: the unit must be one of {listed(unit_names(signal), 12)}")

    def choose(self, candidates: list[Candidate]) -> dict[str, ColumnChoice]:
        """A configured signal is read from its column, or else from one with the signal's own name, as in an export."""
        derived = {c.template: ColumnChoice(c, None) for c in candidates if c.template in DERIVED}
        candidates = [c for c in candidates if c.template not in derived]
        chosen = dict(self._as_configured(candidates))
        taken = {choice.candidate.place for choice in chosen.values()}
        fits = _among_fuels([(c, self.fits(c)) for c in candidates if c.place not in taken])
        for signal in self.signals:
            ranked = sorted(((fit[signal], c) for c, fit in fits if signal in fit), key=lambda r: r[0], reverse=True)
            if signal in self.configured:
                wanted = signal not in chosen and self.configured[signal].column != (IGNORED,)
                ranked = [(match, c) for match, c in ranked if wanted and key(c.meaning) == key(signal)]
            if ranked:
                match, best = ranked[0]
                close = [c for other, c in ranked[1:] if other.score >= match.score - _CLOSE]
                of_wind = [c for _, c in ranked[1:] if signal == "power" and vocabulary.WIND & c.words]
                rivals = (*close, *(c for c in of_wind if c not in close))
                # Numbers that follow each other count columns, and are no heights.
                tied = bool(close) and ranked[1][0].score == match.score and match.height - ranked[1][0].height <= 1
                choice = _in_unit(signal, best, stated_unit(signal, best.column), 1.0)
                chosen[signal] = choice._replace(rivals=rivals, tied=tied, doubt=_objection(signal, best))
        # Components count only as a pair, and only where speed or direction is lacking.
        if not chosen.keys() >= {*COMPONENTS} or chosen.keys() >= {"wind_speed", "wind_direction"}:
            chosen = {signal: choice for signal, choice in chosen.items() if signal not in COMPONENTS}
        return chosen | ({} if self.forecast else derived)

    def fits(self, candidate: Candidate) -> dict[str, HeadingFit]:
        """The signals that its heading fits. A mere hint does not stand against its values."""
        name, unit = split_unit(candidate.meaning)
        heading = f"{name} {candidate.column.statistic}".strip()
        found = dict(matches(heading, unit or candidate.column.unit, self.forecast))
        score = found["wind_speed"].score if "wind_speed" in found else NAMED
        objection = score < NAMED and _objection("wind_speed", candidate)
        # A file may begin in a calm, but not in a wind that cannot be.
        if objection and (
            score < HINTED or physics.share_impossible("wind_speed", candidate.values()) > physics.TOO_MANY
        ):
            del found["wind_speed"]
        return found

    def _as_configured(self, candidates: list[Candidate]) -> Iterator[tuple[str, ColumnChoice]]:
        headings, settings = [c.column.heading for c in candidates], [c.setting for c in candidates]
        for signal, setting in self.configured.items():
            places = (find_heading(names, name) for name in setting.column for names in (settings, headings))
            if (at := next((at for at in places if at is not None), None)) is None:
                continue
            column = candidates[at].column
            unit = unit_of(signal, setting.unit) if setting.unit else stated_unit(signal, column)
            if not unit and (foreign := candidates[at].unit):
                raise InputError(
                    f"column {quoted(column.heading)} is in {quoted(foreign)}, which is no unit of {signal}; "
                    f"if it is the right column, give its unit in {self.section}.{signal}"
                )
            yield signal, _in_unit(signal, candidates[at], unit, setting.scale)


def _objection(signal: str, candidate: Candidate) -> str:
    if signal not in physics.JUDGED:
        return ""
    unit, values = stated_unit(signal, candidate.column), candidate.values()
    times, over, _ = conversion(signal, unit, "kW") if unit else (1, 1, 0)
    return physics.objection(signal, values * times / over)


def _in_unit(signal: str, candidate: Candidate, unit: str | None, scale: float) -> ColumnChoice:
    likely = None if unit or scale != 1 else physics.likely_unit(signal, candidate.values())
    return ColumnChoice(candidate, unit or likely, scale, unit_guessed=bool(likely))


def _among_fuels(fits: list[tuple[Candidate, dict[str, HeadingFit]]]) -> list[tuple[Candidate, dict[str, HeadingFit]]]:
    """In a table of the power of each fuel, "Wind" is the wind's power, and no other column is."""
    fuels = sum(names_fuel(c.column.heading, c.column.unit) for c, _ in fits)
    powers = [c for c, fit in fits if "power" in fit and fit["power"].score >= NAMED]
    if not fuels or (fuels == 1 and powers and not any(vocabulary.WIND & c.words for c in powers)):
        return fits
    winds = {
        c.place: {"power": fit.get("power", HeadingFit(HINTED, 0))}
        for c, fit in fits
        if vocabulary.WIND & c.words
        and ("power" in fit or not (c.unit or c.words & (vocabulary.OTHER | vocabulary.FORECAST | _SPELLED)))
    }
    return [(c, winds.get(c.place) or {s: m for s, m in fit.items() if s != "power" or not winds}) for c, fit in fits]


def stated_unit(signal: str, column: Column) -> str | None:
    name, unit = split_unit(column.heading)
    # A heading may be nothing but its unit.
    return unit_of(signal, unit or column.unit) or (unit_of(signal, name) if signal == "power" else None)
