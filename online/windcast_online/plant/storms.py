"""The share of its power that a storm takes from each site, learned from every strong wind.

Each site weighs hypotheses of three numbers: the wind v₀ at which it cuts out, how much further the wind must drop
before it restarts, and how much of the site can stop at all. Under one, a running site loses depth × Φ((v − v₀) / σ).
A site that rides through moves v₀ beyond any wind, and a whole region learns a small depth.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from windcast_online.core.arrays import Bools, Floats
from windcast_online.core.binding import bind
from windcast_online.core.compiled import kernel, kernel_part
from windcast_online.core.context import Rolling
from windcast_online.core.settings import Layout
from windcast_online.plant.episodes import CUT_OUT, KIND, SHARE

_SLOWEST = -14.0
_SPEEDS = np.arange(_SLOWEST, 20.1)  # in m/s above the stated cut-out
_THRESHOLDS = np.append(np.arange(-8, 12.1), 99.0)
_USUAL_THRESHOLD, _THRESHOLD_SPREAD = -1.5, 1.5  # Gusts stop a turbine before the mean wind reaches its cut-out.
_ELSEWHERE, _NEVER = 0.06, 0.05  # the prior chances of any other threshold, and of none
_DROPS, _DEPTHS = {1.5: 0.2, 3.5: 0.45, 5.5: 0.35}, {1.0: 0.96, 0.6: 0.02, 0.3: 0.02}
_MEASURED_SPREAD, _FORECAST_SPREAD = 1.3, 3.0  # σ, where v is from an anemometer and from a weather forecast
_SURPRISE = 0.01  # the chance of a step that no hypothesis explains
_EVIDENCE_PER_HOUR, _OF_OTHER_SITES, _LEAST_EVIDENCE = 0.7, 0.7, -12.0
_PLAUSIBLE, _PLAUSIBLE_UNSEEN, _GUST = 0.01, 0.05, 1.0
_WORTH_LEARNING = -9.0
_WHOLE = 0.9  # of the power: a step that lost more stood still
_PRIOR_DEPTHS = 2.0, 0.5, 0.25  # sums of the losses in whole stops, of the others, and of their squares
RUNS, IS_OUT = range(2)


def _hypotheses() -> tuple[Floats, Floats]:
    """The log prior, and the loss by (measured or forecast wind, hypothesis, `RUNS` or `IS_OUT`, speed)."""
    chances = np.exp(-(((_THRESHOLDS - _USUAL_THRESHOLD) / _THRESHOLD_SPREAD) ** 2) / 2)
    chances = (1 - _ELSEWHERE - _NEVER) * chances / chances.sum() + _ELSEWHERE / (len(chances) - 1)
    chances[-1] = _NEVER
    prior = np.einsum("i,j,k->ijk", chances, [*_DROPS.values()], [*_DEPTHS.values()]).ravel()
    threshold, drop, depth = (
        one.reshape(-1, 1, 1) for one in np.meshgrid(_THRESHOLDS, [*_DROPS], [*_DEPTHS], indexing="ij")
    )
    beyond = _SPEEDS - threshold + drop * np.array([[0.0], [1.0]])
    return np.log(prior), np.stack([depth * ndtr(beyond / spread) for spread in (_MEASURED_SPREAD, _FORECAST_SPREAD)])


_LOG_PRIOR, _LOSSES = _hypotheses()


class StormSigns(NamedTuple):
    """By site, in the latest step."""

    may_cut_out: Bools
    stays_out: Floats
    """The chance that this wind keeps a site stopped that it has cut out."""
    lost: Floats
    """The share that the storm took, or NaN if the site could not show that. Whoever finds the states fills it."""


class Storms(Rolling):
    _learned = ("_evidence", "losses", "depths", "_recent")
    _context = ("_recent",)

    def __init__(self, layout: Layout, cut_outs: Floats, speed: Floats, forecast: Floats, episodes: Floats) -> None:
        """`speed` and `forecast` are each site's wind in the step, and `episodes` the inferred ones."""
        sites, self.cut_outs = layout.n_sites, cut_outs
        self._weight = _EVIDENCE_PER_HOUR * math.sqrt(layout.step_seconds / 3600)
        self._evidence = np.zeros((sites, len(_LOG_PRIOR)))
        self.losses = np.zeros((sites, 2, len(_SPEEDS)))
        """(site, `RUNS` or `IS_OUT`, speed): the expected loss."""
        self.depths = np.tile(_PRIOR_DEPTHS, (sites, 1))
        self._recent = np.full(sites, _SLOWEST)  # the wind of the step before
        self._wind, self._was_out, self._is_measured = np.zeros(sites), np.zeros(sites), np.zeros(sites, np.bool_)
        self.signs = StormSigns(np.zeros(sites, np.bool_), np.zeros(sites), np.zeros(sites))
        noted = self._wind, self._was_out, self._is_measured, self._recent
        self.update = bind(_judge_wind, speed, forecast, cut_outs, self.losses, episodes, noted, self.signs)
        """Fills the first two `signs`, and returns whether the wind is strong enough to learn from."""
        self._weigh()

    def learn(self) -> None:
        lost = self.signs.lost
        sites = np.flatnonzero(np.isfinite(lost) & (self._wind > _WORTH_LEARNING))
        if not len(sites):
            return
        position = np.minimum(self._wind[sites] - _SLOWEST, len(_SPEEDS) - 1.001)
        lower, table = position.astype(np.int64), 1 - self._is_measured[sites]
        below, above = _LOSSES[table, :, :, lower], _LOSSES[table, :, :, lower + 1]
        by_state = below + (position - lower)[:, None, None] * (above - below)
        was_out, seen = self._was_out[sites, None], lost[sites, None]
        loss = (1 - was_out) * by_state[..., RUNS] + was_out * by_state[..., IS_OUT]
        loss = loss.clip(_SURPRISE, 1 - _SURPRISE)
        evidence = self._evidence[sites] + self._weight * (seen * np.log(loss) + (1 - seen) * np.log1p(-loss))
        self._evidence[sites] = np.maximum(evidence - evidence.max(1, keepdims=True), _LEAST_EVIDENCE)
        partly = seen * (seen < _WHOLE)
        self.depths[sites] += self._weight * np.hstack([seen - partly, partly, partly**2])
        self._weigh()

    def _weigh(self) -> None:
        """The other sites saw the same storms, so together they count as one."""
        evidence = self._evidence
        others = (evidence.sum(0) - evidence) / max(len(evidence) - 1, 1)
        belief = np.exp(_LOG_PRIOR + evidence + _OF_OTHER_SITES * others)
        self.losses[...] = np.tensordot(belief / belief.sum(1, keepdims=True), _LOSSES[0], 1)


