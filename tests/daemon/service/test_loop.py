import json
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.daemon import messages_of, split_records
from tests.support.rig import Rig, arriving, assert_same, bits, farm_config, straight_through
from windcast.engine.engine import Engine
from windcast.engine.forecasts import STATUSES
from windcast.simulation import DEFAULT_START, simulate
from windcast.steps.builder import steps_from
from windcast.store.snapshots import Snapshots

TOPIC = "windcast/simulated/telemetry/T1"


@pytest.fixture(autouse=True)
def frequent_snapshots(monkeypatch):
    monkeypatch.setattr("windcast.service.durable_model.SNAPSHOT_EVENTS", 30)


def means(forecasts):
    """The intervals also learn from the forecasts that went out during an outage."""
    return forecasts.point[forecasts.issued].tobytes()


def simulated(config, steps, dropouts=False):
    readings, weather = split_records(simulate(config, steps, dropouts=dropouts))
    return readings, weather, messages_of(config, readings, weather)


@pytest.mark.parametrize("network", [False, True])
def test_messages_give_the_engines_own_forecasts(tmp_path, network):
    config = farm_config(tmp_path, state={"network": network})
    readings, weather, _ = simulated(config, 120)
    readings = [one for index, one in enumerate(readings) if index % 16 and not 90 <= index < 150]
    with Rig(config) as rig:
        rig.send(messages_of(config, [], weather) + messages_of(config, readings))
        assert (tmp_path / "journal.sqlite-wal").exists() != network
    assert_same(rig.forecasts, straight_through(config, readings, weather))


@pytest.mark.parametrize("sampling", ["interval", "instant"])
def test_crashes_and_redelivery_change_no_bit(tmp_path, sampling):
    config = farm_config(tmp_path / "calm", sampling=sampling)
    *_, messages = simulated(config, 150, dropouts=True)
    chance = random.Random(1)
    for _ in range(25):
        messages.insert((at := chance.randrange(len(messages) - 20)) + chance.randrange(15), messages.pop(at))
        messages.insert(at, (TOPIC, json.dumps({"time": 4e9 + 600 * at, "power": 1}).encode()))
    with Rig(config) as calm:
        calm.send(messages)
        assert calm.journal.database.value("SELECT count(*) - count(DISTINCT step) FROM history") > 5

    with Rig(farm_config(tmp_path / "rough", sampling=sampling)) as rig:
        acknowledged = 0
        while acknowledged < len(messages):
            stored = acknowledged + chance.randrange(40, 120)
            rig.send(messages[acknowledged:stored])
            rig.send(messages[stored : stored + chance.randrange(20)], commit=False)
            rig.crash()
            rig.start()
            acknowledged = stored - chance.randrange(15)
        rig.send(messages[-20:])
    assert len(rig.issued) == len(calm.issued)
    assert_same(rig.forecasts, calm.forecasts)


def test_a_late_reading_is_stored_and_reaches_the_engine(tmp_path, monkeypatch):
    revised = []
    monkeypatch.setattr(Engine, "revise", lambda _, step: revised.append(step))
    config = farm_config(tmp_path, 1, sampling="instant")
    with Rig(config) as rig:
        samples = [(0, 100), (700, 1), (400, 200), (400, 200), (1300, 1)]
        rig.send((TOPIC, json.dumps({"time": DEFAULT_START + at, "power": kw}).encode()) for at, kw in samples)
        assert [step.values[0, 0] for step in rig.journal.history] == [150, 1]
    assert [(step.start, step.values[0, 0]) for step in revised] == [(DEFAULT_START, 150)]
    assert rig.status.readings == {"accepted": 3, "late": 1, "repeated": 1}


