"""The grid connection: a meter that follows its turbines, and limits on sums, to which the sites give way."""

from typing import NamedTuple

from windcast_online.core.arrays import Floats, Ints
from windcast_online.core.compiled import kernel, kernel_part
from windcast_online.plant.mixture import Grid, Mixed, Spread, Workspace, mean_of, refine


class Sums(NamedTuple):
    """The total and then each group."""

    shares: Floats
    """(sum, site): of its capacity."""
    units: Floats
    """(row,): the capacity of each site and then of each sum."""
    order: Ints
    """The sums from the smallest to the largest, as a limit inside another acts first."""
    meter: int
    """-1 unless the farm has a meter and turbines."""


@kernel
def connect(possible: Spread, sums: Sums, limits: Floats, grid: Grid, work: Workspace, out: Mixed) -> None:
    """Change `out` in place. `limits` are (time, sum), in the readings' unit."""
    sites, kept = sums.shares.shape[1], work.scale[: len(grid.levels)]
    for time in range(len(limits)):
        means, quantiles = out.mean[time], out.quantiles[time]
        for number in sums.order:
            row, limit, kept_mean = sites + number, limits[time, number], 1.0
            for level in range(len(kept)):
                kept[level] = 1.0
            if number == 0 and sums.meter >= 0:
                row = sums.meter
                kept_mean = _follow_turbines(possible, out, time, row, sites, kept)
            elif limit >= sums.units[row]:
                continue
            top, knots, capped = limit / sums.units[row], work.possible[row], work.strata[0]
            if top < quantiles[row, -1] or top < means[row]:
                refine(quantiles[row], grid, knots)
                for knot in range(len(knots)):
                    capped[knot] = min(knots[knot], top)
                mean = min(mean_of(capped, knots, means[row], grid), top, means[row])
                kept_mean, means[row] = kept_mean * _ratio(mean, means[row]), mean
                for level in range(len(kept)):
                    kept[level] *= _ratio(min(quantiles[row, level], top), quantiles[row, level])
            _give_way(out, time, sums, number, row, kept_mean, kept)
            _put_ceilings(out, time, sums, number, row, limit)


@kernel_part
def _ratio(part: float, whole: float) -> float:
    return part / whole if whole > 1e-12 else 1.0


@kernel_part
def _follow_turbines(possible: Spread, out: Mixed, time: int, meter: int, total: int, kept: Floats) -> float:
    """The meter keeps the share of its possible power that the turbines' sum keeps, unless its own caps leave less.

    Returns how much those leave of the mean, and fills `kept` likewise for each quantile.
    """
    share = _ratio(out.mean[time, total], possible.mean[time, total])
    for level in range(len(kept)):
        whole = possible.quantiles[time, total, level]
        left = out.quantiles[time, total, level] / whole if whole > 1e-12 else share
        followed = min(left, 1.0) * possible.quantiles[time, meter, level]
        own = min(out.quantiles[time, meter, level], followed)
        kept[level] = _ratio(own, followed)
        out.quantiles[time, meter, level] = max(own, out.quantiles[time, meter, level - 1]) if level else own
    mean = share * possible.mean[time, meter]
    out.mean[time, meter] = min(out.mean[time, meter], mean)
    out.stop_chance[time, meter] = max(out.stop_chance[time, meter], out.stop_chance[time, total])
    out.ceiling[time, meter] *= out.ceiling[time, total] > 0
    return _ratio(out.mean[time, meter], mean)


@kernel_part
def _give_way(out: Mixed, time: int, sums: Sums, number: int, own_row: int, kept_mean: float, kept: Floats) -> None:
    """The sum's sites lose in proportion, and so do other sums as far as they share them. Sums go first."""
    members, means, sites = sums.shares[number], out.mean[time], sums.shares.shape[1]
    for row in range(len(means) - 1, -1, -1):
        if row == own_row:
            continue
        overlap = 1.0 if row < sites and members[row] > 0 else 0.0
        if row >= sites:
            for site in range(sites):
                overlap += sums.shares[row - sites, site] * means[site] * (members[site] > 0)
            overlap = min(overlap / means[row], 1.0) if means[row] > 0 else 0.0
        means[row] *= 1 - overlap * (1 - kept_mean)
        quantiles = out.quantiles[time, row]
        for level in range(len(kept)):
            quantiles[level] *= 1 - overlap * (1 - kept[level])
            quantiles[level] = max(quantiles[level], quantiles[level - 1]) if level else quantiles[level]


@kernel_part
def _put_ceilings(out: Mixed, time: int, sums: Sums, number: int, own_row: int, limit: float) -> None:
    """On the sum, and on every row that lies wholly within it."""
    members, sites = sums.shares[number], sums.shares.shape[1]
    for row in range(len(sums.units)):
        is_within = row >= sites or members[row] > 0
        if row >= sites:
            for site in range(sites):
                is_within &= sums.shares[row - sites, site] == 0 or members[site] > 0
        if is_within or row == own_row:
            ceiling = out.ceiling[time, row] = min(out.ceiling[time, row], limit / sums.units[row])
            out.mean[time, row] = min(out.mean[time, row], ceiling)
            out.stop_chance[time, row] = 1.0 if limit == 0 else out.stop_chance[time, row]
            for level in range(out.quantiles.shape[2]):
                out.quantiles[time, row, level] = min(out.quantiles[time, row, level], ceiling)
