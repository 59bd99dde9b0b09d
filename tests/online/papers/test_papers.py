"""The papers' methods that need no PyTorch, each against an independent solution or a planted effect."""

import numpy as np
import pytest
from scipy.optimize import nnls
from scipy.signal import lfilter
from scipy.stats import norm
from sklearn.linear_model import Lasso, LassoCV, Ridge
from sklearn.svm import LinearSVR

from tests.support import winds
from tests.support.fits import expert_and_window, fit_first, layout_of, skill
from windcast_online import SIGNALS, Graph
from windcast_online.core.presets import PRESETS
from windcast_online.core.signals import HUMIDITY, SPEED, TEMPERATURE
from windcast_online.learners.normal_table import NormalTable
from windcast_online.papers.alhajj import fit_svr
from windcast_online.papers.batch.tape import TARGET, Window
from windcast_online.papers.cross_validation import cross_validated
from windcast_online.papers.stacks import DailyRidge
from windcast_online.papers.zhang import START, BatchDictionary


def standard(columns):
    return (columns - columns.mean(0)) / columns.std(0)


def sparse_problem():
    rng = np.random.default_rng(0)
    x = standard(rng.normal(size=(400, 60)) + rng.normal(size=(400, 1)))
    return x, standard(x[:, [3, 7]] - 0.5 * x[:, [10, 20]] + rng.normal(size=(400, 2)) * [0.3, 2.0])


@pytest.mark.parametrize("lasso", [True, False])
def test_the_batch_fit_equals_scikit_learns_at_its_penalty(lasso):
    x, y = sparse_problem()
    coef, penalties = cross_validated(x, y, lasso)
    assert penalties[0] < penalties[1]
    for own, penalty, target in zip(coef, penalties, y.T, strict=True):
        peer = Lasso(penalty, tol=1e-10) if lasso else Ridge(penalty * len(x))
        np.testing.assert_allclose(own, peer.fit(x, target).coef_, atol=3e-3)


def test_cross_validation_chooses_scikit_learns_penalty():
    x, y = sparse_problem()
    peers = [LassoCV(alphas=0.7 ** np.arange(18), cv=5, fit_intercept=False).fit(x, one).alpha_ for one in y.T]
    np.testing.assert_allclose(cross_validated(x, y, True)[1], peers)


def test_changes_are_not_taken_across_a_gap_or_from_a_rejected_reading():
    values = np.array([1.0, 2.0, 4.0, np.nan, 16.0], np.float32)[:, None, None].repeat(2, 2)
    changes = Window(np.array([0, 1, 3, 4, 5]), values).changes(np.array([1, 2]))[:, 0]
    np.testing.assert_array_equal(changes.T, [[1, np.nan, np.nan, np.nan, np.nan], [np.nan, 2, 12, np.nan, np.nan]])


def test_lv_finds_the_leading_site_and_the_weather_in_spite_of_missing_targets():
    readings = winds.readings(1500, 2, lead=1) / winds.CAPACITY
    forecast = readings[..., 0] + np.random.default_rng(0).normal(0, 0.03, readings.shape[:2])
    skills = []
    for outlook in (None, forecast):
        expert, window = expert_and_window("lv", readings, outlook=outlook)
        window.values[:1200:20, 1, TARGET] = np.nan
        weights = fit_first(expert, window, 1200)
        assert (weights["0.coef"] != 0).mean() < 0.15
        skills.append(skill(expert, window, weights, 1200)[:, 0])
    assert skills[0][1] < 0.85 < skills[0][0]
    assert skills[1][0] < 0.6


def test_the_support_vector_fit_equals_scikit_learns():
    rng = np.random.default_rng(0)
    x = rng.normal(0, 0.3, (1000, 10))
    y = x @ rng.normal(size=10) + rng.standard_t(2, 1000) * 0.3
    peer = LinearSVR(epsilon=0.1, fit_intercept=False, tol=1e-6, max_iter=100_000, random_state=0).fit(x, y)
    np.testing.assert_allclose(fit_svr(x, y, rng), peer.coef_, atol=0.02)


@pytest.mark.parametrize("selection", ["univariate", "recursive", "none"])
def test_alhajj_learns_what_day_and_night_do_differently(selection):
    rng = np.random.default_rng(0)
    readings, days = np.full((3000, 1, len(SIGNALS)), np.nan), np.arange(3000) // 72 % 2 == 0
    readings[:, 0, 2:7] = rng.normal([180, 10, 1000, 70, 100], [60, 2, 5, 5, 20], (3000, 5))
    push = (readings[:, 0, TEMPERATURE] - 10) * np.where(days, 1, -1) + (readings[:, 0, HUMIDITY] - 70) / 20
    readings[:, 0, SPEED] = 9 + lfilter([0, 0.4], [1, -0.8], push)
    skills = {}
    for shifts in (True, False):
        keys = {"shifts": shifts, "svr_selection": selection}
        expert, window = expert_and_window("alhajj", readings, power=False, days=days, **keys)
        weights = fit_first(expert, window, 2700)
        assert (weights["0.0.factor"] != 0).sum() == (8 if selection == "none" else 5)
        skills[shifts] = skill(expert, window, weights, 2700).item()
    assert skills[True] < 0.5 and skills[False] > 0.9


