"""Quantiles from the error tables and the network, recalibrated as outcomes arrive."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from windcast_online.core.arrays import Bools, Floats, Ints
from windcast_online.core.binding import bind
from windcast_online.core.bounds import beyond_bound
from windcast_online.core.compiled import allocating_kernel, kernel, kernel_part
from windcast_online.core.context import Rolling
from windcast_online.core.interpolation import place_among
from windcast_online.core.settings import Layout
from windcast_online.farm.ensemble import Estimate
from windcast_online.farm.recalibration import (
    CELL,
    ESTIMATED,
    FIRST_REGIME,
    MEAN,
    QUANTILES,
    REGIME,
    SCALE,
    SHARED,
    STALENESS_EDGES,
    Corrections,
    Recalibration,
)
from windcast_online.farm.remembered import RememberedForecasts
from windcast_online.farm.ring_buffer import RingBuffer
from windcast_online.learners.kde import ErrorTable, table_learner
from windcast_online.learners.normal_table import NormalTable

# The centres of the tables' bins, and the values that split the range into thirds.
_POWER_BINS = np.array([0.0, 0.005, 0.02, 0.06, 0.15, 0.35, 0.6, 0.8, 0.92, 0.98, 1.0])
_WIND_BINS = np.array([0.3, 1.0, 2.0, 4.0, 8.0, 16.0]) / Layout.WIND_UNIT
_ONE_BIN = np.array([0.0, 1e9])  # Every value is in the first.
_POWER_THIRDS, _WIND_THIRDS = (1 / 3, 2 / 3), (2.0 / Layout.WIND_UNIT, 6.0 / Layout.WIND_UNIT)

_PRIOR_SCALE = 0.75  # of the logistic distribution that stands in for an empty table; its mean size is about 1
_PRIOR_ROWS, _POOL_ROWS = 20.0, 60.0  # what the prior is worth to the pooled cell, and that cell to the others
_VARIANCE = 1.7  # of a scaled error
_MOST_SKEW, _SKEW_REACH = 0.25, 4.0  # These keep the skewed quantiles ascending.
_REFRESH = 0.08  # A cell's quantiles are recomputed when this share of its errors is new.
NO_NETWORK = np.empty((0, 0, 0))


class _Tables(NamedTuple):
    """Each horizon has a cell per shift and bin, and then one that pools them."""

    quantiles: Floats
    """(cell, quantile) of the scaled errors."""
    sizes: Ints
    """(cell,)."""
    bins: Floats
    thirds: tuple[float, float]
    prior: Floats
    """(quantile,)."""


class _Origins(NamedTuple):
    mean: Floats
    """(horizon, series), as is `scale`."""
    scale: Floats
    network: Floats
    """(horizon, series, quantile), where there is one."""
    staleness: Floats
    """(series,), in steps: 0 where the origin was measured."""
    horizons: Ints
    """For each row of `mean`, the number of the horizon whose tables serve it."""


class _Matured(NamedTuple):
    """The forecasts whose target is the latest step."""

    records: Floats
    """(horizon, series, column)."""
    outcomes: Floats
    """(horizon, series), or NaN."""
    cells: Ints
    errors: Floats
    """Two entries for each, as the tables take them."""


class Intervals(Rolling):
    """Keeps KDE tables of scaled errors per horizon, shift and bin, and blends them with the network's quantiles."""

    _learned = ("_table", "_recalibration", "_kept", "_remembered")

    def __init__(
        self,
        layout: Layout,
        ring: RingBuffer,
        estimate: Estimate,
        staleness: Floats,
        outcomes: Floats,
        pace: float = 1.0,
    ) -> None:
        """It issues from `estimate` and `staleness` (series,), and learns from `outcomes` (1 or horizon, series).

        An unknown outcome is NaN. `pace` speeds up the recalibration.
        """
        settings, levels, (horizons, n_series) = layout.settings, layout.quantile_levels, estimate.mean.shape
        self._outcomes, self._shifts, self._horizons = outcomes, settings.shifts, layout.horizons
        bins, thirds = (_POWER_BINS, _POWER_THIRDS) if layout.is_power else (_WIND_BINS, _WIND_THIRDS)
        bins = bins if settings.errors_by_level else _ONE_BIN
        cells_per_horizon = 2 * len(bins) + 1
        self._table = (NormalTable if settings.error_density == "normal" else ErrorTable)(
            horizons * cells_per_horizon,
            levels,
            window=layout.error_window if n_series > 1 else settings.error_window,
            refresh=_REFRESH,
            gaussian=settings.error_density == "gaussian",
        )
        prior = _PRIOR_SCALE * logit(levels)
        self._tables = _Tables(self._table.quantiles, self._table.sizes, bins, thirds, prior)
        self._recalibration = Recalibration(layout, n_series, pace)
        self._kept = ring.allocate(n_series, QUANTILES + 2 * len(levels))
        self.issued = np.zeros((horizons, *self._kept.shape[1:]))
        """(horizon, series, column): the records of the latest forecast..."""
        self.quantiles = np.zeros((horizons, n_series, len(levels)))
        """...and its quantiles."""
        origins = _Origins(*estimate, staleness, np.arange(horizons))
        self._issue = bind(_issue, origins, self._tables, self._recalibration.corrections, self.quantiles, self.issued)
        self._keep = bind(_keep, self.issued, ring.slots, self._kept)

        entries = 2 * horizons * n_series
        records, known = np.zeros(self.issued.shape), np.zeros((horizons, n_series))
        matured = _Matured(records, known, np.zeros(entries, np.int64), np.zeros(entries))
        self._recall = bind(_recall, self._kept, ring.slots, ring.due, outcomes, cells_per_horizon, layout.top, matured)
        self._recalibrate = self._recalibration.learner(records, known)
        self._add_errors = table_learner(self._table, matured.cells, matured.errors)
        self._remembered = RememberedForecasts(layout.horizons, self.issued.shape)

    @property
    def issued_from_estimates(self) -> bool:
        return bool(self.issued[0, :, REGIME].max() >= ESTIMATED)

    def learn(self, index: int) -> None:
        self._recall()
        self._recalibrate()
        self._add_errors()
        if (remembered := self._remembered.pop_due(index)) is not None:
            # A measured origin has taught already, through the forecast of its own step.
            outcomes = np.where(remembered[..., REGIME] >= ESTIMATED, self._outcomes, np.nan)
            self._recalibration.learner(remembered, outcomes)()

    def remember(self, origin: int, records: Floats) -> None:
        """Take what it `issued` while looking ahead."""
        self._remembered.add(origin, records)

    def issue(self, day: bool, has_network: bool) -> None:
        """Fill `quantiles`, and keep them to learn from."""
        self._issue(day and self._shifts, has_network)
        if self.learning:
            self._keep()

    def at(self, leads: Ints, mean: Floats, scale: Floats, staleness: Floats, day: bool) -> Floats:
        """Quantiles for (lead, series), between those that the tables of the horizons around give. Keeps nothing."""
        quantiles, shift = np.empty((*mean.shape, self.quantiles.shape[2])), int(day and self._shifts)
        learned = self._tables, self._recalibration.corrections
        _issue_between(self._horizons, leads, (mean, scale, NO_NETWORK, staleness), *learned, shift, quantiles)
        return quantiles


