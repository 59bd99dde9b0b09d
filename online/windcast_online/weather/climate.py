"""What is usual at each site and time of day: the forecast for far leads that have no weather."""

import numpy as np

from windcast_online.core.arrays import Floats, Ints
from windcast_online.core.compiled import kernel
from windcast_online.core.interpolation import fill_row, place_at
from windcast_online.core.settings import Layout
from windcast_online.core.state import Stateful
from windcast_online.learners.power_curve import typical_curve

_DAYS, _PRIOR_DAYS = 120, 8
_PARTS = 8  # of a day
_PART_SECONDS = 86400 // _PARTS
_WEIBULL_SCALE = {True: 8.0, False: 6.0}  # m/s, with shape 2: at a hub, and at a mast


class Climate(Stateful):
    """The mean and quantiles of a value every three hours over the last 120 days, among a few days of generic wind."""

    _learned = ("table", "_samples", "_day")

    def __init__(self, layout: Layout) -> None:
        self._step, self._levels = layout.step_seconds, layout.quantile_levels
        count = 3 * _PRIOR_DAYS
        speeds = _WEIBULL_SCALE[layout.is_power] * np.sqrt(-np.log((np.arange(count) + 0.5) / count))
        self._prior = np.tile(typical_curve(speeds, layout.is_power), (layout.n_sites, 1))
        self._samples = np.full((_PARTS, layout.n_sites, _DAYS), np.nan, np.float32)
        self._day = 0
        self.table = self._summarise()
        """(part of the day and then the first again, site, the mean and then each quantile)."""

    def fill(self, index: int, leads: Ints, out: Floats) -> None:
        """What is usual at these leads of the step `index`, by (lead, site, column)."""
        _usual(self.table, self._step, index, leads, out)

    def learn(self, index: int, outcome: Floats) -> None:
        day, seconds = divmod(index * self._step, 86400)
        if day != self._day:
            self._day, self.table = day, self._summarise()
        if seconds % _PART_SECONDS < self._step:
            np.copyto(self._samples[seconds // _PART_SECONDS, :, day % _DAYS], outcome, where=np.isfinite(outcome))

    def _summarise(self) -> Floats:
        rows = []
        for part in range(_PARTS):
            nearby = self._samples.take((part - 1, part, part + 1), 0, mode="wrap")
            values = np.sort(np.hstack([*nearby, self._prior]))  # NaN sorts last.
            counts = np.isfinite(values).sum(1, keepdims=True)
            quantiles = np.take_along_axis(values, (counts * self._levels).astype(np.int64), 1)
            rows.append(np.hstack([np.nanmean(values, 1, keepdims=True), quantiles]))
        return np.array([*rows, rows[0]])


@kernel
def _usual(table: Floats, step_seconds: int, index: int, leads: Ints, out: Floats) -> None:
    for row in range(len(leads)):
        fill_row(table, place_at((index + leads[row]) * step_seconds % 86400 / _PART_SECONDS, len(table)), out[row])
