"""Power as it was reported. Outcomes are clipped to 0..capacity, which hides an idle turbine's draw and any surplus."""

import numpy as np

from windcast.config import Config
from windcast.core.records import Step
from windcast.engine.rows import SeriesRows
from windcast.store.journal import Journal
from windcast_online.host import Floats

_READ_AHEAD = 32


class Unclipper:
    """Adds back what was cut off, from the stored steps. An outcome whose step is no longer kept stays as it is."""

    def __init__(self, journal: Journal, config: Config) -> None:
        self._history, self._seconds, self._rows = journal.history, config.farm.step_seconds, SeriesRows(config)
        rows = self._rows
        self._is_site = np.arange(len(rows.series)) < rows.total
        self._parts = rows.members(None).astype(float)
        """(sum, site)."""
        if (meter := rows.meter(None)) is not None:
            self._parts[0] = np.arange(rows.total) == meter
        self._read: dict[int, Floats] = {}

    def all_series(self, time: int, clipped: Floats) -> Floats:
        scale = self._rows.powers_of_ten
        reported: Floats = np.rint((clipped + self._cut_off(time)) * scale) / scale
        return reported

    def one_series(self, time: int, row: int, clipped: float) -> float:
        series = self._rows.series[row]
        if series.signal != "power" or (self._is_site[row] and clipped not in (0, series.capacity)):
            return clipped
        return round(clipped + float(self._cut_off(time)[row]), series.decimals)

    def _cut_off(self, time: int) -> Floats:
        if time not in self._read:
            # One query for many steps is far cheaper, but only a reader that goes step by step will use them.
            count = _READ_AHEAD if time - self._seconds in self._read else 1
            number, nothing = time // self._seconds, np.zeros(len(self._is_site))
            self._read = dict.fromkeys(range(time, time + count * self._seconds, self._seconds), nothing)
            self._read |= {step.start: self._of_step(step) for step in self._history.steps(number, number + count - 1)}
        return self._read[time]

    def _of_step(self, step: Step) -> Floats:
        rows = self._rows
        values = step.values.take(rows.places)
        possible = self._is_site & (rows.low <= values) & (values <= rows.high)
        cut = np.where(possible, values - values.clip(0, rows.ceilings), 0.0)
        cut[rows.total : rows.n_power] = self._parts @ cut[: rows.total]
        return cut
