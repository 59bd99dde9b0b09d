"""Places a table's stamps in UTC."""

from datetime import tzinfo
from typing import Any

import numpy as np
from numpy.typing import NDArray

from windcast.config import Config
from windcast.inputs.files.columns.layout import Frame
from windcast.inputs.files.conventions import zone_of
from windcast.inputs.files.notes import Notes
from windcast.inputs.files.times.zones import near_change, to_utc

Rows = dict[str | int, NDArray[Any]]
"""An array for each column of values, by its place, and for each of the frame's other columns, by its role."""


def rows_at(rows: Rows, places: NDArray[Any]) -> Rows:
    return {name: array[places] for name, array in rows.items()}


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
        return zone_of(self._frame, self._frame.clocks[name], self._config, self._notes)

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
