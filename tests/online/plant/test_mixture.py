"""The mixture against Monte Carlo, and the durations against a known survival."""

import numpy as np
import pytest
from scipy.stats import norm

from windcast_online.plant import episodes
from windcast_online.plant.causes import Causes, add_dense
from windcast_online.plant.mixture import Grid, Mixed, Spread, Workspace, mix

LEVELS = np.array([0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99])
SITES, DRAWS, FREE = 3, 200_000, (0, 1, 1, np.inf)
CASES = {
    "a fault": ([FREE] * 3, [0.8, 0, 0]),
    "three faults": ([FREE] * 3, [0.3, 0.3, 0.3]),
    "a storm": ([(0.3, 0, 1, np.inf)] * 3, [0, 0, 0]),
    "a limit that may end": ([(0.6, 1, 0.45, np.inf), FREE, FREE], [0, 0, 0]),
    "ice and a fault": ([(0.7, 0.3, 1, np.inf), (0.4, 0.5, 1, np.inf), FREE], [0, 0, 0.2]),
    "a rule on the wind": ([(0.8, 0, 1, 0.455)] * 3, [0, 0, 0]),
}


@pytest.mark.parametrize("case", CASES)
def test_sites_and_their_sum_are_distributed_as_drawn(case):
    listed, faults = map(np.array, CASES[case])
    grid, rows = Grid.of(LEVELS), SITES + 1
    possible = Spread(np.full((1, rows), 0.5), np.tile(norm.ppf(LEVELS, 0.5, 0.1), (1, rows, 1)))
    causes, out = Causes.none(1, SITES), Mixed(*(np.zeros(like.shape) for like in (*possible, *[possible.mean] * 2)))
    add_dense(causes, listed.T[:, None].copy())
    causes.fault[0] = faults
    shares = np.full((1, SITES), 1 / SITES)
    mix(possible, causes, shares, np.ones(rows, bool), grid, Workspace.of(SITES, rows, grid), out)

    rng, (chance, kept, top, below) = np.random.default_rng(0), listed.T
    wind = rng.normal(0.5, 0.1, (DRAWS, 1))
    power = np.where((rng.random((DRAWS, 1)) < chance) & (wind < below), np.minimum(kept * wind, top), wind)
    power *= rng.random((DRAWS, SITES)) >= faults
    stands = (power == 0).mean(0)
    power = np.column_stack([power, power.mean(1)])
    assert out.mean[0] == pytest.approx(power.mean(0), abs=0.015)
    assert out.stop_chance[0] == pytest.approx([*stands, stands.mean()], abs=0.045)
    slack = np.array([[0.005]] * SITES + [[0.03]])  # In a sum, a fault takes the site's mean share whatever else holds.
    under, up_to = (
        (power[..., None] < out.quantiles[0] - slack).mean(0),
        (power[..., None] <= out.quantiles[0] + slack).mean(0),
    )
    assert (under - 0.025 <= LEVELS).all() and (up_to + 0.025 >= LEVELS).all()


@pytest.mark.parametrize("mean_hours", [1.0, 30.0])
def test_durations_are_learned_from_the_prior(mean_hours):
    durations, episode, hours = episodes.prior_durations(), episodes.no_episodes(1)[0, 0], 0.25
    young = np.array([episodes.STOP, 0, 1, 1.0, 0, 1])
    assert episodes.lasts(durations, young, mean_hours) == pytest.approx((1.3 / (1.3 + mean_hours)) ** 0.6, abs=0.01)
    for length in -mean_hours * np.log(np.random.default_rng(0).permutation(np.linspace(0.005, 0.995, 100))):
        episodes.follow(episode, durations, episodes.STOP, hours, 1.0)
        while episode[episodes.AGE] < length:
            episodes.follow(episode, durations, episodes.STOP, max(hours, episode[episodes.AGE] / 8), 1.0)
        episodes.follow(episode, durations, episodes.NONE, hours, 1.0)
    assert episodes.lasts(durations, young, mean_hours) == pytest.approx(np.exp(-1), abs=0.1)