def test_an_outage_is_forecast_through_and_its_backlog_still_learned(tmp_path):
    config = farm_config(tmp_path, clock="wall")
    readings, weather, _ = simulated(config, 80)
    outage = DEFAULT_START + 44 * 600
    with Rig(config, wall=outage) as rig:
        rig.send(messages_of(config, [one for one in readings if one.time < outage], weather))
        rig.wait(36 * 600 + 60)
        previews = rig.issued[44:]
        assert [one.origin for one in previews] == list(range(outage, outage + 36 * 600, 600))
        labels = [STATUSES[one.status[0]] for one in previews]
        assert (labels[0] in ("imputed", "stale"), labels[-1]) == (True, "stale")
        first, last = (np.ptp(one.quantiles[0, 0]) for one in (previews[0], previews[-1]))
        assert last > first
        rig.send(messages_of(config, [one for one in readings if one.time >= outage]))
        rig.wait(10)
    assert "late" not in rig.status.readings
    assert_same(rig.forecasts, straight_through(config, readings, weather), means)
    assert [(issue.late, issue.revision) for issue in rig.issues[80:]] == [(True, 1)] * 35 + [(False, 1)]


@pytest.mark.parametrize("sampling", ["instant", "interval"])
@pytest.mark.parametrize("order", ["oldest first", "newest first", "site by site"])
def test_a_gateways_buffer_is_learned_whole_in_any_order(tmp_path, sampling, order):
    config = farm_config(tmp_path, clock="wall", sampling=sampling)
    readings, _, _ = simulated(config, 40)
    key = {"oldest first": lambda one: 0, "newest first": lambda one: -one.time, "site by site": lambda one: one.site}
    with Rig(config, wall=DEFAULT_START) as rig:
        rig.play(arriving(readings[:3], lambda _: 1))
        rig.wait(39 * 600 + 70)
        for index, reading in enumerate(sorted(readings[3:], key=key[order])):
            rig.send(messages_of(config, [reading]), commit=False)
            rig.wait(index % 2, commit=False)
        rig.wait(120)
    assert rig.status.readings == {"accepted": 120}
    assert_same(rig.forecasts, straight_through(config, readings), means)


def test_a_step_of_nulls_gets_a_labelled_forecast(tmp_path):
    with Rig(farm_config(tmp_path, 1)) as rig:
        values = enumerate([5, None])
        rig.send((TOPIC, json.dumps({"time": DEFAULT_START + 600 * at, "power": kw}).encode()) for at, kw in values)
    assert [STATUSES[one.status[0]] in ("imputed", "stale") for one in rig.issued] == [False, True]


