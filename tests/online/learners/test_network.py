import numpy as np
import pytest
from scipy import stats

from windcast_online.learners.network import QuantileNetwork
from windcast_online.learners.replay import Replay

LEVELS = np.array([0.1, 0.5, 0.9])


def test_learns_the_known_mean_and_quantiles_of_each_site():
    rng = np.random.default_rng(0)
    network = QuantileNetwork(2, 2, LEVELS, np.zeros(3), 32)

    def truth(x, sites):
        return np.abs(x[:, 0]) + sites, 0.6 + 0.3 * x[:, 1]

    x, sites, targets = np.zeros((64, 2), np.float32), np.zeros(64, np.int64), np.zeros((64, 4), np.float32)
    train = network.trainer(x, sites, targets)
    for _ in range(3000):
        x[:], sites[:] = rng.uniform(-1, 1, (64, 2)), rng.integers(0, 2, 64)
        y = rng.normal(*truth(x, sites))
        targets[:] = np.column_stack([y, np.ones(64), y, np.ones(64)])
        train()
    mean, deviation = truth(x, sites)
    expected = np.column_stack([mean, stats.norm.ppf(LEVELS, mean[:, None], deviation[:, None])])
    assert np.abs(network.predict(x, sites) - expected).mean() < 0.06


def test_the_replay_is_bounded_skips_weightless_rows_and_fades_the_old():
    replay = Replay(500, np.zeros(1), 2)
    for age in range(2000):
        targets = np.array([[age, 1], [-1, 0]], np.float32)
        replay.adder(np.full((2, 1), 0.5, np.float32), np.array([3, 4]), targets, 1.0)()
    inputs, sites, targets = np.zeros((4000, 1), np.float32), np.zeros(4000, np.int64), np.zeros((4000, 2), np.float32)
    replay.drawer(inputs, sites, targets)()
    assert len(replay) == 500
    assert set(inputs.ravel()) == {0.5}
    assert set(sites) == {3}
    # Random replacement leaves ages that are exponential, with the capacity as their mean.
    assert np.mean(targets[:, 0] < 1500) == pytest.approx(np.exp(-1), abs=0.06)
