"""What a subscriber gets when records are late, wrong or absent. Simulated data, under an injected wall clock."""

import csv
import random
from collections import Counter

import numpy as np
import pytest

from tests.support.commands import run
from tests.support.daemon import messages_of, rows_of_file
from tests.support.farms import write_farm
from tests.support.rig import Rig, arriving, assert_same, bits, farm_config, straight_through
from windcast.core.records import Reading
from windcast.engine.forecasts import FLAGS, STATUSES
from windcast.simulation import DEFAULT_START, simulate
from windcast.steps.clocks import Now
from windcast.store.snapshots import Snapshots

TOTAL = 3
START = DEFAULT_START // 600


def telemetry(config, steps, **options):
    return [one for one in simulate(config, steps, dropouts=False, **options) if isinstance(one, Reading)]


def number(reading):
    return int(reading.time // 600) - START


def minutes_late(reading):
    return random.Random(f"{reading.site}{number(reading)}").uniform(120, 900)


def hourly(reading):
    return (5 - number(reading) % 6) * 600 + 120 + 10 * int(reading.site[1])


def one_slow(reading):
    return 300 if reading.site == "T2" else 1


def lived(config, readings, delay=lambda _: 1):
    with Rig(config, wall=DEFAULT_START) as rig:
        rig.play(arriving(readings, delay))
        rig.wait(100)
        rig.final_scores = rig.scores
    return rig


@pytest.mark.parametrize("delay", [minutes_late, hourly, one_slow])
def test_late_records_delay_no_forecast_and_are_all_learned_and_scored(tmp_path, delay):
    config = farm_config(tmp_path, clock="wall")
    rig = lived(config, telemetry(config, 72), delay)
    in_time = [issue for issue in rig.issues if not issue.late]
    origins = [issue.forecasts.origin for issue in in_time]
    assert origins == sorted(origins)
    assert sorted(set(origins)) == list(range(origins[0], origins[-1] + 1, 600))
    firsts = [issue for issue in in_time[1:] if issue.revision == 0]
    assert all(issue.time <= issue.forecasts.origin + 630 + 15 for issue in firsts)
    assert all(issue.time < issue.forecasts.origin + 1230 for issue in in_time)
    assert 1 < max(Counter(origins).values()) <= 10
    assert rig.status.readings == {"accepted": 216}
    assert rig.final_scores.scored[TOTAL, 0] >= 66


def test_a_revision_says_what_it_has_gained(tmp_path):
    config = farm_config(tmp_path, clock="wall")
    rig = lived(config, telemetry(config, 20), one_slow)
    first, second = (issue for issue in rig.issues if issue.forecasts.origin == DEFAULT_START + 6000)
    assert (first.revision, first.forecasts.age[:3].tolist(), first.forecasts.estimated_share) == (0, [0, 1, 0], 0.3333)
    assert (second.revision, second.forecasts.age[:3].tolist(), second.forecasts.estimated_share) == (1, [0, 0, 0], 0)
    assert second.time == DEFAULT_START + 6900


def test_scores_are_of_what_was_published_in_time_not_of_hindsight(tmp_path):
    config = farm_config(tmp_path, clock="wall")
    readings = telemetry(config, 72)
    rig = lived(config, readings, hourly)
    truth = {one.time: one.values["power"] for one in readings if one.site == "T1"}
    errors = np.array([one.point[0, 0] - truth[at + 600] for at, one in rig.in_time.items() if at + 600 in truth])
    weights = 0.5 ** (np.arange(len(errors))[::-1] / 288)
    assert sum(issue.late for issue in rig.issues) > 50
    assert rig.final_scores.rmse[0, 0] == pytest.approx(np.sqrt(np.average(errors**2, weights=weights)))
    assert rig.final_scores.fates["late"][0, 0] == 5


def fast_and_lagging(config):
    return [one._replace(arrived=one.time + 200 * int(one.site[1])) for one in telemetry(config, 40, every=60)]


def by_exception(config):
    readings = [one for index, one in enumerate(telemetry(config, 40, every=120)) if index % 7 < 3]
    return [one._replace(held=True, arrived=one.time + (700 if one.site == "T3" else 1)) for one in readings]


def power_comes_later(config):
    readings = arriving(telemetry(config, 45), lambda _: 2)
    return [
        *(one._replace(values={"wind_speed": one.values["wind_speed"]}) for one in readings),
        *(one._replace(values={"power": one.values["power"]}, arrived=one.arrived + 180) for one in readings),
    ]


def a_step_behind(config):
    return [one._replace(arrived=one.time + 720) for one in telemetry(config, 45, every=120)]


FEEDS = {
    "late": ("interval", lambda config: arriving(telemetry(config, 60)[:-1], minutes_late)),
    "batched": ("interval", lambda config: arriving(telemetry(config, 60), hourly)),
    "lagging stream": ("instant", fast_and_lagging),
    "held": ("instant", by_exception),
    "split records": ("interval", power_comes_later),
    "stream a step behind": ("instant", a_step_behind),
}


@pytest.mark.parametrize("feed", ["split records", "stream a step behind"])
def test_a_step_waits_for_the_rest_of_a_record(tmp_path, feed):
    sampling, make = FEEDS[feed]
    config = farm_config(tmp_path, clock="wall", sampling=sampling)
    readings = [one for one in make(config) if number(one) < 12]
    with Rig(config, wall=DEFAULT_START) as rig:
        rig.play(readings)
        rig.wait(700)
        outcomes = {one.origin: one.actual[0] for one in rig.journal.issued.outcomes(0, np.inf)}
    # The first steps show how the feed behaves.
    for step in range(2, 12):
        own = [one.values for one in readings if (one.site, number(one)) == ("T1", step) and "power" in one.values]
        assert outcomes[DEFAULT_START + 600 * step] == pytest.approx(np.mean([one["power"] for one in own]), abs=0.01)


def test_a_late_held_value_corrects_the_steps_since(tmp_path):
    changes = [(0, 1500, 1), (1500, 0, 4900), (3300, 800, 3301)]
    with Rig(farm_config(tmp_path, 1, clock="wall", sampling="instant"), wall=DEFAULT_START) as rig:
        rig.play(Reading(DEFAULT_START + at, "T1", {"power": kw}, True, DEFAULT_START + by) for at, kw, by in changes)
        rig.wait(100)
        assert [step.values[0, 0] for step in rig.journal.history] == [1500, 1500, 750, 0, 0, 400, 800, 800]


@pytest.mark.parametrize("values", [{"power": 65535}, {"power": 1200, "wind_speed": 8}], ids=["rubbish", "frozen"])
def test_a_site_without_a_trusted_value_leaves_the_total_and_returns(tmp_path, values):
    config = farm_config(tmp_path, clock="wall", out_after="1h")
    spoilt = [
        one._replace(values=values) if one.site == "T3" and 5 <= number(one) < 30 else one
        for one in telemetry(config, 32)
    ]
    forecasts = list(lived(config, spoilt).in_time.values())
    assert [forecasts[step].out[2] for step in (8, 22, 29, 30)] == [False, True, True, False]
    assert forecasts[29].point[TOTAL] == pytest.approx(forecasts[29].point[:2].sum(axis=0), abs=0.01)


def test_a_state_without_a_checkpoint_carries_on_though_a_stream_is_awaited(tmp_path):
    """As a journal is after its migration from format 1."""
    config = farm_config(tmp_path, 1, clock="wall", sampling="instant")
    readings = [one._replace(arrived=one.time + 200) for one in telemetry(config, 4, every=30)]
    with Rig(config, wall=DEFAULT_START) as rig:
        rig.play(readings[:37])
        database = rig.journal.database
        assert database.value("SELECT count(*) FROM late")
        database.set("steps", {key: value for key, value in database.get("steps").items() if key != "checkpoint"})
        database.commit()
        rig.crash()
        rig.start()
        assert rig.loop.tick(Now(rig.wall + 60, rig.monotonic + 4)) is False
        rig.wall, rig.monotonic = rig.wall + 60, rig.monotonic + 4
        rig.play(readings[37:])
    assert max(rig.in_time) == DEFAULT_START + 1800


@pytest.mark.parametrize("feed", FEEDS)
@pytest.mark.system
def test_a_backtest_of_the_export_and_a_relearn_see_what_the_daemon_saw(tmp_path, feed):
    sampling, make = FEEDS[feed]
    farm = write_farm(tmp_path, 60, clock="wall", sampling=sampling)
    t, w, f, p, b = (tmp_path / f"{name}.csv" for name in "twfpb")
    readings = sorted(make(farm.config), key=lambda one: one.arrived)
    with Rig(farm.config, wall=DEFAULT_START) as rig:
        rig.play(readings[:30])
        rig.send(messages_of(farm.config, [], farm.weather))
        rig.play(readings[30:])
        rig.wait(1800)
        learned = rig.loop.recovery.model.get_state()
    run("export", farm.config_path, "--telemetry", t, "--weather", w, "--forecasts", f, "--published", p, "--arrived")
    run("backtest", farm.config_path, t, "--weather", w, "--forecasts", b)
    exported, backtested = rows_of_file(f), rows_of_file(b)
    assert {key: exported.get(key) for key in backtested} == backtested
    assert len({key[0] for key in backtested}) >= 40 - 5 * (feed == "batched")

    published = list(csv.DictReader(p.read_text().splitlines()))
    assert len(published) == sum(issue.forecasts.issued.sum() * 4 for issue in rig.issues)
    assert {row["late"] for row in published} <= {"true", "false"}
    assert sum(bool(row["actual"]) for row in published) > len(published) / 2

    for path in farm.config.state.dir.glob("*.snapshot"):
        path.unlink()
    with Rig(farm.config, wall=rig.wall) as again:
        np.testing.assert_equal(again.loop.recovery.model.get_state(), learned)
    assert again.status.recoveries == {"relearned": 1}


@pytest.mark.parametrize(
    ("feed", "crashes"), [("late", 20), *(pytest.param(feed, 20, marks=pytest.mark.system) for feed in list(FEEDS)[1:])]
)
def test_crashes_change_no_forecast_and_no_score(tmp_path, monkeypatch, feed, crashes):
    monkeypatch.setattr("windcast.service.durable_model.SNAPSHOT_EVENTS", 15)
    sampling, make = FEEDS[feed]
    calm_config, config = (farm_config(tmp_path / name, clock="wall", sampling=sampling) for name in ("calm", "rough"))
    readings = sorted(make(config), key=lambda one: one.arrived)
    with Rig(calm_config, wall=DEFAULT_START) as calm:
        calm.play(readings)
        calm.wait(700)
        scores = calm.scores
    cuts = sorted(random.Random(1).sample(range(1, len(readings)), crashes))
    with Rig(config, wall=DEFAULT_START) as rig:
        for first, last in zip([0, *cuts], [*cuts, None], strict=True):
            rig.play(readings[first:last])
            rig.crash()
            rig.start()
            rig.monotonic += 5
            rig.loop.tick(rig.now)
            rig.send(messages_of(config, readings[first:last][-1:]))
        rig.wait(700)
        np.testing.assert_equal((rig.scores.scored, *rig.scores[1:]), (scores.scored, *scores[1:]))
    assert [(bits(one.forecasts), one.late, one.revision) for one in rig.issues] == [
        (bits(one.forecasts), one.late, one.revision) for one in calm.issues
    ]


def test_weather_is_used_from_its_arrival_not_from_its_issue(tmp_path):
    farm = write_farm(tmp_path, 40, dropouts=False, clock="wall")
    readings, first_run = arriving(farm.readings, lambda _: 1), [p for p in farm.weather if p.issued <= DEFAULT_START]
    with Rig(farm.config, wall=DEFAULT_START) as rig:
        rig.play(readings[:90])
        rig.wait(100)
        rig.send(messages_of(farm.config, [], first_run))
        rig.play(readings[90:])
    assert [bool(one.weather) for one in rig.issued] == [False] * 30 + [True] * 10
    assert_same(dict(list(rig.forecasts.items())[:30]), straight_through(farm.config, farm.readings[:90]))


@pytest.mark.parametrize(("out_after", "leaves"), [("6h", True), ("never", False)])
def test_a_dead_turbine_leaves_the_total_which_stays_scored(tmp_path, out_after, leaves):
    config = farm_config(tmp_path, clock="wall", out_after=out_after)
    rig = lived(config, [one for one in telemetry(config, 120) if one.site != "T3" or not 30 <= number(one) < 100])
    forecasts = list(rig.in_time.values())
    assert [step for step, one in enumerate(forecasts) if one.out[2]] == list(range(65, 100)) * leaves
    for one in forecasts:
        assert one.point[TOTAL] == pytest.approx(one.point[:3][~one.out[:3]].sum(axis=0), abs=0.01)
    assert (forecasts[50].estimated_share, forecasts[80].estimated_share) == (0.3333, 0 if leaves else 0.3333)
    assert rig.final_scores.scored[TOTAL, 0] == 119
    assert all(issue.time <= issue.forecasts.origin + 645 for issue in rig.issues)


def test_a_site_that_never_reported_is_not_added_and_a_lost_link_puts_nobody_out(tmp_path):
    config = farm_config(tmp_path, clock="wall")
    readings = [one for one in telemetry(config, 80) if one.site != "T3" and not 10 <= number(one) < 70]
    rig = lived(config, readings, lambda one: 300 if one.site == "T2" and number(one) else 1)
    assert {tuple(one.out[:3]) for one in rig.issued} == {(False, False, True)}


def test_the_total_follows_the_meter_and_the_turbines_while_that_is_out(tmp_path):
    turbines = farm_config(tmp_path, 2, clock="wall", out_after="1h")
    meter = turbines.sites[0].model_copy(update={"name": "grid", "capacity": 6000, "meter": True})
    config, readings = turbines.model_copy(update={"sites": (meter, *turbines.sites)}), telemetry(turbines, 40)
    metered = [
        Reading(one.time, "grid", {"power": round(0.96 * (one.values["power"] + other.values["power"]), 1)})
        for one, other in zip(readings[:40:2], readings[1::2], strict=False)
    ]
    forecasts = list(lived(config, readings + metered).in_time.values())
    for one in forecasts[:25]:
        assert (one.quantiles[TOTAL] == one.quantiles[0]).all()
    assert forecasts[10].actual[TOTAL] == metered[10].values["power"]
    assert (forecasts[-1].out[0], forecasts[22].estimated_share) == (True, 1)
    assert forecasts[-1].point[TOTAL] == pytest.approx(forecasts[-1].point[1:3].sum(axis=0), abs=0.01)


def test_rubbish_is_no_outcome_and_is_counted(tmp_path):
    config = farm_config(tmp_path, clock="wall")
    spoilt = [
        one._replace(values=one.values | {"power": 65535}) if one.site == "T1" and number(one) % 10 == 5 else one
        for one in telemetry(config, 40)
    ]
    rig = lived(config, spoilt)
    assert np.isnan(rig.in_time[DEFAULT_START + 3000].actual[0])
    fates = {fate: counts[0, 0] for fate, counts in rig.final_scores.fates.items() if counts[0, 0]}
    assert fates == {"scored": 31, "untrusted": 4, "no_origin": 4}


@pytest.mark.parametrize(("before", "minute", "after"), [(3000, 5, 0), (600, 8, 3000)])
def test_a_limit_that_changes_within_a_step_holds_as_it_ended(tmp_path, before, minute, after):
    config = farm_config(tmp_path, 1, sampling="instant")
    readings = [
        Reading(DEFAULT_START + 60 * at, "T1", {"power": min(2000 + at, limit), "power_limit": limit})
        for at in range(60)
        for limit in [before if at < 50 + minute else after]
    ]
    *_, last = straight_through(config, readings).values()
    assert last.flags[0] >> FLAGS.index("curtailed") & 1
    assert last.quantiles[0, 0, :-1].max() == 0 if after == 0 else last.quantiles[0, 0, -1] > 600


@pytest.mark.parametrize("sites", [2, 3])
def test_one_fast_clock_does_not_make_the_others_late_under_the_event_clock(tmp_path, sites):
    config = farm_config(tmp_path, sites)
    with Rig(config) as rig:
        for one in telemetry(config, 60):
            rig.send(messages_of(config, [one._replace(time=one.time + 1200 * (one.site == "T1"))]), commit=False)
        rig.commit()
        assert list(rig.problems) == [("clock", "T1")]
    assert rig.status.readings == {"accepted": 60 * sites}
    assert not any(one.age[:sites].any() for one in list(rig.in_time.values())[5:])


def test_persistence_stands_in_while_the_model_relearns(tmp_path):
    config = farm_config(tmp_path, clock="wall")
    readings = arriving(telemetry(config, 130), lambda _: 1)
    with Rig(config, wall=DEFAULT_START) as rig:
        rig.play(readings[:330])
        rig.crash()
        for position in Snapshots(tmp_path).positions():
            Snapshots(tmp_path).delete(position)
        rig.start(recover=False)
        for first in range(330, 345, 3):
            rig.play(readings[first : first + 3])
            rig.loop.recover(0)
            assert rig.loop.recovery.progress.startswith("relearning")
        stand_ins = rig.issued[110:]
        rig.recover()
        rig.play(readings[345:])
    assert [{STATUSES[status] for status in one.status} for one in stand_ins] == [{"warming_up"}] * 5
    assert stand_ins[-1].point[:3, 0].tolist() == pytest.approx(
        [one.values["power"] for one in readings[342:345]], rel=0.03
    )
    assert all((np.diff(one.quantiles[one.issued]) >= 0).all() for one in stand_ins)
    expected = straight_through(config, readings)
    assert_same(dict(list(rig.forecasts.items())[114:]), dict(list(expected.items())[114:]))
