import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import norm

from tests.support.forecast_winds import HOUR, MARGIN, POWERS, SITES, forecast_wind
from tests.support.winds import CAPACITY, SPEED
from windcast_online import SOURCE_SIGNALS, Settings
from windcast_online.core.settings import Layout
from windcast_online.farm.as_published import PublishedRanges
from windcast_online.weather.blend import Blend
from windcast_online.weather.climate import Climate
from windcast_online.weather.hours import CONTEXT, Hours
from windcast_online.weather.leads import MOST_ANCHORS, Leads
from windcast_online.weather.sources import VALUE, Sources
from windcast_online.weather.weights import minimum_variance_weights

LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
GOOD = forecast_wind(2)


def layout(sites=SITES, step=HOUR, horizons=(1,), **settings):
    names, units = tuple(map(str, range(sites))), np.full(sites, CAPACITY)
    return Layout(names, units, True, step, np.array(horizons), LEVELS, None, Settings(**settings))


def consensus_errors(winds_at, steps=900):
    """(step, site): of the consensus an hour ahead. Also the sources."""
    hours, errors = Hours(HOUR, 1), []
    sources = Sources(layout(), hours)
    for step in range(steps):
        weather = {}
        for name, wind in winds_at(step).items():
            weather[name] = np.full((len(SOURCE_SIGNALS), SITES, len(hours.offsets)), np.nan)
            weather[name][SPEED] = wind[:, MARGIN + step + hours.offsets]
        consensus = sources.learn(step, weather, POWERS[step] / CAPACITY)
        errors.append(consensus[VALUE, :, CONTEXT + 1] - POWERS[step + 1] / CAPACITY)
    return np.array(errors), sources


def size(errors):
    return np.sqrt(np.mean(errors**2))


@pytest.fixture(scope="module")
def alone():
    return consensus_errors(lambda step: {"good": GOOD})[0]


@pytest.mark.parametrize("seed", range(5))
def test_weights_are_those_of_a_general_optimiser(seed):
    rng = np.random.default_rng(seed)
    errors = rng.normal(size=(3, 200)) * rng.uniform(0.2, 2, (3, 1)) + rng.normal(size=200) * rng.uniform(0, 2, (3, 1))
    products = errors @ errors.T / 200
    adds_up = {"type": "eq", "fun": lambda w: w.sum() - 1}
    best = minimize(lambda w: w @ products @ w, np.ones(3) / 3, bounds=[(0, 1)] * 3, constraints=adds_up, tol=1e-12)
    assert minimum_variance_weights(products) == pytest.approx(best.x, abs=1e-4)


@pytest.mark.parametrize("bad", [np.random.default_rng(0).uniform(0, 20, GOOD.shape), 0 * GOOD + 8, 3.6 * GOOD])
def test_a_bad_source_that_joins_costs_little(alone, bad):
    errors, _ = consensus_errors(lambda step: {"good": GOOD} | ({"bad": bad} if step >= 300 else {}))
    assert size(errors[300:]) < 1.02 * size(alone[300:])


def test_an_independent_source_gains_and_may_go_bad_or_leave(alone):
    other = forecast_wind(3)
    errors, sources = consensus_errors(lambda step: {"good": GOOD, "other": other if step < 600 else 0 * other + 20})
    assert size(errors[200:600]) < 0.88 * size(alone[200:600])
    assert size(errors[612:]) < 1.03 * size(alone[612:])
    assert sources.weights(["good", "other"]) == {"good": 1, "other": 0}
    errors, _ = consensus_errors(lambda step: {"good": GOOD} | ({"other": other} if step < 600 else {}))
    assert errors[600:] == pytest.approx(alone[600:])


def test_a_source_in_another_unit_is_rescaled(alone):
    errors, _ = consensus_errors(lambda step: {"km/h": 3.6 * GOOD})
    assert size(errors[400:]) < 1.1 * size(alone[400:])


def test_a_ninth_source_takes_the_slot_of_the_one_that_left_first(alone):
    errors, _ = consensus_errors(lambda step: {"good": GOOD, f"visitor {step // 20}": 0 * GOOD}, 400)
    assert size(errors[100:]) < 1.1 * size(alone[100:400])


def test_a_blend_finds_the_best_weights_and_calibrates():
    rng, sites = np.random.default_rng(0), 20
    blend = Blend(layout(sites), np.array([1]), 1, np.array([[0.2, 0.8]]))
    below = []
    for step in range(1500):
        outcome = rng.uniform(0.4, 0.6, sites)
        means = outcome + rng.normal(size=(2, sites)) * [[0.03], [0.06]]
        members = means[:, None, :, None] + 0.02 * np.append(0, norm.ppf(LEVELS))
        blended = blend.mix(members, np.array([1]))
        blend.keep(step, members, blended)
        blend.learn(step + 1, outcome)
        below.append(outcome[:, None] < blended[0, :, 1:])
    assert blended[0, :, 0] == pytest.approx(0.8 * means[0] + 0.2 * means[1], abs=0.006)
    assert np.mean(below[1000:], (0, 1)) == pytest.approx(LEVELS, abs=0.025)


def test_the_climate_follows_the_time_of_day():
    climate = Climate(layout())
    for step in range(24 * 100):
        climate.learn(step, np.full(SITES, 0.8 if 9 <= step % 24 < 21 else 0.1))
    assert climate.table[[1, 4], 0, 3] == pytest.approx([0.1, 0.8])  # the medians at 03:00 and at noon


@pytest.mark.parametrize("sites", [1, 134, 2000])
@pytest.mark.parametrize("step", [60, 600, 2400, 3600])
def test_the_model_learns_at_few_leads_however_many_are_wanted(sites, step):
    farthest = 72 * HOUR // step
    for horizons in (range(1, 49), [farthest], np.linspace(1, farthest, 48).astype(int)):
        leads = Leads.of(layout(sites, step, horizons), farthest)
        assert len(leads.anchors) <= MOST_ANCHORS and leads.anchors.sum() * sites <= max(12_000, 21 * sites)
        assert leads.knots[-1] == farthest and len(leads.knots) <= 16


def test_a_few_horizons_and_a_papers_are_learned_directly():
    assert Leads.of(layout(134, 600, (1, 2, 3, 6)), 288).anchors.tolist() == [1, 2, 3, 6]
    assert len(PublishedRanges.leads_of(layout(3, 600, range(1, 20), combine="mean"), 0).anchors) == 19
