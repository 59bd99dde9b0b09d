"""Plans, rules and export limits on the stand-in's forecasts. It cannot use the model's kernels, so it is rougher."""

from collections.abc import Sequence

import numpy as np

from windcast.config import Config
from windcast.engine.forecasts import Forecasts
from windcast.engine.rows import SeriesRows
from windcast_online import Periods, Restriction
from windcast_online.host import Bools, Floats, Ints, Pieces, planned_caps


class StandInCaps:
    """A sum keeps the share of its mean that its sites keep, and the sites give way to a sum's limit in proportion."""

    def __init__(self, config: Config, rows: SeriesRows) -> None:
        self._farm, self._rows, self._capacities = config.farm, rows, rows.ceilings[: rows.total]
        limits = config.farm.export_limit, *(group.export_limit for group in config.groups)
        self._export_limits = np.array([limit or np.inf for limit in limits])
        self._origin = 0
        self._restrictions: Sequence[Restriction] = ()
        self._counted: Bools | None = None

    def on_horizons(
        self, forecasts: Forecasts, restrictions: Sequence[Restriction], counted: Bools | None
    ) -> Forecasts:
        """Take the latest forecast, and cap its power."""
        self._origin, self._restrictions, self._counted = forecasts.origin, restrictions, counted
        rows, power, seconds = self._rows, slice(self._rows.n_power), self._farm.step_seconds
        if not restrictions and np.isinf(self._export_limits).all():
            return forecasts
        starts = forecasts.origin + seconds * np.array(self._farm.horizons)
        pieces = Pieces(starts, starts + seconds, seconds, restrictions)
        point, quantiles, ramps = forecasts.point.copy(), forecasts.quantiles.copy(), forecasts.ramps.copy()
        by_piece = (values[power, pieces.periods].swapaxes(0, 1) for values in (point, quantiles))
        mean, spread, ceiling = (values.swapaxes(0, 1) for values in self._capped(pieces, *by_piece))
        point[power], quantiles[power] = rows.rounded(mean), rows.rounded(spread)
        origin, ramp = forecasts.persistence[power, None], self._farm.ramp * rows.ceilings[power, None]
        ramps[power, :, 0][origin + ramp >= ceiling], ramps[power, :, 1][origin - ramp > ceiling] = 0.0, 1.0
        return forecasts._replace(point=point, quantiles=quantiles, ramps=ramps)

    def on_periods(
        self,
        by_lead: tuple[Floats, Floats, Bools],
        edges: Ints,
        rows: Sequence[int],
        levels: Sequence[float],
        *,
        possible: bool,
    ) -> Periods:
        """`by_lead` has each power series' mean and quantiles from the latest origin, and where weather guided."""
        seconds, (point, quantiles, guided) = self._farm.step_seconds, by_lead
        pieces = Pieces(edges[:-1], edges[1:], seconds, self._restrictions)
        leads = pieces.steps - self._origin // seconds - 1
        mean, spread = point[:, leads].T, quantiles[:, leads].swapaxes(0, 1)
        if (meter := self._rows.meter(self._counted)) is not None:
            mean[:, self._rows.total], spread[:, self._rows.total] = mean[:, meter], spread[:, meter]
        uncapped = pieces.mean(mean), pieces.mean(spread), pieces.mean(0 * mean + self._rows.ceilings[: len(point)])
        table = uncapped if possible else self._capped(pieces, mean, spread)
        mean, spread, ceiling, allowed = (values[:, list(rows)].swapaxes(0, 1) for values in (*table, uncapped[0]))
        known = self._farm.quantiles
        spread = spread @ np.array([np.interp(levels, known, unit) for unit in np.eye(len(known))])
        return Periods(
            mean, spread, np.full(mean.shape, np.nan), ceiling, allowed, pieces.mean(guided[leads].astype(np.float64))
        )

    def _capped(self, pieces: Pieces, mean: Floats, quantiles: Floats) -> tuple[Floats, ...]:
        """From (piece, power series) to the mean, quantiles and ceiling by (period, power series)."""
        restrictions, counted = self._restrictions, self._counted
        rows, sites, members = self._rows, self._rows.total, self._rows.members(counted)
        limit, available, sum_limits = planned_caps(restrictions, self._capacities, pieces.starts, len(members))
        scaled, top = quantiles[:, :sites] * available[..., None], limit * self._capacities
        kept_mean = _left(mean[:, :sites] * available, scaled, top)
        kept = np.minimum(scaled, top[..., None])
        ceiling = np.minimum(limit, available) * self._capacities
        share = _ratio(kept_mean @ members.T, mean[:, :sites] @ members.T)
        sum_ceiling = ceiling @ members.T
        if rows.meter(counted) is not None:
            sum_ceiling[:, 0] = rows.ceilings[sites] * (sum_ceiling[:, 0] > 0)
        mean = np.hstack([kept_mean, mean[:, sites:] * share])
        quantiles = np.hstack([kept, quantiles[:, sites:] * share[..., None]])
        ceiling = np.hstack([ceiling, sum_ceiling])
        for number in reversed(range(len(members))):
            row, top = sites + number, np.minimum(self._export_limits[number], sum_limits[:, number])
            within = np.append(members[number], (members <= members[number]).all(1))
            share = _ratio(_left(mean[:, row], quantiles[:, row], top), mean[:, row])
            overlap = _ratio((mean[:, :sites] * members[number]) @ members.T, mean[:, :sites] @ members.T)
            mean = mean * (1 - np.hstack([np.ones((len(mean), 1)) * members[number], overlap]) * (1 - share[:, None]))
            ceiling[:, within] = np.minimum(ceiling[:, within], top[:, None])
        table = np.minimum(mean, ceiling), np.minimum(quantiles, ceiling[..., None]), ceiling
        if (meter := rows.meter(counted)) is not None:
            for values in table:
                values[:, meter] = values[:, sites]
        return tuple(map(pieces.mean, table))


def _left(mean: Floats, quantiles: Floats, top: Floats) -> Floats:
    """The mean under a limit, as if each quantile stood for as many outcomes."""
    left: Floats = np.clip(mean - np.maximum(quantiles - top[..., None], 0.0).mean(-1), 0.0, top)
    return np.where(quantiles[..., 0] >= top, np.minimum(mean, top), left)


def _ratio(part: Floats, whole: Floats) -> Floats:
    """1 where the whole is nothing."""
    ratio: Floats = np.divide(part, whole, out=np.ones(whole.shape), where=whole > 0)
    return ratio
