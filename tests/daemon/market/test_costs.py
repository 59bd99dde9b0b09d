"""Bids and their costs."""

import json
from statistics import NormalDist

import numpy as np
import pytest
from pydantic import ValidationError

from tests.support.market import DAY_AHEAD, Drive, at, market_config, plan
from windcast.market.calibration import BidCalibration
from windcast.market.schedule import pack, unpack
from windcast.mqtt.schedule_payloads import SchedulePayload, encode_schedule
from windcast.reports.schedule_file import score_rows, table
from windcast.scoring.schedules import ScheduleScorer

BEFORE_GATE = at("2024-06-01T09:00")
COSTLY = DAY_AHEAD | {"period": "1h", "costs": {"short": 30, "long": 10}}


def first_bid(config, plans=()):
    return Drive(config, plans).step(BEFORE_GATE).schedules[0]


def test_the_bid_is_the_published_quantile_where_that_has_its_level():
    schedule = first_bid(market_config(COSTLY, step="1h"))
    payload = SchedulePayload.model_validate_json(encode_schedule("f", unpack(pack(schedule))))
    assert [one.bid for one in payload.periods] == [one.quantiles["0.25"] for one in payload.periods]
    assert payload.periods[0].bid == pytest.approx(NormalDist(1000, 200).inv_cdf(0.25), abs=0.01)
    header, first, *_ = table([schedule], schedule.levels)
    assert float(first[header.index("bid")]) == payload.periods[0].bid


@pytest.mark.parametrize(("short", "long"), [(2, 1), (1, 4), (1e9, 1e-9), (1e-9, 1e9)])
def test_a_bid_at_another_level_moves_no_quantile_and_keeps_its_place_among_them(short, long):
    limit = plan(at("2024-06-02T00:00"), at("2024-06-02T02:00"), site=None, power_limit=300)
    plain = first_bid(market_config(DAY_AHEAD, step="1h"), [limit])
    schedule = first_bid(market_config(DAY_AHEAD | {"costs": {"short": short, "long": long}}, step="1h"), [limit])
    assert "bid" not in json.loads(encode_schedule("f", plain))["periods"][0]
    assert np.array_equal(schedule.quantiles, plain.quantiles)
    is_lower = np.array(schedule.levels) < long / (short + long)
    assert (schedule.quantiles[:, is_lower] <= schedule.bid[:, None]).all()
    assert (schedule.quantiles[:, ~is_lower] >= schedule.bid[:, None]).all()
    assert schedule.bid[0] == 300


def test_a_bid_from_a_spread_that_is_too_narrow_learns_to_be_short_as_often_as_its_level_says():
    schedule, random = first_bid(market_config(COSTLY, step="1h")), np.random.default_rng(1)
    calibration, short = BidCalibration(0.2, 3600, 3600, 1.0), []
    narrow = np.tile([NormalDist(1000, 100).inv_cdf(level) for level in calibration.levels], (24, 1))
    for _ in range(400):
        bid, actual = calibration.of_periods(schedule.point, narrow, schedule.ceiling), random.normal(1000, 200, 24)
        calibration.learn(schedule._replace(bid=bid, actual=actual))
        short.append((actual < bid).mean())
    assert np.mean(short[:10]) > 0.28
    assert np.mean(short[200:]) == pytest.approx(0.2, abs=0.02)


def scores_of(*days):
    config = market_config(COSTLY, step="1h")
    scorer, schedule = ScheduleScorer(config), first_bid(config)._replace(bid=np.full(24, 800.0))
    for fields in days:
        scorer.add(schedule._replace(**fields))
    return scorer.scores()[0]


def test_costs_are_per_mwh_produced_and_on_the_periods_that_all_three_have():
    actual, provider = np.full((2, 24), np.nan)
    actual[:3], provider[1:4] = (1200, 600, 1400), (900, 1100, 5)
    alone, beside = scores_of({"actual": actual}), scores_of({"actual": actual, "provider": provider})
    assert (alone.cost, alone.point_cost) == pytest.approx(((4 + 6 + 6) / 3.2, (2 + 12 + 4) / 3.2))
    assert (alone.provider_cost, alone.cost_periods) == (None, 3)
    assert (beside.cost, beside.point_cost, beside.provider_cost) == pytest.approx((12 / 2, 16 / 2, (9 + 3) / 2))
    assert (beside.cost_periods, beside.cost_of_all_periods) == (2, alone.cost)
    header, row = score_rows([beside])
    assert float(row[header.index("provider_cost")]) == beside.provider_cost


def test_days_in_different_units_weigh_by_their_energy_and_a_calm_has_no_cost_per_mwh():
    in_mw = {"unit": "MW", "actual": np.full(24, 0.6), "bid": np.full(24, 0.8)}
    assert scores_of({"actual": np.full(24, 1400.0)}, in_mw).cost == pytest.approx((6 + 6) / 2)
    assert scores_of({"actual": np.zeros(24)}).cost is None


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"costs": {"short": 30}}, "long"),
        ({"costs": {"short": 0, "long": 1}}, "greater than 0"),
        ({"signal": "wind_speed"}, "possible_power"),
        ({"gate": None, "ahead": "4h", "folder": "outbox"}, "only a daily one"),
    ],
)
def test_an_entry_that_cannot_work_is_refused_with_its_cause(keys, cause):
    with pytest.raises(ValidationError, match=cause):
        market_config(DAY_AHEAD | keys)
