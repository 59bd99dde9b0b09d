"""From the possible power and the causes that may hold it down to the distribution of the power itself.

A distribution is its quantile function at a few knots. A cause changes every knot by one rising function, so each
combination of causes gives another quantile function, and the forecast is their mixture. A site is treated as a sum of
one site, so sites, groups and the total all follow in the same way.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from windcast_online.core.arrays import Bools, Floats, Ints
from windcast_online.core.compiled import kernel, kernel_part
from windcast_online.plant.causes import BELOW, CHANCE, KEPT, TOP, Causes

_EXTRA_KNOTS = (0.0, 0.025, 0.175, 0.375, 0.625, 0.825, 0.975, 1.0)
_MOST_STRATA, _LOSS_BINS = 24, 8
_TOLERANCE = 0.15  # Within a sum, chances this near count as one, in units of √(p (1 − p)).
_NEGLIGIBLE = 2e-4


class Spread(NamedTuple):
    """By (time, row), as shares of each row's capacity. The rows are the sites, the total and the groups."""

    mean: Floats
    quantiles: Floats


class Mixed(NamedTuple):
    """Likewise."""

    mean: Floats
    quantiles: Floats
    stop_chance: Floats
    ceiling: Floats
    """The most that is certain not to be passed."""


class Grid(NamedTuple):
    levels: Floats
    knots: Floats
    """The levels at which the quantile functions are worked out..."""
    positions: Floats
    """...where each lies among `levels`, by log-odds..."""
    masses: Floats
    """...and its weight in a mean."""

    @classmethod
    def of(cls, levels: Floats) -> "Grid":
        knots = np.union1d(levels, _EXTRA_KNOTS)
        positions = np.interp(logit(knots), logit(levels), np.arange(len(levels), dtype=np.float64))
        return cls(levels, knots, positions, np.diff(np.concatenate([[0.0], (knots[1:] + knots[:-1]) / 2, [1.0]])))


class Workspace(NamedTuple):
    possible: Floats
    """(row, knot)."""
    kept_means: Floats
    """(site,): the mean before the site's own faults."""
    ones: Floats
    scale: Floats
    """(knot,)."""
    strata: Floats
    """(stratum, knot, and last its weight): the sum, for each set of causes that can hold together."""
    losses: Floats
    """(bin, 2): the chance that faults take about so much of the sum, and that chance times the share they take."""
    parts: Floats
    """Like `strata`, for each stratum and bin."""
    places: Ints

    @classmethod
    def of(cls, sites: int, rows: int, grid: Grid) -> "Workspace":
        knots, parts = len(grid.knots), _MOST_STRATA * (_LOSS_BINS + 1)
        return cls(
            np.zeros((rows, knots)),
            np.zeros(sites),
            np.ones(sites),
            np.zeros(knots),
            np.zeros((_MOST_STRATA, knots + 1)),
            np.zeros((_LOSS_BINS + 1, 2)),
            np.zeros((parts, knots + 1)),
            np.zeros(parts, np.int64),
        )


@kernel
def mix(
    possible: Spread, causes: Causes, shares: Floats, wanted: Bools, grid: Grid, work: Workspace, out: Mixed
) -> None:
    """`shares` are (sum, site), of each sum's capacity. Sites that are not `wanted` keep their possible quantiles."""
    sums, sites = shares.shape
    for time in range(len(possible.mean)):
        means, listed, counts, faults = (
            possible.mean[time],
            causes.listed[time],
            causes.counts[time],
            causes.fault[time],
        )
        any_listed = False
        for site in range(sites):
            any_listed |= counts[site] > 0
        for row in range(sites + sums):
            is_site, quantiles = row < sites, out.quantiles[time, row]
            if wanted[row] or any_listed:
                refine(possible.quantiles[time, row], grid, work.possible[row])
            first, last, weights = (row, row + 1, work.ones) if is_site else (0, sites, shares[row - sites])
            strata = _stratify(row, first, last, weights, means, listed, counts, work)
            if is_site:
                work.kept_means[row] = means[row]
                if counts[row]:
                    work.kept_means[row] = 0.0
                    for stratum in work.strata[:strata]:
                        work.kept_means[row] += stratum[-1] * mean_of(stratum, work.possible[row], means[row], grid)
                stands, ceiling = _bounds(listed[row, : counts[row]], work.possible[row], grid)
                out.mean[time, row] = min(work.kept_means[row] * (1 - faults[row]), ceiling)
                out.stop_chance[time, row], out.ceiling[time, row] = 1 - (1 - stands) * (1 - faults[row]), ceiling
            else:
                out.mean[time, row] = min(_weighed(out.mean[time], weights), 1.0)
                out.ceiling[time, row] = _weighed(out.ceiling[time], weights)
                out.stop_chance[time, row] = _weighed(out.stop_chance[time], weights)
            if wanted[row] and is_site and not counts[row]:
                _quantiles_with_fault(work.possible[row], faults[row], grid, quantiles)
            elif wanted[row]:
                _add_up_faults(first, last, weights, faults, work)
                _quantiles_of_mixture(_combine(strata, work), grid, work, quantiles)
            for level in range(len(quantiles)):
                value = quantiles[level] if wanted[row] else possible.quantiles[time, row, level]
                quantiles[level] = min(value, out.ceiling[time, row])