@pytest.mark.parametrize("jump", [365 * 86400, -365 * 86400])
def test_a_wall_clock_that_jumps_and_returns_does_no_lasting_harm(tmp_path, jump):
    with Rig(farm_config(tmp_path, 1, clock="wall", sampling="instant"), wall=DEFAULT_START + 60) as rig:
        for shift in (0, jump, -jump):
            rig.wall += shift
            for _ in range(3):
                rig.send([(TOPIC, b'{"power": 7}')])
                rig.wait(600)
            assert any("behind the newest" in text for text in rig.problems.values()) == (shift == jump < 0)
        starts = [(step.start - DEFAULT_START) // 600 for step in rig.journal.history]
    assert [start for start in starts if start >= 0] == [0, 1, 2, 6, 7, 8]
    assert rig.issued[-1].actual[0] == 7


@pytest.mark.parametrize(("damaged", "recovery"), [(1, "older_snapshot"), (2, "relearned")])
@pytest.mark.system
def test_damaged_snapshots_are_done_without(tmp_path, caplog, damaged, recovery):
    config = farm_config(tmp_path)
    readings, weather, messages = simulated(config, 100)
    with Rig(config) as rig:
        for start in range(0, 250, 50):
            rig.send(messages[start : start + 50])
        rig.crash()
        snapshots = Snapshots(tmp_path)
        for path in map(snapshots.path, snapshots.positions()[:damaged]):
            path.write_bytes(path.read_bytes()[:-9])
        rig.start()
        rig.send(messages[250:])
    assert rig.status.recoveries == {recovery: 1}
    assert "is damaged" in caplog.text
    assert_same(rig.forecasts, straight_through(config, readings, weather))


@pytest.mark.parametrize("change", ["add a site", "remove a site", "reorder", "horizons"])
@pytest.mark.system
def test_a_changed_config_relearns_from_the_history(tmp_path, change):
    whole = farm_config(tmp_path)
    readings, weather, _ = simulated(whole, 60)
    before, after = {
        "add a site": (whole.model_copy(update={"sites": whole.sites[1:]}), whole),
        "remove a site": (whole, whole.model_copy(update={"sites": whole.sites[1:]})),
        "reorder": (whole, whole.model_copy(update={"sites": whole.sites[::-1]})),
        "horizons": (whole, farm_config(tmp_path, horizons=[2, 9])),
    }[change]
    early = [one for one in readings[:150] if one.site in before.site_names]
    later = [one for one in readings[150:] if one.site in after.site_names]
    with Rig(before) as rig:
        rig.send(messages_of(before, early, weather))
    with Rig(after) as rig:
        rig.send(messages_of(after, later))
        owed = rig.journal.issued.after(0)[1].forecasts
    expected = straight_through(after, [one for one in early if one.site in after.site_names] + later, weather)
    assert_same(dict(list(rig.forecasts.items())[-10:]), dict(list(expected.items())[50:]))
    assert rig.status.recoveries == {"relearned": 1}
    assert owed.point.shape == rig.issued[0].point.shape


@pytest.mark.parametrize("relearning", [False, True])
def test_a_step_that_breaks_the_engine_is_skipped_and_costs_no_other(tmp_path, monkeypatch, relearning):
    config, advance, poison = farm_config(tmp_path), Engine.advance, DEFAULT_START + 50 * 600
    readings, weather, _ = simulated(config, 70)
    engine = Engine(config)
    engine.add_weather(weather)
    expected = {step.start: engine.advance(step) for step in steps_from(config, readings) if step.start != poison}

    def fragile(engine, step, *arguments):
        forecasts = advance(engine, step, *arguments)
        return 1 / 0 if step.start == poison else forecasts

    monkeypatch.setattr("windcast.service.durable_model._CHECKPOINT_EVENTS", 20)
    if relearning:
        with Rig(config) as rig:
            rig.send(messages_of(config, readings[:180], weather))
        for path in tmp_path.glob("*.snapshot"):
            path.unlink()
        expected = dict(list(expected.items())[59:])
    monkeypatch.setattr(Engine, "advance", fragile)
    with Rig(config) as rig:
        rig.send(messages_of(config, readings, weather))
    assert rig.status.recoveries["skipped_input"] == 1
    assert_same(rig.forecasts, expected)


def test_rejections_are_bounded_and_outlast_a_restart(tmp_path):
    with Rig(farm_config(tmp_path)) as rig:
        rig.send((f"{TOPIC}-{index}", b"\xff{") for index in range(300))
        assert (rig.status.rejected, rig.status.last_reading) == ({"unknown_site": 300}, {})
        rig.crash()
        rig.start()
    assert [one.topic for one in rig.status.latest_rejected] == [f"{TOPIC}-{index}" for index in range(200, 300)]


def test_no_message_raises(tmp_path):
    scalar = st.none() | st.booleans() | st.floats() | st.integers() | st.text(st.characters(), max_size=4)
    stamp = scalar | st.integers(0, 40).map(lambda step: DEFAULT_START + 300 * step)
    point = st.fixed_dictionaries({"time": stamp}, optional={"power": scalar, "wind_speed": scalar})
    issue = st.fixed_dictionaries({"issued": stamp, "points": st.lists(point | scalar, max_size=3)})
    payloads = st.binary(max_size=20) | (point | issue).map(lambda body: json.dumps(body).encode())
    topics = st.sampled_from([TOPIC, "windcast/simulated/weather/T1", "windcast/simulated/weather", "x"])
    with Rig(farm_config(tmp_path, 1)) as rig:
        rig.send([(TOPIC, json.dumps({"time": DEFAULT_START, "power": 1}).encode())])

        @settings(derandomize=True, deadline=None, max_examples=60, database=None)
        @given(st.lists(st.tuples(topics, payloads), min_size=3, max_size=8))
        def send(messages):
            rig.send(messages)

        send()
        stored = rig.journal.issued.after(0)[1].forecasts
    assert bits(stored) == bits(rig.issued[0])
    assert not rig.status.recoveries
    assert "internal_error" not in rig.status.rejected
