"""The loops of the weather stages, against the same in NumPy."""

from types import SimpleNamespace

import numpy as np
import pytest

from tests.online.weather.test_parts import layout
from tests.support.forecast_winds import HOUR
from windcast_online import Forecaster
from windcast_online.core.interpolation import place_among, resample
from windcast_online.weather import inputs as mapping_inputs
from windcast_online.weather.hours import CONTEXT, Hours
from windcast_online.weather.inputs import MappingInputs
from windcast_online.weather.mapping import _without_gaps
from windcast_online.weather.sources import FIELDS, VALUE


def test_leads_are_placed_by_their_roots():
    known, leads = np.array([2, 6, 12, 48]), np.arange(60)
    places = [lower + share * (upper - lower) for lower, upper, share in (place_among(known, lead) for lead in leads)]
    assert places == pytest.approx(np.interp(np.sqrt(leads), np.sqrt(known), range(4)))


def test_a_table_is_resampled_by_row():
    table, positions = np.random.default_rng(0).normal(size=(5, 3, 2)), np.array([0, 0.25, 3.5, 4, 7])
    expected = np.apply_along_axis(lambda column: np.interp(positions, range(5), column), 0, table)
    assert resample(table, positions) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(5))
def test_a_gap_takes_the_nearest_hour_and_a_site_without_any_the_others_mean(seed):
    rng = np.random.default_rng(seed)
    consensus = rng.uniform(size=(len(FIELDS), 3, 20))
    consensus[VALUE, rng.random((3, 20)) < 0.7], consensus[VALUE, 2] = np.nan, np.nan
    filled, distance = _without_gaps(consensus)
    for site in range(2):
        known = np.flatnonzero(np.isfinite(consensus[VALUE, site]))
        away = np.abs(np.arange(20)[:, None] - known)
        assert np.array_equal(filled[:, site], consensus[:, site, known[away.argmin(1)]])
        assert np.array_equal(distance[site], away.min(1))
    assert filled[:, 2] == pytest.approx(filled[:, :2].mean(1)) and np.isinf(distance[2]).all()


@pytest.mark.parametrize("sites", [1, 3, 25])
def test_every_input_of_the_mapping_is_filled_and_reads_only_the_hours_around_its_own(monkeypatch, sites):
    hours = Hours(HOUR, 12)
    inputs = MappingInputs(layout(sites), hours)
    consensus = np.random.default_rng(0).uniform(size=(len(FIELDS), sites, len(hours.offsets)))
    monkeypatch.setattr(mapping_inputs, "np", SimpleNamespace(empty=lambda shape: np.full(shape, np.nan)))
    before = inputs.describe(5, consensus)
    consensus[:, :, CONTEXT + 6] += 0.1
    changed = (inputs.describe(5, consensus) != before).any((0, 2))
    assert np.isfinite(before).all()
    assert np.flatnonzero(changed).tolist() == list(range(6 - CONTEXT, 6 + CONTEXT + 1))


@pytest.mark.parametrize("level", [-0.1, 1.5, np.nan])
def test_periods_refuse_a_level_that_is_no_chance(level):
    model = Forecaster(["a"], step_seconds=600, capacities=[1.0], reach=6)
    with pytest.raises(ValueError, match="levels must be from 0 to 1"):
        model.periods(model.step(0, [0.5]), [600, 1800], [0], [0.5, level])