@kernel_part
def refine(quantiles: Floats, grid: Grid, knots: Floats) -> None:
    for knot in range(len(knots)):
        lower = min(int(grid.positions[knot]), len(quantiles) - 2)
        share = grid.positions[knot] - lower
        knots[knot] = (
            quantiles[lower] + share * (quantiles[lower + 1] - quantiles[lower]) if share < 1 else quantiles[-1]
        )


@kernel_part
def mean_of(changed: Floats, before: Floats, mean: float, grid: Grid) -> float:
    """The mean after a rising change of the knots. The model's own `mean` counts as far as the change passes it on."""
    old = new = 0.0
    for knot in range(len(before)):
        old, new = old + grid.masses[knot] * before[knot], new + grid.masses[knot] * changed[knot]
    last = len(before) - 1
    width = before[last] - before[0]
    slope = (changed[last] - changed[0]) / width if width > 1e-9 else (new + 1e-12) / (old + 1e-12)
    return max(new + min(slope, 1.0) * (mean - old), 0.0)


@kernel_part
def _weighed(by_row: Floats, shares: Floats) -> float:
    total = 0.0
    for site in range(len(shares)):
        total += shares[site] * by_row[site]
    return 1.0 if abs(total - 1) < 1e-9 else total


@kernel_part
def _bounds(listed: Floats, knots: Floats, grid: Grid) -> tuple[float, float]:
    """One site's chance that a listed cause stops it, and its ceiling."""
    stands, ceiling = 0.0, 1.0
    for cause in listed:
        if min(cause[KEPT], cause[TOP]) == 0:
            applies = 0.0
            for knot in range(len(knots)):
                applies += grid.masses[knot] * (knots[knot] < cause[BELOW])
            stands = max(stands, cause[CHANCE] * (1.0 if math.isinf(cause[BELOW]) else applies))
        if cause[CHANCE] >= 1 and math.isinf(cause[BELOW]):
            ceiling = min(ceiling, cause[KEPT], cause[TOP])
    return stands, ceiling


@kernel_part
def _stratify(
    row: int, first: int, last: int, shares: Floats, means: Floats, listed: Floats, counts: Ints, work: Workspace
) -> int:
    """Fill `work.strata` for the sum of the sites from `first` to `last`, and return how many there are.

    The first stratum has only the certain causes, and each further one the next likeliest too. At each knot the sites
    are given parts of the sum's own quantile, in proportion to theirs.
    """
    own, scale, is_free = work.possible[row], work.scale, True
    for site in range(first, last):
        is_free &= shares[site] == 0 or counts[site] == 0
    if is_free:
        for knot in range(len(own)):
            work.strata[0, knot] = own[knot]
        work.strata[0, -1] = 1.0
        return 1
    for knot in range(len(own)):
        total = 0.0
        for site in range(first, last):
            total += shares[site] * _weight(work.possible[site, knot], means[site])
        scale[knot] = own[knot] / total
    upper, least, count = 1.0, 1.0, 0
    while upper > 0:
        stratum, lower = work.strata[count], 0.0
        for knot in range(len(own)):
            stratum[knot] = 0.0
        for site in range(first, last):
            if shares[site] > 0:
                for cause in listed[site, : counts[site]]:
                    lower = max(lower, cause[CHANCE]) if cause[CHANCE] < least else lower
                for knot in range(len(own)):
                    possible = scale[knot] * _weight(work.possible[site, knot], means[site])
                    stratum[knot] += shares[site] * _left(possible, listed[site, : counts[site]], least)
        for knot in range(1, len(own)):
            stratum[knot] = max(stratum[knot], stratum[knot - 1])
        stratum[-1], count = upper - lower, count + 1
        tolerance = _TOLERANCE * math.sqrt(lower * (1 - lower)) if last - first > 1 else 0.0
        upper, least = lower, lower - tolerance if count < _MOST_STRATA - 1 else 0.0
    return count


