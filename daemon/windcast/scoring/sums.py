"""The compiled loop that pairs forecasts with their outcomes, and sums what the scores need."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from windcast_online.host import kernel, kernel_part

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

# Columns of the sums.
PAIRS, ERROR, SQUARED, ABSOLUTE, RELATIVE, RELATIVE_PAIRS, LAST_SQUARED, LAST_ABSOLUTE = range(8)
RAMP_PAIRS, UPS, UP_SQUARED, DOWNS, DOWN_SQUARED = range(8, 13)
MEAN_ABSOLUTE, PROVIDER_PAIRS, PROVIDER_SQUARED, PROVIDER_ABSOLUTE, SQUARED_BESIDE_PROVIDER = range(13, 18)
PLAIN_SUMS = 18
# Then these follow for each quantile. An interval's sums are kept with its lower quantile.
PINBALL, LAST_PINBALL, BELOW, AT_OR_BELOW, INSIDE, WIDTH = range(6)
QUANTILE_SUMS = 6

# Columns of a waiting forecast; its quantiles follow.
ISSUED, ORIGIN, LAST, POINT, PROVIDER, UP, DOWN, WAITING_HEAD = range(8)

FATES = ("scored", "estimated", "no_outcome", "untrusted", "no_origin", "late")
"""What became of a pair. `estimated` is part of `scored`: a sum whose outcome includes an estimate for a site."""
SCORED, ESTIMATED, NO_OUTCOME, UNTRUSTED, NO_ORIGIN, LATE = range(len(FATES))

TIE = 1e-6
"""An outcome this near to a quantile equals it."""

# Bins for errors and changes, in shares of capacity or m/s: fine near zero and 1% wide far from it.
_LINEAR_RANGE, _BINS_PER_UNIT = 0.01, 100
_MIDDLE = math.ceil(math.asinh(75 / _LINEAR_RANGE) * _BINS_PER_UNIT)
BINS = 2 * _MIDDLE + 1
BIN_EDGES = _LINEAR_RANGE * np.sinh((np.arange(BINS + 1) - _MIDDLE - 0.5) / _BINS_PER_UNIT)

_REFRESH_GROWTH = 1.01


class Rules(NamedTuple):
    step: int
    first_origin: int
    ramp: float
    horizons: Integers
    ring_starts: Integers
    """Each horizon `h` has a ring of `h` slots for the forecasts that wait for their outcome."""
    levels: Floats
    partners: Integers
    median: int
    """The column of a waiting forecast that MAE is taken of."""
    group: Integers
    """By series, as is `scale`. The rest are by group."""
    scale: Floats
    ceiling: Floats
    mape_floor: Floats
    level_edges: Floats
    by_shift: bool
    forgetting: float
    """What a cell's sums are multiplied by before a pair is added."""


class Settled(NamedTuple):
    """Arrays by origin, then as in `Forecasts`."""

    origin: Integers
    day: NDArray[np.bool_]
    issued: NDArray[np.bool_]
    reported: NDArray[np.bool_]
    estimated: NDArray[np.bool_]
    actual: Floats
    persistence: Floats
    point: Floats
    provider: Floats
    quantiles: Floats
    ramps: Floats


class ScoreTotals(NamedTuple):
    origins: Integers
    """(slot)."""
    days: Integers
    """(slot)."""
    waiting: Floats
    """(slot, series, column)."""
    waiting_offsets: Floats
    """(slot, group, quantile): `offsets` as they stood at the origin."""
    changes: Floats
    """(group, horizon, bin)."""
    change_counts: Floats
    """(group, horizon, 2): all changes, and those from which `offsets` were last taken."""
    offsets: Floats
    """(group, horizon, quantile): the quantiles of past changes, which give persistence its intervals."""
    sums: Floats
    fates: Integers
    """(series, horizon, entry of `FATES`)."""
    extremes: Floats
    error_counts: Floats


@kernel
def add_block(rules: Rules, tally: ScoreTotals, block: Settled) -> None:
    waiting, scale = tally.waiting, rules.scale
    for row in range(len(block.origin)):
        for horizon in range(len(rules.horizons)):
            steps = rules.horizons[horizon]
            # The slot that this origin takes is the one whose forecast is due now, unless steps were missed.
            slot = rules.ring_starts[horizon] + block.origin[row] // rules.step % steps
            is_due = tally.origins[slot] == block.origin[row] - steps * rules.step
            if tally.origins[slot] >= rules.first_origin:
                _count_fates(tally, slot, horizon, block, row, is_due)
            if is_due:
                _score_slot(rules, tally, slot, horizon, block.actual[row], block.issued[row])
                _refresh_offsets(rules, tally, horizon)
            tally.origins[slot], tally.days[slot] = block.origin[row], block.day[row] and rules.by_shift
            for group in range(len(tally.offsets)):
                for column in range(len(rules.levels)):
                    tally.waiting_offsets[slot, group, column] = tally.offsets[group, horizon, column]
            for series in range(len(scale)):
                kept = waiting[slot, series]
                kept[ISSUED] = block.issued[row, series]
                kept[ORIGIN] = block.actual[row, series] / scale[series]
                kept[LAST] = block.persistence[row, series] / scale[series]
                kept[POINT] = block.point[row, series, horizon] / scale[series]
                kept[PROVIDER] = block.provider[row, series, horizon] / scale[series]
                kept[UP], kept[DOWN] = block.ramps[row, series, horizon, 0], block.ramps[row, series, horizon, 1]
                for column in range(len(rules.levels)):
                    kept[WAITING_HEAD + column] = block.quantiles[row, series, horizon, column] / scale[series]