def test_the_batch_dictionary_fills_a_hidden_site_as_the_true_atoms_would():
    rng = np.random.default_rng(0)
    atoms = rng.uniform(size=(8, 2)) ** 2
    whole = rng.uniform(size=(300, 2)) @ atoms.T
    model = BatchDictionary(8, 4, l1=1e-3, l2=1e-3)
    model.fit(np.where(rng.random(whole.shape) < 0.2, np.nan, whole)[:250])
    assert (model.atoms >= 0).all() and (np.linalg.norm(model.atoms, axis=0) < 1 + 1e-9).all()
    errors = [model.reconstruct([np.nan, *row[1:]])[0] - atoms[0] @ nnls(atoms[1:], row[1:])[0] for row in whole[250:]]
    assert np.abs(errors).mean() < 0.1 * whole[:, 0].std()


def test_the_laplacian_draws_linked_sites_together():
    vectors, gaps = np.random.default_rng(0).uniform(size=(100, 1)) * [1.0, 0.4], []
    for smoothing in (0.0, 1.0):
        model = BatchDictionary(2, 2, smoothing=smoothing, links=1)
        model.set_graph(Graph(np.array([[1], [0]]), np.ones((2, 1))))
        model.fit(vectors)
        gaps.append(np.ptp(model.reconstruct([1.0, 0.4])))
    assert gaps[1] < 0.2 < 0.55 < gaps[0]


def test_zhang_is_persistence_until_its_batch_start_and_resumes_across_it():
    readings = winds.readings(START + 100)
    model, restored = (winds.forecaster(horizons=[1], **PRESETS["zhang"]) for _ in range(2))
    early = winds.run(model, readings[:START])
    np.testing.assert_allclose(winds.field(early, "point")[:, :3, 0], readings[:START, :, 0])
    restored.set_state(model.get_state())
    points, again = (winds.field(winds.run(one, readings[START:], START), "point") for one in (model, restored))
    np.testing.assert_array_equal(points, again)
    outcomes = readings[START + 1 :, :, 0]
    assert np.abs(points[:-1, :3, 0] - outcomes).mean() < 0.6 * np.abs(outcomes - outcomes.mean()).mean()
    assert not np.allclose(points[:, :3, 0], readings[START:, :, 0])


def test_the_daily_ridge_follows_the_last_ten_days_and_changes_once_a_day():
    rng, stack, history = np.random.default_rng(0), DailyRidge(layout_of(4), 3), []
    for step in range(144 * 13):
        members, true = rng.normal(size=(2, 4, 3)), [1.0, 0.0, 0.0] if step < 144 * 3 else [0.0, 0.7, 0.3]
        stack.update(members, members @ true + rng.normal(0, 0.1, (2, 4)), np.ones((2, 4)), 1.0)
        history.append(stack.weights.tobytes())
    np.testing.assert_allclose(stack.weights, [true] * 2, atol=0.01)
    assert len(set(history)) == 1 + 13


def test_the_normal_table_is_the_normal_of_the_errors_moments():
    errors, levels = np.random.default_rng(0).exponential(size=3000), [0.05, 0.5, 0.9]
    table = NormalTable(2, levels, window=2000)
    table.update(np.ones(3000, int), errors)
    expected = norm.ppf(levels, errors[1000:].mean(), errors[1000:].std())
    np.testing.assert_allclose(table.quantiles, [np.zeros(3), expected], atol=0.01)


@pytest.mark.parametrize("shifts", [True, False])
def test_intervals_tell_a_gusty_day_from_a_calm_night_only_with_shifts(shifts):
    rng, widths = np.random.default_rng(0), {}
    model = winds.forecaster(power=False, horizons=[1], **PRESETS["alhajj"] | {"experts": ("ridge",), "shifts": shifts})
    for step in range(600):
        day = step // 50 % 2 == 1
        quantiles = model.step(step * 600, rng.normal(8, 1.0 if day else 0.2, 3), day=day).quantiles
        widths[day] = np.ptp(quantiles[0, 0])
    assert widths[True] / widths[False] > 2 if shifts else widths[True] / widths[False] < 1.3