@kernel_part
def _weight(quantile: float, mean: float) -> float:
    """A sum may have power at a level at which none of its sites has."""
    return quantile + 0.05 * mean + 1e-9


@kernel_part
def _left(possible: float, listed: Floats, least_chance: float) -> float:
    power = possible
    for cause in listed:
        if cause[CHANCE] >= least_chance and possible < cause[BELOW]:
            power = min(power, cause[KEPT] * possible, cause[TOP])
    return power


@kernel_part
def _add_up_faults(first: int, last: int, shares: Floats, faults: Floats, work: Workspace) -> None:
    """Fill `work.losses` by convolving the sites' independent faults. Each takes its site's part of the mean."""
    losses, total = work.losses, 0.0
    for place in range(len(losses)):
        losses[place, 0], losses[place, 1] = place == 0, 0.0
    for site in range(first, last):
        total += shares[site] * (work.kept_means[site] + 1e-9)
    for site in range(first, last):
        part, fault = shares[site] * (work.kept_means[site] + 1e-9) / total, faults[site]
        for place in range(_LOSS_BINS, -1, -1):
            if losses[place, 0] > 1e-9 and part * fault > 0:
                moved, loss = fault * losses[place, 0], losses[place, 1] / losses[place, 0] + part
                losses[place, 0] *= 1 - fault
                losses[place, 1] *= 1 - fault
                to = min(max(int(loss * _LOSS_BINS + 0.5), place), _LOSS_BINS)
                losses[to, 0] += moved
                losses[to, 1] += moved * loss


@kernel_part
def _combine(strata: int, work: Workspace) -> int:
    """Fill `work.parts` with each stratum under each loss to faults, and return how many there are."""
    count = 0
    for stratum in work.strata[:strata]:
        for place in range(len(work.losses)):
            chance = work.losses[place, 0]
            if stratum[-1] * chance >= _NEGLIGIBLE:
                kept = 1 - work.losses[place, 1] / chance
                for knot in range(len(stratum) - 1):
                    work.parts[count, knot] = stratum[knot] * kept if kept > 1e-9 else 0.0
                work.parts[count, -1], count = stratum[-1] * chance, count + 1
    return count


@kernel_part
def _quantiles_with_fault(possible: Floats, fault: float, grid: Grid, quantiles: Floats) -> None:
    """The usual case of `_quantiles_of_mixture`, in closed form: one part, and a mass at zero."""
    knots, upper = grid.knots, 1
    for level in range(len(quantiles)):
        own = (grid.levels[level] - fault) / max(1 - fault, 1e-12)
        while knots[upper] < own:
            upper += 1
        share = (knots[upper] - own) / (knots[upper] - knots[upper - 1])
        quantiles[level] = possible[upper] - share * (possible[upper] - possible[upper - 1]) if own > 0 else 0.0


@kernel_part
def _quantiles_of_mixture(count: int, grid: Grid, work: Workspace, quantiles: Floats) -> None:
    """Each part's distribution function is linear between its knots, so the mixture's is between all of them.

    One sweep upward through those knots passes every level.
    """
    parts, places, knots, last = work.parts, work.places, grid.knots, len(grid.knots) - 1
    total = 0.0
    for part in range(count):
        places[part], total = 0, total + parts[part, -1]
    for part in range(count):
        parts[part, -1] /= total
    level, value, below = 0, 0.0, 0.0
    while level < len(quantiles):
        nearest, ahead = -1, math.inf
        for part in range(count):
            if places[part] <= last and parts[part, places[part]] < ahead:
                nearest, ahead = part, parts[part, places[part]]
        if nearest < 0:
            ahead, reached = value, 1.0
        else:
            places[nearest] += 1
            reached = 0.0
            for part in range(count):
                passed = places[part] - 1
                if passed >= 0:
                    own = knots[passed]
                    if passed < last and ahead > parts[part, passed]:
                        rise = (ahead - parts[part, passed]) / (parts[part, passed + 1] - parts[part, passed])
                        own += rise * (knots[passed + 1] - knots[passed])
                    reached += own * parts[part, -1]
        while level < len(quantiles) and grid.levels[level] <= reached:
            share = (grid.levels[level] - below) / (reached - below)
            quantiles[level], level = value + share * (ahead - value), level + 1
        value, below = ahead, reached