@kernel
def _judge_wind(
    speed: Floats,
    forecast: Floats,
    cut_outs: Floats,
    losses: Floats,
    episodes: Floats,
    noted: tuple[Floats, Floats, Bools, Floats],
    signs: StormSigns,
) -> bool:
    wind, was_out, is_measured, recent = noted
    is_strong = False
    for site in range(len(speed)):
        is_measured[site] = math.isfinite(speed[site])
        wind[site] = (speed[site] if is_measured[site] else forecast[site]) - cut_outs[site]
        was_out[site] = share_out(episodes[site])
        latest = recent[site] if math.isnan(wind[site]) else wind[site]
        highest, recent[site] = max(latest, recent[site]), _SLOWEST if math.isnan(wind[site]) else latest
        least = _PLAUSIBLE if is_measured[site] else _PLAUSIBLE_UNSEEN
        signs.may_cut_out[site] = loss_at(losses[site, RUNS], highest + _GUST) > least
        stays = loss_at(losses[site, IS_OUT], latest if is_measured[site] else latest + _FORECAST_SPREAD)
        signs.stays_out[site] = stays / max(losses[site, IS_OUT, -1], _SURPRISE)
        is_strong |= wind[site] > _WORTH_LEARNING
    return is_strong


@kernel_part
def share_out(episode: Floats) -> float:
    """How much of a site stands in a storm."""
    return float(1 - episode[SHARE]) if episode[KIND] == CUT_OUT else 0.0


@kernel_part
def loss_at(losses: Floats, above_cut_out: float) -> float:
    position = min(max(above_cut_out - _SLOWEST, 0.0), len(_SPEEDS) - 1.001)
    lower = int(position)
    return float(losses[lower] + (position - lower) * (losses[lower + 1] - losses[lower]))
