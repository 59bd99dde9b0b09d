"""One mapping from the consensus to a mean and quantiles, for every site and lead."""

from typing import NamedTuple

import numpy as np
from scipy.special import logit, ndtri

from windcast_online.core.arrays import Floats
from windcast_online.core.bounds import beyond_bound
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


class WeatherForecast(NamedTuple):
    """By hour, from the origin's own."""

    table: Floats
    """(hour, site, the mean and then each quantile). An hour without weather has the nearest hour's weather."""
    presence: Floats
    """(hour, site, 1): 1 within an hour of any weather, and fading to 0 within half a day beyond."""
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
        consensus, distance = _fill_gaps(consensus)
        distance = distance[:, CONTEXT:-CONTEXT]
        value, disagreement = consensus[[VALUE, DISAGREEMENT], :, CONTEXT:-CONTEXT]
        wind = np.where(distance <= 1, consensus[WIND, :, CONTEXT:-CONTEXT], np.nan)
        inputs = self._inputs.describe(hour, consensus)
        base = np.clip(value + self._ridge.predict(inputs, np.zeros(value.shape)), 0.0, self._top)
        usual = 0.05**2 + 0.16 * base * (1 - base) if self._is_power else (0.05 + 0.15 * base) ** 2
        scale = np.sqrt(usual + disagreement**2)
        if keep:
            self._keep(hour, inputs, np.stack([np.where(distance == 0, value, np.nan), base, scale], -1))
        sites = np.arange(len(value)).repeat(value.shape[1])
        heads = self._network.predict(self._network_inputs(inputs, value, base), sites)
        heads[:, 1:].sort()
        table = base[..., None] + scale[..., None] * (heads @ self._heads_to_columns).reshape(*base.shape, -1)
        presence = np.exp(-((np.clip(distance - 1, 0, 10 * _FADE_HOURS) / _FADE_HOURS) ** 2))
        if not np.isfinite(table).all():
            raise FloatingPointError("the forecast from the weather is not finite")
        table = np.ascontiguousarray(table.swapaxes(0, 1).clip(0.0, self._top))
        return WeatherForecast(table, presence.T[..., None].copy(), table[..., 0] - value.T, wind.T.copy())

    def learn(self, hour: int, outcome: Floats) -> None:
        place = hour % len(self._targets)
        if self._targets[place] != hour:
            return
        rows = self._rows[place].astype(np.float64)
        inputs, (value, base, scale) = rows[:, :-3].copy(), rows[:, -3:].T
        weight = np.isfinite(outcome + value).astype(np.float64)
        missed, forgetting = (outcome - value)[:, None], 0.5 ** (1 / _HALF_LIFE_HOURS)
        self._ridge.update(inputs[:, None], np.zeros(missed.shape), missed, weight[:, None], forgetting)
        error, size = (outcome - base) / scale, scale / _TYPICAL_SCALE
        beyond = [beyond_bound(value, self._top) for value in outcome.tolist()]
        targets = np.column_stack([error, weight * size**2, error + beyond, weight * size]).astype(np.float32)
        self._replay.adder(self._network_inputs(inputs, value, base), np.arange(len(rows)), targets, self._kept_share)()
        # A small memory is gone over less, or the network would learn it by heart.
        self._credit += min(self._rows_per_hour, len(self._replay) / _RUN_IN_HOURS) * weight.mean()
        for _ in range(int(self._credit // _BATCH)):
            self._draw()
            self._train()
        self._credit %= _BATCH

    def _network_inputs(self, inputs: Floats, value: Floats, base: Floats) -> np.typing.NDArray[np.float32]:
        columns = inputs[..., self._inputs.of_network], (3 * base - 1)[..., None], 8 * (base - value)[..., None]
        return np.concatenate(columns, -1, dtype=np.float32).reshape(value.size, -1).clip(-4, 4)

    def _keep(self, hour: int, inputs: Floats, forecasts: Floats) -> None:
        """Keep each target hour's rows at the first lead with weather that is within the lead drawn for it."""
        leads = np.arange(1, len(self._targets) + 1)
        targets = hour + leads
        places, drawn = targets % len(leads), 1 + (targets * _GOLDEN % 1 * len(leads)).astype(np.int64)
        is_due = (leads <= drawn) & (self._targets[places] != targets) & np.isfinite(forecasts[:, 1:, 0]).any(0)
        rows = np.concatenate([inputs[:, leads[is_due]], forecasts[:, leads[is_due]]], -1)
        self._rows[places[is_due]], self._targets[places[is_due]] = rows.swapaxes(0, 1), targets[is_due]


def _fill_gaps(consensus: Floats) -> tuple[Floats, Floats]:
    """Give each hour the nearest weather of its site, and return how many hours away that is.

    A site without any takes the mean of the others, so that it does not disturb its region.
    """
    is_known = np.isfinite(consensus[VALUE])
    if is_known.all():
        return consensus, np.zeros(is_known.shape)
    hours = np.arange(is_known.shape[1], dtype=np.float64)
    before = np.maximum.accumulate(np.where(is_known, hours, -np.inf), 1)
    after = np.minimum.accumulate(np.where(is_known, hours, np.inf)[:, ::-1], 1)[:, ::-1]
    nearest = np.where(hours - before <= after - hours, before, after)
    filled = np.take_along_axis(consensus, nearest.clip(0, hours[-1]).astype(np.int64)[None], 2)
    has_any = is_known.any(1)
    filled[:, ~has_any] = filled[:, has_any].mean(1, keepdims=True)
    return filled, np.abs(nearest - hours)


def _heads_to_columns(levels: Floats) -> Floats:
    """The mean passes through. Quantiles are linear in the normal score, between the heads and beyond them."""
    known, wanted = ndtri(_HEAD_LEVELS), ndtri(levels)
    upper = np.searchsorted(known, wanted).clip(1, len(known) - 1)
    share, columns = (wanted - known[upper - 1]) / (known[upper] - known[upper - 1]), 1 + np.arange(len(levels))
    matrix = np.zeros((1 + len(known), 1 + len(levels)))
    matrix[0, 0], matrix[upper, columns], matrix[upper + 1, columns] = 1.0, 1 - share, share
    return matrix
