"""Turns a table's rows into records in the farm's units."""

from collections.abc import Iterator
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from windcast.config import Config
from windcast.core.errors import InputError
from windcast.core.signals import INPUTS, QUANTITY
from windcast.core.units import POWER_UNITS, conversion
from windcast.inputs.files.columns.layout import Frame
from windcast.inputs.files.columns.signals import ColumnChoice, SiteColumns
from windcast.inputs.files.notes import Notes, quoted
from windcast.inputs.files.numbers import ALWAYS_MISSING, LOGGER_CODES
from windcast.inputs.files.placing import Rows, rows_at
from windcast.inputs.files.records import ABSENT, Records, fields_of, signals_of, usual_interval
from windcast.inputs.files.rows import RowReader
from windcast.inputs.files.units import ENERGY, SHARES

_RUBBISH = 1e12


class Converter:
    def __init__(self, frame: Frame, kind: np.dtype[np.void], reader: RowReader, config: Config, notes: Notes) -> None:
        self._frame, self._kind, self._config, self._notes = frame, kind, config, notes
        # The table's first rows by time show its interval even if it is unsorted.
        self._reader, self._earliest, self._sources = reader, cache(reader.earliest), reader.sources
        capacities = [site.capacity or np.nan for site in config.sites]
        # The last is the whole farm's.
        self._capacities = np.array([*capacities, np.nansum(capacities) or np.nan])
        self._missing = [*ALWAYS_MISSING, *(code for code in config.files.missing if not isinstance(code, str))]
        self._intervals: dict[int, float] = {}

    def records(self) -> Iterator[Records]:
        parts = self._frame.series
        if self._frame.tag is not None:  # A row then has one signal.
            parts = [one._replace(choices={signal: one.choices[signal]}) for one in parts for signal in one.choices]
        for rows in self._reader.read():
            found = (self._records(self._rows_of(next(iter(one.choices.values())), rows), one) for one in parts)
            yield from filter(len, found)

    def _rows_of(self, choice: ColumnChoice, rows: Rows) -> Rows:
        return rows if self._frame.tag is None else rows_at(rows, rows["tag"] == choice.candidate.place)

    def _records(self, rows: Rows, series: SiteColumns) -> Records:
        site, choices, source = series
        records, farm = np.zeros(len(rows["time"]), self._kind), self._config.farm
        records["line"], records["site"] = rows["line"], rows["site"] if site is None else site
        if self._frame.is_weather:
            lead = next(iter(choices.values())).candidate.lead
            records["time"], records["source"] = rows["time"] + max(lead or 0, 0), rows.get("source", 0)
            records["issued"] = self._issued(rows, lead)
            if source:
                found, places = np.unique(records["source"], return_inverse=True)
                names = [f"{source} {list(self._sources)[at]}".strip() for at in found]
                records["source"] = np.array([self._sources.setdefault(n, len(self._sources)) for n in names])[places]
        else:
            records["time"] = rows["time"] + self._to_farm_edge
        if "arrived" in fields_of(records):
            # A row that does not say when it arrived is punctual: it comes at its issue, or at the end of its step.
            steps = records["time"] / farm.step
            ends = (np.ceil(steps) if farm.stamp == "end" else np.floor(steps) + 1) * farm.step
            arrived, punctual = rows.get("arrived", np.nan), records["issued"] if self._frame.is_weather else ends
            records["stated"] = np.isfinite(arrived)
            records["arrived"] = np.where(records["stated"], arrived, punctual)
        for signal in signals_of(records):
            records[signal] = self._converted(signal, choices[signal], rows, records) if signal in choices else ABSENT
        return records

    def _issued(self, rows: Rows, lead: float | None) -> NDArray[np.float64]:
        if lead is None and "issued" not in rows:
            return rows["time"] - (self._config.files.weather_lead or 0)
        stated = rows["issued"] if lead is None else rows["time"] + min(lead, 0)
        # A row's own arrival is better knowledge than the usual delay.
        return np.where(np.isnan(rows.get("arrived", np.nan)), stated + (self._config.files.weather_delay or 0), stated)

    def _converted(self, signal: str, choice: ColumnChoice, rows: Rows, records: Records) -> NDArray[np.float64]:
        raw, farm_unit = rows[self._frame.column_of(choice)], self._config.farm.unit
        is_power = QUANTITY[signal] == "power"
        values, unit = np.where(np.isin(raw, self._missing), np.nan, raw * choice.scale), choice.unit
        if is_power and "unit" in rows:
            times, over, _ = np.array([conversion(signal, name, farm_unit) for name in POWER_UNITS])[rows["unit"]].T
            values = values * times / over
        elif is_power and unit in SHARES:
            values = values / (100 if unit == "%" else 1) * self._capacities[records["site"]]
        elif unit:
            times, over, shift = conversion(signal, unit.removesuffix("h") if unit in ENERGY else unit, farm_unit)
            values = (values + shift) * times / over
            if unit in ENERGY:
                values = values * (3600 / self._energy_interval(choice))
        if signal in INPUTS and len(coded := np.flatnonzero(np.isin(raw, LOGGER_CODES) | (abs(raw) > _RUBBISH))):
            scale = self._capacities[records["site"][coded]] if is_power else 1
            low, high = (limit * scale for limit in INPUTS[signal].plausible)
            if len(coded := coded[(values[coded] < low) | (values[coded] > high) | (abs(raw[coded]) > _RUBBISH)]):
                values[coded] = np.nan
                fate = f"in column {quoted(choice.candidate.column.heading)} read as a logger's code for missing"
                line, example = rows["line"][coded[0]], f"{raw[coded[0]]:g}"
                self._notes.tally(self._frame.label, "cell", fate, line, example, len(coded))
        return values

    @cached_property
    def _to_farm_edge(self) -> float:
        """What to add to the stamps, if they name the other edge of their intervals than the farm's do."""
        label, edge = self._frame.label, self._frame.edge(self._config)
        if edge == self._config.farm.stamp:
            return 0.0
        if self._frame.table.is_export:
            self._notes.say(label, "is in windcast's own layout, which follows farm.stamp and not files.stamp")
            return 0.0
        if not self._config.files.stamp:
            self._notes.say(label, f"stamps are read as the {edge} of their intervals, as the file says (files.stamp)")
        interval = self._interval(self._earliest())
        return interval if edge == "start" else -interval

    def _interval(self, rows: Rows) -> float:
        return usual_interval(rows["time"], rows["site"]) or self._config.farm.step

    def _energy_interval(self, choice: ColumnChoice) -> float:
        if (place := choice.candidate.place) not in self._intervals:
            label, heading = self._frame.label, quoted(choice.candidate.column.heading)
            rows = self._rows_of(choice, self._earliest())
            energy = rows[self._frame.column_of(choice)]
            changes = np.diff(energy[(rows["site"] == rows["site"][:1]) & ~np.isnan(energy)]) * choice.scale
            if np.count_nonzero(changes > 0) > 30 + 50 * np.count_nonzero(changes < 0):
                raise InputError(
                    f"{label}: column {heading} only rises, like a meter's count, and is not the energy of each "
                    "interval; name a column of power with files.columns.power"
                )
            self._intervals[place] = interval = self._interval(rows)
            self._notes.say(label, f"power is the energy in column {heading} over {interval / 60:g} minutes")
        return self._intervals[place]
