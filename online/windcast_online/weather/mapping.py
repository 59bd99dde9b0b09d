"""One mapping from the consensus to a mean and quantiles, for every site and lead."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logit, ndtri

from windcast_online.core.arrays import Floats, Ints, Singles
from windcast_online.core.bounds import beyond_bound
from windcast_online.core.compiled import kernel
from windcast_online.core.settings import Layout
from windcast_online.core.state import Stateful
from windcast_online.learners.network import QuantileNetwork
from windcast_online.learners.replay import LONGEST_DAYS, Replay
from windcast_online.learners.ridge import RidgeBank
from windcast_online.weather.hours import CONTEXT, NEVER, Hours
from windcast_online.weather.inputs import MappingInputs
from windcast_online.weather.sources import DISAGREEMENT, VALUE, WIND

_HEAD_LEVELS = np.array([0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99])
_PENALTY, _HALF_LIFE_HOURS = 300.0, 6000.0
_WIDTH, _BATCH, _JITTER = 64, 128, 0.1
_MEMORY, _KEPT_PER_HOUR = 150_000, 24  # rows; a large farm's memory must span the seasons too
_PASSES, _FEWEST_ROWS, _RUN_IN_HOURS = 12, 32, 200
_TYPICAL_SCALE = 0.15
_FADE_HOURS = 4.0
_GOLDEN = 0.6180339887498949
_CONSENSUS, _BASE, _SCALE = range(3)


class WeatherForecast(NamedTuple):
    """By hour, from the origin's own."""

    table: Floats
    """(hour, site, the mean and then each quantile). An hour without weather has the nearest hour's weather."""
    presence: Floats
    """(hour, site): 1 within an hour of any weather, and fading to 0 within half a day beyond."""
    correction: Floats
    """(hour, site): the mean less the consensus."""
    wind: Floats
    """(hour, site): the consensus wind speed, or NaN in an hour without any."""