@kernel
def _issue(
    origins: _Origins,
    tables: _Tables,
    corrections: Corrections,
    out: Floats,
    records: Floats,
    shift: int,
    has_network: bool,
) -> None:
    """Fill `out` (horizon, series, quantile) and `records` (horizon, series, column). With mean m and scale s:

    q = m + stretch · ((1 − share) · s · T + share · (N − m)) + s · offsets,

    where N is the network's quantile. T is the tables', interpolated between the two bins around m, each shrunk
    toward the pooled cell, and that toward the prior. The network knows only measured origins, so its
    share is gone at a staleness of one step.
    """
    (n_horizons, n_series), n_levels = origins.mean.shape, len(tables.prior)
    table, sizes, bins, offsets = tables.quantiles, tables.sizes, tables.bins, corrections.offsets
    per_horizon, pool_rows = 2 * len(bins) + 1, _POOL_ROWS * math.sqrt(n_series)
    for row in range(n_horizons):
        h = origins.horizons[row]
        pool = (h + 1) * per_horizon - 1
        pool_weight = sizes[pool] / (sizes[pool] + _PRIOR_ROWS * math.sqrt(n_series))
        for series in range(n_series):
            mean, scale, staleness = origins.mean[row, series], origins.scale[row, series], origins.staleness[series]
            lower, position = _locate(bins, mean)
            cell = h * per_horizon + shift * len(bins) + lower
            below = (1 - position) * sizes[cell] / (sizes[cell] + pool_rows)
            above = position * sizes[cell + 1] / (sizes[cell + 1] + pool_rows)
            third = (mean > tables.thirds[0]) + (mean > tables.thirds[1])
            regime = _stale_regime(staleness) if staleness > 0 else FIRST_REGIME + 3 * shift + third
            skew = _prior_skew(mean, scale, corrections.top)
            network_share = corrections.network_shares[h] * max(1 - staleness, 0.0)
            record, quantiles = records[row, series], out[row, series]
            record[MEAN], record[SCALE] = mean, scale
            record[CELL], record[REGIME] = cell + (position > 0.5), regime
            for q in range(n_levels):
                pooled = pool_weight * table[pool, q] + (1 - pool_weight) * tables.prior[q]
                pooled += skew * (min(pooled * pooled, _SKEW_REACH) - _VARIANCE)
                distance = scale * (below * table[cell, q] + above * table[cell + 1, q] + (1 - below - above) * pooled)
                departure = origins.network[row, series, q] - mean - distance if has_network else 0.0
                record[QUANTILES + n_levels + q] = departure / scale
                distance = corrections.stretches[h, regime] * (distance + network_share * departure)
                quantile = mean + distance + scale * (offsets[h, SHARED, q] + offsets[h, regime, q])
                _insert(quantiles, q, min(max(quantile, 0.0), corrections.ceilings[h, q], corrections.top))
            for q in range(n_levels):
                record[QUANTILES + q] = quantiles[q]