@kernel_part
def _count_fates(tally: ScoreTotals, slot: int, horizon: int, block: Settled, row: int, is_due: bool) -> None:
    for series in range(len(tally.fates)):
        forecast, fate = tally.waiting[slot, series], SCORED
        if not forecast[ISSUED]:
            continue
        if not (is_due and block.issued[row, series] and block.reported[row, series]):
            fate = NO_OUTCOME
        elif math.isnan(block.actual[row, series]):
            fate = UNTRUSTED
        elif math.isnan(forecast[POINT]):
            fate = LATE
        elif math.isnan(forecast[ORIGIN] + forecast[LAST]):
            fate = NO_ORIGIN
        tally.fates[series, horizon, fate] += 1
        tally.fates[series, horizon, ESTIMATED] += fate == SCORED and block.estimated[row, series]


@kernel_part
def _score_slot(
    rules: Rules, tally: ScoreTotals, slot: int, horizon: int, outcomes: Floats, issued: NDArray[np.bool_]
) -> None:
    day, levels = tally.days[slot], rules.levels
    for series in range(len(outcomes)):
        forecast, group = tally.waiting[slot, series], rules.group[series]
        outcome = outcomes[series] / rules.scale[series]
        change, error = outcome - forecast[LAST], forecast[POINT] - outcome
        if not (issued[series] and forecast[ISSUED]) or math.isnan(change + error + forecast[ORIGIN]):
            continue
        tally.changes[group, horizon, _bin(change)] += 1
        tally.change_counts[group, horizon, 0] += 1
        if tally.origins[slot] < rules.first_origin:
            continue
        band = 0
        for edge in range(rules.level_edges.shape[1]):
            band += forecast[POINT] >= rules.level_edges[group, edge]
        tally.error_counts[group, horizon, band, day, _bin(-error)] += 1
        tally.extremes[series, 0] = min(tally.extremes[series, 0], outcome)
        tally.extremes[series, 1] = max(tally.extremes[series, 1], outcome)

        sums = tally.sums[series, horizon, band, day]
        if rules.forgetting < 1:
            for column in range(len(sums)):
                sums[column] *= rules.forgetting
        sums[PAIRS] += 1
        sums[ERROR] += error
        sums[SQUARED] += error**2
        sums[ABSOLUTE] += abs(forecast[rules.median] - outcome)
        sums[MEAN_ABSOLUTE] += abs(error)
        sums[LAST_SQUARED] += change**2
        sums[LAST_ABSOLUTE] += abs(change)
        if outcome >= rules.mape_floor[group]:
            sums[RELATIVE] += abs(error) / outcome
            sums[RELATIVE_PAIRS] += 1
        if not math.isnan(forecast[PROVIDER]):
            sums[PROVIDER_PAIRS] += 1
            sums[PROVIDER_SQUARED] += (forecast[PROVIDER] - outcome) ** 2
            sums[PROVIDER_ABSOLUTE] += abs(forecast[PROVIDER] - outcome)
            sums[SQUARED_BESIDE_PROVIDER] += error**2
        if not math.isnan(forecast[UP]):
            up, down = outcome - forecast[ORIGIN] > rules.ramp, outcome - forecast[ORIGIN] < -rules.ramp
            sums[RAMP_PAIRS] += 1
            sums[UPS] += up
            sums[DOWNS] += down
            sums[UP_SQUARED] += (forecast[UP] - up) ** 2
            sums[DOWN_SQUARED] += (forecast[DOWN] - down) ** 2
        for column in range(len(levels)):
            at, level, quantile = PLAIN_SUMS + column * QUANTILE_SUMS, levels[column], forecast[WAITING_HEAD + column]
            persistence = forecast[LAST] + tally.waiting_offsets[slot, group, column]
            miss, last_miss = outcome - quantile, outcome - min(max(persistence, 0.0), rules.ceiling[group])
            sums[at + PINBALL] += max(level * miss, (level - 1) * miss)
            sums[at + LAST_PINBALL] += max(level * last_miss, (level - 1) * last_miss)
            sums[at + BELOW] += miss < -TIE
            sums[at + AT_OR_BELOW] += miss <= TIE
            if rules.partners[column] >= 0:
                upper = forecast[WAITING_HEAD + rules.partners[column]]
                sums[at + INSIDE] += miss > TIE and outcome - upper < -TIE
                sums[at + WIDTH] += upper - quantile


@kernel_part
def _refresh_offsets(rules: Rules, tally: ScoreTotals, horizon: int) -> None:
    for group in range(len(tally.offsets)):
        count, used = tally.change_counts[group, horizon, 0], tally.change_counts[group, horizon, 1]
        if count <= used * _REFRESH_GROWTH:
            continue
        tally.change_counts[group, horizon, 1] = count
        passed, index = 0.0, -1
        for column in range(len(rules.levels)):
            while passed < rules.levels[column] * count:
                index += 1
                passed += tally.changes[group, horizon, index]
            tally.offsets[group, horizon, column] = _LINEAR_RANGE * math.sinh((index - _MIDDLE) / _BINS_PER_UNIT)


@kernel_part
def _bin(value: float) -> int:
    position = math.asinh(value / _LINEAR_RANGE) * _BINS_PER_UNIT + _MIDDLE + 0.5
    return int(min(position, BINS - 1)) if position > 0 else 0