class WeatherMapping(Stateful):
    """A ridge per site corrects the consensus, and one network corrects the ridges and gives the quantiles.

    Untrained, it gives the consensus with the usual errors of a weather forecast. Each hour is learned from once, as
    it was forecast at one lead. That lead varies from hour to hour, and is one of the inputs.
    """

    _learned = ("_ridge", "_network", "_replay", "_credit", "_rows", "_targets")

    def __init__(self, layout: Layout, hours: Hours) -> None:
        sites, self._top, self._is_power = layout.n_sites, layout.top, layout.is_power
        self._inputs = MappingInputs(layout, hours)
        self._ridge = RidgeBank(self._inputs.of_ridge, np.full(sites, _PENALTY), refit_every=48)
        n_inputs = self._inputs.size - self._inputs.of_network.start + 2
        self._network = QuantileNetwork(n_inputs, sites, _HEAD_LEVELS, 0.55 * logit(_HEAD_LEVELS), _WIDTH)
        self._replay = Replay(min(_MEMORY, sites * 24 * LONGEST_DAYS), np.full(n_inputs, _JITTER), 4)
        self._kept_share = min(_KEPT_PER_HOUR / sites, 1.0)
        self._rows_per_hour, self._credit = max(_PASSES * sites * self._kept_share, _FEWEST_ROWS), 0.0
        batch = (
            np.zeros((_BATCH, n_inputs), np.float32),
            np.zeros(_BATCH, np.int64),
            np.zeros((_BATCH, 4), np.float32),
        )
        self._draw, self._train = self._replay.drawer(*batch), self._network.trainer(*batch)
        # By target hour and site: the inputs; then the consensus, the ridge's forecast and the scale.
        self._rows = np.zeros((hours.ahead, sites, self._inputs.size + 3), np.float32)
        self._targets = np.full(hours.ahead, NEVER)
        self._heads_to_columns = _heads_to_columns(layout.quantile_levels)

    def forecast(self, hour: int, consensus: Floats, *, keep: bool) -> WeatherForecast | None:
        """From the consensus at `Hours.offsets`; None if it has no hour ahead. `keep` it to learn from."""
        if np.isnan(consensus[VALUE, :, CONTEXT + 1 : -CONTEXT]).all():
            return None
        consensus, distance = _without_gaps(consensus)
        inputs = self._inputs.describe(hour, consensus)
        sites, hours, _ = inputs.shape
        first = np.empty((sites, hours, 3))
        _first_guess(consensus, self._ridge.predict(inputs, np.zeros((sites, hours))), self._top, self._is_power, first)
        if keep:
            _keep(inputs, first, distance, hour, self._rows, self._targets)
        heads = self._network.predict(self._network_inputs(inputs, first), np.arange(sites).repeat(hours))
        heads[:, 1:].sort()
        errors = (heads @ self._heads_to_columns).reshape(sites, hours, -1)
        forecast = WeatherForecast(np.empty((hours, sites, errors.shape[2])), *np.empty((3, hours, sites)))
        if not _tabulate(consensus, distance, first, errors, self._top, forecast):
            raise FloatingPointError("the forecast from the weather is not finite")
        return forecast

    def learn(self, hour: int, outcome: Floats) -> None:
        place = hour % len(self._targets)
        if self._targets[place] != hour:
            return
        rows = self._rows[place].astype(np.float64)
        inputs, first = rows[:, None, :-3].copy(), rows[:, None, -3:].copy()
        value, base, scale = rows[:, -3:].T
        weight = np.isfinite(outcome + value).astype(np.float64)
        missed, forgetting = (outcome - value)[:, None], 0.5 ** (1 / _HALF_LIFE_HOURS)
        self._ridge.update(inputs, np.zeros(missed.shape), missed, weight[:, None], forgetting)
        error, size = (outcome - base) / scale, scale / _TYPICAL_SCALE
        beyond = [beyond_bound(value, self._top) for value in outcome.tolist()]
        targets = np.column_stack([error, weight * size**2, error + beyond, weight * size]).astype(np.float32)
        self._replay.adder(self._network_inputs(inputs, first), np.arange(len(rows)), targets, self._kept_share)()
        # A small memory is gone over less, or the network would learn it by heart.
        self._credit += min(self._rows_per_hour, len(self._replay) / _RUN_IN_HOURS) * weight.mean()
        for _ in range(int(self._credit // _BATCH)):
            self._draw()
            self._train()
        self._credit %= _BATCH

    def _network_inputs(self, inputs: Floats, first: Floats) -> Singles:
        """(site × hour, input)."""
        start = self._inputs.of_network.start
        encoded = np.empty((inputs.shape[0] * inputs.shape[1], inputs.shape[2] - start + 2), np.float32)
        _encode(inputs, start, first, encoded)
        return encoded


def _without_gaps(consensus: Floats) -> tuple[Floats, Floats]:
    """Give each hour the nearest weather of its site, and return how many hours away that is.

    A site without any takes the mean of the others, so that it does not disturb its region.
    """
    filled, distance = np.empty(consensus.shape), np.empty(consensus.shape[1:])
    if not _take_nearest(consensus, filled, distance):
        has_any = np.isfinite(distance[:, 0])
        filled[:, ~has_any] = filled[:, has_any].mean(1, keepdims=True)
    return filled, distance


@kernel
def _take_nearest(consensus: Floats, filled: Floats, distance: Floats) -> bool:
    """Of two hours that are equally near, the earlier. Returns whether every site has any."""
    (fields, sites, hours), every_site = consensus.shape, True
    for site in range(sites):
        before, after = -1, -1
        for hour in range(hours):
            while after < hour or (after < hours and not math.isfinite(consensus[VALUE, site, after])):
                after += 1
            before = hour if after == hour else before
            nearest = before if before >= 0 and (after == hours or hour - before <= after - hour) else after
            every_site &= nearest < hours
            distance[site, hour] = abs(nearest - hour) if nearest < hours else math.inf
            for field in range(fields):
                filled[field, site, hour] = consensus[field, site, min(nearest, hours - 1)]
    return every_site


@kernel
def _first_guess(consensus: Floats, correction: Floats, top: float, is_power: bool, first: Floats) -> None:
    """Fill (site, hour ahead, 3) with the consensus, the ridge's forecast, and the scale of that one's error."""
    for site in range(first.shape[0]):
        for hour in range(first.shape[1]):
            value, disagreement = consensus[VALUE, site, CONTEXT + hour], consensus[DISAGREEMENT, site, CONTEXT + hour]
            base = min(max(value + correction[site, hour], 0.0), top)
            usual = 0.05**2 + 0.16 * base * (1 - base) if is_power else (0.05 + 0.15 * base) ** 2
            own = first[site, hour]
            own[_CONSENSUS], own[_BASE], own[_SCALE] = value, base, math.sqrt(usual + disagreement**2)


@kernel
def _encode(inputs: Floats, start: int, first: Floats, encoded: Singles) -> None:
    """The network reads the inputs from `start`, the ridge's forecast, and its correction. All are within ±4."""
    for site in range(inputs.shape[0]):
        for hour in range(inputs.shape[1]):
            row, own = encoded[site * inputs.shape[1] + hour], first[site, hour]
            for j, value in enumerate(inputs[site, hour, start:]):
                row[j] = value
            row[-2], row[-1] = 3 * own[_BASE] - 1, 8 * (own[_BASE] - own[_CONSENSUS])
            for j in range(len(row)):
                row[j] = min(max(row[j], -4.0), 4.0)


@kernel
def _keep(inputs: Floats, first: Floats, distance: Floats, hour: int, rows: Singles, targets: Ints) -> None:
    """Keep each target hour's rows at the first lead with weather that is within the lead drawn for it."""
    sites, _, size = inputs.shape
    for lead in range(1, len(targets) + 1):
        place, drawn = (hour + lead) % len(targets), 1 + int((hour + lead) * _GOLDEN % 1 * len(targets))
        has_weather = False
        for site in range(sites):
            has_weather |= distance[site, CONTEXT + lead] == 0
        if lead <= drawn and targets[place] != hour + lead and has_weather:
            targets[place] = hour + lead
            for site in range(sites):
                for j in range(rows.shape[2]):
                    rows[place, site, j] = inputs[site, lead, j] if j < size else first[site, lead, j - size]
                if distance[site, CONTEXT + lead] > 0:
                    rows[place, site, size + _CONSENSUS] = math.nan


@kernel
def _tabulate(
    consensus: Floats, distance: Floats, first: Floats, errors: Floats, top: float, out: WeatherForecast
) -> bool:
    """`errors` are the network's, by (site, hour, column) and in scales. Returns whether all is finite."""
    total = 0.0
    for site in range(errors.shape[0]):
        for hour in range(errors.shape[1]):
            own, away = first[site, hour], distance[site, CONTEXT + hour]
            for j in range(errors.shape[2]):
                value = own[_BASE] + own[_SCALE] * errors[site, hour, j]
                out.table[hour, site, j], total = min(max(value, 0.0), top), total + value
            out.presence[hour, site] = math.exp(-((min(max(away - 1, 0.0), 10 * _FADE_HOURS) / _FADE_HOURS) ** 2))
            out.correction[hour, site] = out.table[hour, site, 0] - own[_CONSENSUS]
            out.wind[hour, site] = consensus[WIND, site, CONTEXT + hour] if away <= 1 else math.nan
    return math.isfinite(total)


def _heads_to_columns(levels: Floats) -> Floats:
    """The mean passes through. Quantiles are linear in the normal score, between the heads and beyond them."""
    known, wanted = ndtri(_HEAD_LEVELS), ndtri(levels)
    upper = np.searchsorted(known, wanted).clip(1, len(known) - 1)
    share, columns = (wanted - known[upper - 1]) / (known[upper] - known[upper - 1]), 1 + np.arange(len(levels))
    matrix = np.zeros((1 + len(known), 1 + len(levels)))
    matrix[0, 0], matrix[upper, columns], matrix[upper + 1, columns] = 1.0, 1 - share, share
    return matrix
