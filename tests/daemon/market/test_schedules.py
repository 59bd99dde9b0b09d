import json

import numpy as np
import pytest
from pydantic import ValidationError

from tests.support.market import DAY_AHEAD, INTRADAY, Drive, at, market_config, same_schedules
from windcast.market.calibration import SpanCalibration, prior_coherence
from windcast.market.provider_weight import ProviderWeight
from windcast.market.schedule import pack, unpack
from windcast.mqtt.schedule_payloads import SchedulePayload, encode_schedule
from windcast.scoring.schedules import ScheduleScorer

NOON = at("2024-06-01T12:00")
HOURLY = DAY_AHEAD | {"period": "1h"}


@pytest.mark.parametrize(
    ("zone", "gate", "day", "periods"),
    [
        ("Europe/Brussels", "2024-03-30T11:00+01:00", "2024-03-31T00:00+01:00", 92),
        ("Europe/Brussels", "2024-03-31T11:00+02:00", "2024-04-01T00:00+02:00", 96),
        ("Europe/Brussels", "2024-10-26T11:00+02:00", "2024-10-27T00:00+02:00", 100),
        ("Asia/Kathmandu", "2024-10-26T11:00+05:45", "2024-10-27T00:00+05:45", 96),
        ("Asia/Beirut", "2024-03-30T11:00+02:00", "2024-03-31T01:00+03:00", 92),  # a day without a midnight
    ],
)
def test_a_daily_schedule_goes_out_once_just_before_its_gate_for_the_next_local_day(zone, gate, day, periods):
    drive = Drive(market_config(DAY_AHEAD, timezone=zone))
    for start in range(at(gate) // 600 * 600 - 3600, at(gate) + 3600, 600):
        drive.step(start)
    (schedule,) = drive.schedules
    assert at(gate) - 600 <= schedule.issued < at(gate)
    assert (schedule.start, len(schedule.point), schedule.late) == (at(day), periods, False)
    assert set(np.diff(schedule.edges)) == {900}
    assert schedule.energy == 1000 * periods / 4


@pytest.mark.parametrize("step", ["1min", "10min", "45min", "1h"])
@pytest.mark.parametrize("gate", ["00:00", "02:30", "23:59"])
def test_every_gate_of_a_silence_gets_its_schedule_in_time(step, gate):
    config = market_config(DAY_AHEAD | {"gate": gate}, timezone="Europe/Berlin", step=step, grace="7min")
    drive = Drive(config).step(at("2024-10-24T12:00")).step(at("2024-10-29T12:00"))
    assert len(drive.schedules) == 5
    assert [one.start for one in drive.schedules[1:]] == [one.end for one in drive.schedules[:-1]]
    assert not any(one.late for one in drive.schedules)


@pytest.mark.parametrize(("step", "period"), [(600, 900), (3600, 900), (60, 300), (2700, 3600), (900, 900)])
def test_a_period_is_the_mean_of_the_steps_by_the_time_that_they_share(step, period):
    def share(time):
        return 0.5 + 0.3 * np.sin(time / 2000)

    config = market_config(INTRADAY | {"period": period, "sites": ["total", "B"]}, step=step)
    total, site = Drive(config, share=share).step(NOON).schedules
    assert NOON + step <= total.start < NOON + step + period
    assert (total.start % period, total.end - total.start) == (0, 4 * 3600)
    by_minute = share(np.arange(total.start, total.end, 60) // step * step)
    np.testing.assert_allclose(site.point, 1000 * by_minute.reshape(-1, period // 60).mean(1), atol=1e-3)
    assert total.energy == pytest.approx(2000 * by_minute.sum() / 60, abs=0.01)


@pytest.mark.parametrize(("correlation", "spread"), [(0.0, 1.0), (0.3, 0.7), (0.95, 1.4)])
def test_the_intervals_learn_the_size_of_the_errors_and_how_far_they_run_together(correlation, spread):
    (day,) = Drive(market_config(HOURLY, step="1h")).step(NOON - 3 * 3600).schedules
    calibration, random, days = SpanCalibration(day.levels, 3600, 3600, 1.0), np.random.default_rng(0), []
    for _ in range(900):
        errors = np.sqrt(correlation) * random.normal() + np.sqrt(1 - correlation) * random.normal(size=24)
        quantiles = calibration.of_periods(day.point, day.quantiles, day.ceiling)
        energy = calibration.of_span(day.point, quantiles, day.ceiling, day.hours)
        days.append(day._replace(quantiles=quantiles, energy_quantiles=energy, actual=1000 + 200 * spread * errors))
        calibration.learn(days[-1])
    scorer = ScheduleScorer(market_config(HOURLY))
    for settled in days[150:]:
        scorer.add(settled)
    (scores,) = scorer.scores()
    assert (scores.coverage["80"], scores.energy_coverage["80"]) == pytest.approx((0.8, 0.8), abs=0.03)
    exact = 2 * 1.2816 * 200 * spread * np.sqrt(24 + 24 * 23 * correlation)
    assert np.mean([np.ptp(one.energy_quantiles[[1, 5]]) for one in days[150:]]) == pytest.approx(exact, rel=0.1)


@pytest.mark.parametrize("compiled", [True, False])
def test_a_quantile_within_rounding_of_a_bound_stays_there_and_the_others_are_drawn_in(compiled):
    calibration = SpanCalibration([0.1, 0.25, 0.75, 0.9], 4 * 3600, 600, 1.0, compiled)
    mean, added, ceiling = np.array([500.0]), np.array([[1e-13, 100, 900, 1000 - 1e-10]]), np.array([1000.0])
    coherence = prior_coherence(4 * 3600) / prior_coherence(600)
    quantiles = calibration.of_periods(mean, added, ceiling)
    assert quantiles[0] == pytest.approx([0, 500 - 400 * coherence, 500 + 400 * coherence, 1000], abs=1e-6)
    assert calibration.of_span(mean, quantiles, ceiling, np.array([4.0])) == pytest.approx(4 * quantiles[0], abs=1e-6)


@pytest.mark.parametrize(("own_error", "their_error"), [(100, 100), (50, 200), (150, 100)])
def test_a_daily_schedule_weighs_the_provider_by_the_inverse_of_its_errors_variance(own_error, their_error):
    (day,) = Drive(market_config(HOURLY, step="1h")).step(NOON - 3 * 3600).schedules
    learner, random = ProviderWeight(), np.random.default_rng(0)
    for _ in range(200):
        own, provider = random.normal(1000, [[own_error], [their_error]], (2, 24))
        point = own + learner.shift(own, provider, day.capacity)
        learner.learn(day._replace(point=point, provider=provider, actual=np.full(24, 1000.0)))
    assert learner.weight == pytest.approx(own_error**2 / (own_error**2 + their_error**2), abs=0.04)
    assert not learner.shift(own, provider * np.nan, day.capacity).any()
    assert not learner.shift(own, provider / 1000, day.capacity).any()
    assert not ProviderWeight().shift(own, provider, day.capacity).any()


def test_a_desk_learns_from_its_days_and_carries_on_from_its_state():
    config = market_config(HOURLY, step="1h")
    drive, restored = Drive(config), Drive(config)
    for hour in range(24 * 12):
        drive.step(NOON + 3600 * hour, 500 + 100 * (-1) ** hour)
        if hour == 200:
            restored.model.set_state(drive.model.get_state())
            restored.frozen = dict(drive.frozen)
        elif hour > 200:
            restored.step(NOON + 3600 * hour, 500 + 100 * (-1) ** hour)
    assert np.ptp(drive.schedules[-1].energy_quantiles) < np.ptp(drive.schedules[0].energy_quantiles) / 3
    assert same_schedules(restored.schedules, drive.schedules[-4:])


def test_the_payload_fits_its_model_and_survives_the_store():
    (schedule,) = Drive(market_config(INTRADAY)).step(NOON).schedules
    encoded = encode_schedule("f", schedule)
    assert encode_schedule("f", unpack(pack(schedule))) == encoded
    payload = SchedulePayload.model_validate_json(encoded)
    assert set(json.loads(encoded)) == {field.alias or name for name, field in SchedulePayload.model_fields.items()}
    assert (payload.periods[0].point, payload.periods[0].energy, payload.energy.point) == (1000, 250, 4000)
    assert sum(one.quantiles["0.1"] for one in payload.periods) / 4 < payload.energy.quantiles["0.1"] < 4000


def test_scores_are_those_of_the_measured_periods():
    config = market_config(INTRADAY | {"ahead": "1h", "bands": [0.06]})
    (schedule,) = Drive(config).step(NOON).schedules
    actual, provider = np.array([900, 1400, np.nan, 1000.0]), np.array([1100, np.nan, 0, 1000.0])
    settled, scorer = schedule._replace(actual=actual, provider=provider, reference=800.0), ScheduleScorer(config)
    scorer.add(settled)
    scorer.add(settled._replace(late=True))
    ((scores,), (month,)) = scorer.scores(), scorer.scores(by_month=True)
    assert month == scores._replace(month="2024-06")
    assert (scores.periods, scores.within, scores.coverage["80"]) == (3, {0.06: 2 / 3}, 2 / 3)
    assert (scores.mae, scores.bias, scores.rmse) == pytest.approx((0.25 / 3, -0.05, np.sqrt(0.0425 / 3)))
    assert (scores.provider_mae, scores.provider_gain, scores.reference_mae) == pytest.approx((0.05, 0.5, 0.15))
    losses = [
        max(level * (y - q), (level - 1) * (y - q))
        for y in (900, 1400, 1000)
        for level, q in zip(schedule.levels, schedule.quantiles[0], strict=True)
    ]
    assert scores.pinball == pytest.approx(np.mean(losses) / 2000)
    assert scores.energy_coverage == {}


@pytest.mark.parametrize(
    ("entries", "cause"),
    [
        ([{"name": "s"}], "either ahead"),
        ([DAY_AHEAD | {"ahead": "1h"}], "either ahead"),
        ([DAY_AHEAD | {"gate": "24:00"}], "time of day"),
        ([DAY_AHEAD | {"period": "25min"}], "divide an hour"),
        ([INTRADAY | {"ahead": "73h"}], "less than or equal"),
        ([INTRADAY | {"sites": ["C"]}], "names 'C'"),
        ([INTRADAY, INTRADAY], "listed twice"),
    ],
)
def test_a_bad_entry_is_refused_with_its_cause(entries, cause):
    with pytest.raises(ValidationError, match=cause):
        market_config(*entries)
