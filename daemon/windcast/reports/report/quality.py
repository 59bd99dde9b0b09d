"""What a backtest's readings were like, in counts of a fixed size."""

import numpy as np
from numpy.typing import NDArray

from windcast.config import Config
from windcast.core.signals import COLUMN, SIGNALS
from windcast.engine.blocks import ForecastBlock
from windcast.engine.forecasts import FLAGS, farm_series

CURVE_SPEEDS = np.linspace(0, 40, 401)
CURVE_SHARES = np.linspace(-0.05, 1.15, 151)


class Quality:
    """Arrays are by entry of `series`: the sites' measured targets."""

    def __init__(self, config: Config) -> None:
        everything, site_numbers = farm_series(config), {name: n for n, name in enumerate(config.site_names)}
        self._rows = [n for n, one in enumerate(everything) if one.site in site_numbers and one.signal in SIGNALS]
        self.series = [everything[row] for row in self._rows]
        self._turbines = [site_numbers[one.site] for one in self.series if one.capacity]
        self._capacities = np.array([one.capacity for one in self.series if one.capacity])
        self._step = config.farm.step_seconds
        self.first = self.last = 0
        self.present = np.zeros(len(self.series), np.int64)
        self.trusted = np.zeros(len(self.series), np.int64)
        self.flagged = np.zeros((len(self.series), len(FLAGS)), np.int64)
        self.signals = np.zeros(len(SIGNALS), np.int64)
        """By signal, the steps of any site with a value."""
        self.curve = np.zeros((1 + len(FLAGS), len(CURVE_SPEEDS), len(CURVE_SHARES)), np.int64)
        """Readings without a flag, then those with each flag, by wind speed and share of capacity."""
        self._last_seen = np.zeros(0, np.int64)
        self._longest_gap = np.zeros(len(self.series), np.int64)

    @property
    def steps(self) -> int:
        """From the first to the last, empty ones included."""
        return (self.last - self.first) // self._step + 1

    @property
    def longest_gap(self) -> NDArray[np.int64]:
        """In seconds."""
        return np.maximum(self._longest_gap, self.last - self._last_seen)

    def add(self, block: ForecastBlock, values: NDArray[np.float64]) -> None:
        """`values` holds the block's steps: (origin, site, signal)."""
        if not self._last_seen.size:
            self.first = int(block.origin[0])
            self._last_seen = np.full(len(self.series), self.first - self._step)
        self.last = int(block.origin[-1])
        origins, seen, flags = block.origin[:, None], block.reported[:, self._rows], block.flags[:, self._rows]
        last_seen = np.maximum.accumulate(np.vstack([self._last_seen, np.where(seen, origins, self._last_seen)]))
        self._longest_gap = np.maximum(self._longest_gap, (origins - last_seen[:-1] - self._step).max(axis=0))
        self._last_seen = last_seen[-1]
        self.present += seen.sum(axis=0)
        self.trusted += block.observed[:, self._rows].sum(axis=0)
        self.signals += np.isfinite(values).sum(axis=(0, 1))
        bits = flags[..., None] >> np.arange(len(FLAGS)) & 1
        self.flagged += bits.sum(axis=0)
        self._add_to_curve(values[:, self._turbines], bits[:, : len(self._turbines)].astype(bool))

    def _add_to_curve(self, values: NDArray[np.float64], bits: NDArray[np.bool_]) -> None:
        speed, share = values[..., COLUMN["wind_speed"]], values[..., COLUMN["power"]] / self._capacities
        both = np.isfinite(speed + share)
        readings, kinds = np.column_stack([~bits[both].any(axis=1), bits[both]]).nonzero()
        cells = _nearest(speed[both], CURVE_SPEEDS)[readings], _nearest(share[both], CURVE_SHARES)[readings]
        np.add.at(self.curve, (kinds, *cells), 1)


def _nearest(values: NDArray[np.float64], grid: NDArray[np.float64]) -> NDArray[np.int64]:
    return np.rint(np.interp(values, grid[[0, -1]], [0, len(grid) - 1])).astype(np.int64)
