"""The time zone of a table, and its stamps in UTC."""

import re
from datetime import timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from windcast.config import Config
from windcast.inputs.files.columns.layout import Frame
from windcast.inputs.files.notes import Notes, quoted
from windcast.inputs.files.times.parts import TimeColumns
from windcast.inputs.files.times.zones import near_change, to_utc, zone_named

Rows = dict[str | int, NDArray[Any]]
"""An array for each column of values, by its place, and for each of the frame's other columns, by its role."""
_ZONE_IN_TEXT = re.compile(
    r"(?i:utc|gmt)\s*[+-]\s*[\d:]+|[A-Za-z]+/[A-Za-z_/]+|(?<![A-Za-z])[A-Za-z]{3,4}(?![A-Za-z])|(?<=[(\[])[+-][\d:]+"
)
_LIKE_A_ZONE = re.compile(r"\(([A-Z]{2,3}T(?:/[A-Z]{2,3}T)?|[A-Z][a-z]+/[A-Z][A-Za-z_/]+)\)")


def rows_at(rows: Rows, places: NDArray[Any]) -> Rows:
    return {name: array[places] for name, array in rows.items()}


def zone_in(*texts: str) -> tuple[str, ZoneInfo | timezone] | None:
    names = (name for text in texts for name in _ZONE_IN_TEXT.findall(text))
    return next(((name, zone) for name in names if (zone := zone_named(name))), None)


def declared_zone(frame: Frame, time: TimeColumns) -> tuple[str, ZoneInfo | timezone | None] | None:
    """What the first stamp, its heading or the preamble says the zone is, and that zone if it is a known one."""
    columns = [frame.table.columns[at] for at in time.columns]
    texts = [*(frame.first_row[at] for at in time.columns), *(f"{column.heading} {column.unit}" for column in columns)]
    unknown = _LIKE_A_ZONE.search(" ".join(texts))
    name = frame.preamble.timezone or (unknown and unknown[1])
    return zone_in(*texts) or ((name, zone_named(name)) if name else None)


class Placer:
    def __init__(self, frame: Frame, config: Config, notes: Notes) -> None:
        self._frame, self._config, self._notes = frame, config, notes
        self.local = False
        """Whether any time lacked an offset."""

    def near_clock_change(self, rows: Rows) -> NDArray[np.bool_]:
        near = np.zeros(len(rows["line"]), dtype=bool)
        for name in self._frame.clocks:
            if (local := rows[name][:, 1] == 0).any():
                near[local] |= near_change(rows[name][local, 0], self._zone(name))
        return near

    def placed(self, rows: Rows) -> Rows:
        """With seconds since 1970 for each `Stamp`, and without the rows whose time the clocks skipped."""
        self.local |= not rows["time"][:, 1].all()
        clocks = rows["site"] * (len(self._frame.candidates) + 1) + rows["tag"]
        if "issued" in rows:
            rows["issued"] = self._in_utc("issued", rows, None)
        for name in rows.keys() & {"issued", "source"}:
            clocks = clocks * len(clocks) + np.unique(rows[name], return_inverse=True)[1]
        if "arrived" in rows:
            rows["arrived"] = self._in_utc("arrived", rows, clocks)
        rows["time"] = self._in_utc("time", rows, None if self._frame.time.elapsed else clocks)
        real = ~np.isnan(rows["time"] + rows.get("issued", 0))
        return rows if real.all() else rows_at(rows, real)

    def _zone(self, name: str) -> tzinfo:
        if self._config.files.timezone:
            return ZoneInfo(self._config.files.timezone)
        farm, label = self._config.farm.timezone, self._frame.label
        text, zone = declared_zone(self._frame, self._frame.clocks[name]) or (farm, ZoneInfo(farm))
        if zone is None:
            self._notes.say(label, f"its time zone {quoted(text)} is unknown, so {farm} is used (files.timezone)")
        elif str(zone) != farm:
            self._notes.say(label, f"times are read in {quoted(text)}, as the file says (files.timezone)")
        return zone or ZoneInfo(farm)

    def _in_utc(self, name: str, rows: Rows, clocks: NDArray[np.int64] | None) -> NDArray[np.float64]:
        """Without `clocks` a repeated hour is taken at its later pass, so that no forecast is used too early."""
        seconds, absolute, elapsed = rows[name].T
        times: NDArray[np.float64] = seconds + elapsed
        if not len(local := np.flatnonzero(absolute == 0)):
            return times
        zone, by_end = self._zone(name), self._frame.edge(self._config) == "end"
        placed, unordered = to_utc(seconds[local], None if clocks is None else clocks[local], zone, by_end)
        times[local] = placed + elapsed[local]
        skipped = f"skipped, as clocks in {zone} jump over that hour; is files.timezone right?"
        unsure = f"in the hour that clocks in {zone} repeat, in no telling order: the first is taken as earlier"
        for which, fate in ((np.isnan(placed), skipped), (unordered, unsure)):
            if len(lines := rows["line"][local][which]):
                self._notes.tally(self._frame.table.label, "row", fate, lines[0], count=len(lines))
        return times