@allocating_kernel
def _issue_between(
    horizons: Ints,
    leads: Ints,
    given: tuple[Floats, Floats, Floats, Floats],
    tables: _Tables,
    corrections: Corrections,
    shift: int,
    out: Floats,
) -> None:
    """`given` are the first fields of `_Origins`."""
    (mean, scale, network, staleness), (rows, n_series, n_levels) = given, out.shape
    lower, upper, shares = np.empty(rows, np.int64), np.empty(rows, np.int64), np.empty(rows)
    for row in range(rows):
        lower[row], upper[row], shares[row] = place_among(horizons, leads[row])
    above, records = np.empty(out.shape), np.empty((rows, n_series, QUANTILES + 2 * n_levels))
    for tables_of_rows, quantiles in ((lower, out), (upper, above)):
        origins = _Origins(mean, scale, network, staleness, tables_of_rows)
        _issue(origins, tables, corrections, quantiles, records, shift, network.size > 0)
    for row in range(rows):
        for series in range(n_series):
            for q in range(n_levels):
                out[row, series, q] += shares[row] * (above[row, series, q] - out[row, series, q])


@kernel_part
def _prior_skew(mean: float, scale: float, top: float) -> float:
    """The factor of z² in a Cornish-Fisher expansion, for the skewness of a beta distribution between the bounds."""
    share, size = mean / top, scale / top
    skew = size * (1 - 2 * share) / (share * (1 - share) + _VARIANCE * size * size) / 3
    return min(max(skew, -_MOST_SKEW), _MOST_SKEW)


@kernel_part
def _stale_regime(staleness: float) -> int:
    regime = ESTIMATED
    for edge in STALENESS_EDGES:
        regime += staleness > edge
    return regime


@kernel_part
def _locate(bins: Floats, value: float) -> tuple[int, float]:
    """The bin below `value`, and how far `value` lies toward the next, from 0 to 1."""
    lower = 0
    while lower < len(bins) - 2 and value > bins[lower + 1]:
        lower += 1
    return lower, min(max((value - bins[lower]) / (bins[lower + 1] - bins[lower]), 0.0), 1.0)


@kernel_part
def _insert(ascending: Floats, count: int, value: float) -> None:
    """A step of an insertion sort, so that quantiles never cross."""
    place = count
    while place > 0 and ascending[place - 1] > value:
        ascending[place] = ascending[place - 1]
        place -= 1
    ascending[place] = value


@kernel
def _keep(records: Floats, slots: Ints, kept: Floats) -> None:
    for h in range(len(slots)):
        for series in range(records.shape[1]):
            for column in range(records.shape[2]):
                kept[slots[h], series, column] = records[h, series, column]


@kernel
def _recall(
    kept: Floats, slots: Ints, due: Bools, outcomes: Floats, per_horizon: int, top: float, out: _Matured
) -> None:
    """Each error (y − m) / s goes to its own cell and the pooled one. That of an estimated origin goes to neither."""
    records, known, cells, errors = out
    n_horizons, n_series = known.shape
    for h in range(n_horizons):
        for series in range(n_series):
            record, at = records[h, series], 2 * (h * n_series + series)
            for column in range(len(record)):
                record[column] = kept[slots[h], series, column]
            outcome = known[h, series] = outcomes[h % len(outcomes), series] if due[h] else np.nan
            error = (outcome - record[MEAN]) / record[SCALE] + beyond_bound(outcome, top)
            cells[at], cells[at + 1] = int(record[CELL]), (h + 1) * per_horizon - 1
            errors[at] = errors[at + 1] = error if record[REGIME] < ESTIMATED else np.nan
