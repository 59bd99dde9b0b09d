import numpy as np
import pytest
from sklearn.linear_model import Ridge

from windcast_online import RecursiveRidge
from windcast_online.learners.ridge import RidgeBank
from windcast_online.learners.stack import Stack


@pytest.mark.parametrize("forgetting", [1.0, 0.95])
def test_equals_the_weighted_batch_solution(forgetting):
    rng = np.random.default_rng(0)
    x = rng.normal(3, 2, (300, 6))
    y = x @ rng.normal(size=6) + rng.normal(1, 1, 300)
    model = RecursiveRidge(6, penalty=7.0, forgetting=forgetting)
    for row, target in zip(x, y, strict=True):
        model.update(row, target)
    expected = Ridge(7.0).fit(x, y, sample_weight=forgetting ** np.arange(300)[::-1])
    assert model.coef == pytest.approx(expected.coef_)
    assert model.intercept == pytest.approx(expected.intercept_)
    assert model.predict(x[0]) == pytest.approx(expected.predict(x[:1])[0])


def test_gated_and_pooled_equals_the_batch_solution_on_hat_products():
    rng = np.random.default_rng(1)
    steps, models, rows, knots = 60, 2, 5, 4
    x, y = rng.normal(size=(steps, models, rows, 3)), rng.normal(size=(steps, models, rows))
    gate = rng.uniform(-0.5, knots - 0.5, y.shape).clip(0, knots - 1)
    weight = rng.choice([0.0, 0.5, 1.0], y.shape)
    bank = RidgeBank(np.array([2, -1, 0]), np.array([2.0, 5.0]), knots=knots)
    for step in range(steps):
        bank.update(x[step], gate[step], y[step], weight[step], 0.97)

    hats = (1 - np.abs(gate[..., None] - np.arange(knots))).clip(0)
    chosen = np.stack([x[..., 2], np.ones(y.shape), x[..., 0]], -1)
    design = (hats[..., None] * chosen[..., None, :]).reshape(*y.shape, -1)
    aged = weight * 0.97 ** np.arange(steps)[::-1, None, None]
    for model, penalty in enumerate([2.0, 5.0]):
        expected = Ridge(penalty, fit_intercept=False)
        expected.fit(design[:, model].reshape(steps * rows, -1), y[:, model].ravel(), aged[:, model].ravel())
        assert bank.predict(x[0], gate[0])[model] == pytest.approx(expected.predict(design[0, model]))


def test_the_stack_starts_at_the_average_and_moves_to_the_better_member():
    rng = np.random.default_rng(2)
    stack = Stack(2, np.array([10.0]))
    assert stack.weights == pytest.approx(np.array([[0.5, 0.5]]))
    for _ in range(400):
        signal = rng.normal(size=(1, 10))
        members = np.stack([signal, rng.normal(size=(1, 10))], -1)
        stack.learner(members, signal + rng.normal(0, 0.3, (1, 10)), np.ones((1, 10)))(0.999)
    assert stack.weights == pytest.approx(np.array([[1.0, 0.0]]), abs=0.03)
    stack.predictor(members, stacked := np.empty((1, 10)))()
    assert stacked == pytest.approx(signal, abs=0.1)
