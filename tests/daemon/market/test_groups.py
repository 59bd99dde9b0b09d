"""Groups and possible power, from the config to the files, the API and the metrics."""

import csv
import json
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from tests.support.commands import run
from tests.support.farms import write_farm
from tests.support.market import DAY_AHEAD, Drive, at, market_config, plan
from tests.support.monitors import ask
from tests.support.rig import Rig
from windcast.config import Config
from windcast.core.records import Tick
from windcast.engine.engine import Engine
from windcast.engine.forecasts import blank_forecasts
from windcast.engine.outlook import FarOutlook
from windcast.engine.rows import SeriesRows
from windcast.engine.stand_in import StandIn
from windcast.inputs.plans import checked_plan
from windcast.market.plan_terms import unreflected_plans
from windcast.model.farm_model import FarmModel
from windcast.mqtt.publisher import Publisher
from windcast.mqtt.schedule_payloads import SchedulePayload, encode_schedule
from windcast.replay.messages import replay_messages
from windcast.scoring.ledger import Ledger
from windcast.scoring.schedules import ScheduleScorer
from windcast.store.journal import Journal
from windcast.web.metrics import farm_families
from windcast.web.server import NAMED

TOML = """
[[groups]]
name = "north"
sites = ["T1", "T2"]

[[groups]]
name = "=south"
sites = ["T3"]

[[schedules]]
name = "day_ahead"
period = "1h"
gate = "11:00"
sites = ["total", "north", "=south"]
costs = { short = 40, long = 10 }
folder = "outbox"

[[schedules]]
name = "possible"
period = "1h"
ahead = "3h"
sites = ["north"]
signal = "possible_power"
"""
GROUPS = [{"name": "both", "sites": ["A", "B"]}, {"name": "one", "sites": ["A"]}]


def read(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.system
def test_a_daemon_that_crashes_gives_groups_the_bids_files_and_scores_of_a_backtest(tmp_path):
    farm = write_farm(tmp_path, 52, 3, step="1h", curtailment=True, extra=TOML)
    names = "schedules", "schedule-scores", "scores", "schedule-folder"
    options = [part for name in names for part in (f"--{name}", tmp_path / name)]
    printed = run("backtest", farm.config_path, farm.telemetry_path, "--weather", farm.weather_path, *options)
    assert "Power of the group north" in printed
    assert "bid's cost per MWh" in printed
    assert not (tmp_path / "outbox").exists()
    rows, scores = read(tmp_path / "schedules"), read(tmp_path / "scores")
    daily = [row for row in rows if row["schedule"] == "day_ahead"]
    total, north, south = (
        [float(row["point"]) for row in daily if row["site"] == site] for site in ("total", "north", "'=south")
    )
    assert np.add(north, south) == pytest.approx(total, abs=0.01)
    pairs = {
        row["site"]: int(row["pairs"])
        for row in scores
        if row["signal"] == "power" and not (row["horizon"] or row["level"] or row["shift"])
    }
    assert pairs[""] == pairs["T1"] + pairs["T2"] + pairs["T3"]
    assert pairs["'=south"] == pairs["T3"]

    with Rig(farm.config) as rig:
        for index, message in enumerate(replay_messages(farm.config, farm.readings, farm.weather)):
            rig.send([message[2:]])
            if index % 60 == 59:
                rig.crash()
                rig.start()
        rig.turn(1)
        rig.loop.flush_folders(10)
        of_api = json.loads(ask(rig.monitor, "/api/scores", schedule="day_ahead", site="north")[1])
        payload = SchedulePayload.model_validate_json(ask(rig.monitor, f"/api/schedules{NAMED}", name="possible")[1])
        metrics = {family.name: family.samples for family in farm_families(rig.monitor.snapshot())}
    assert (payload.signal, payload.sites_out, payload.periods[0].stop_chance) == ("possible_power", [], None)
    files = [{path.name: path.read_text() for path in (tmp_path / name).iterdir()} for name in ("outbox", names[-1])]
    assert len(files[0]) == 6
    assert files[0] == files[1]
    run("export", farm.config_path, *options[:4])
    settled = [pair for pair in zip(read(tmp_path / "schedules"), rows, strict=True) if pair[0]["actual"]]
    assert {ours["signal"] for ours, _ in settled} == {"power", "possible_power"}
    assert all(ours == theirs for ours, theirs in settled)
    bid, actual = np.array(
        [(row["bid"], row["actual"]) for row, _ in settled if row["bid"] and row["site"] == "north"], float
    ).T
    cost = (40 * (bid - actual).clip(0) + 10 * (actual - bid).clip(0)).sum() / actual.sum()
    assert of_api[0]["cost"] == pytest.approx(cost)
    assert {one.labels["site"]: one.value for one in metrics["windcast_schedule_cost"]}["north"] == pytest.approx(cost)


def test_possible_power_is_scored_against_an_estimate_where_a_stop_hid_the_wind():
    entry = {"name": "next", "period": "1h", "ahead": "1h", "sites": ["one"], "signal": "possible_power"}
    config, start = market_config(entry, groups=GROUPS, step="1h"), at("2024-06-01T00:00")
    (schedule,) = Drive(config).step(start).schedules
    scorer, rows = ScheduleScorer(config), len(SeriesRows(config).series)
    ledger = Ledger(config, scorer)
    ledger.expect(schedule)
    stopped = blank_forecasts(start + 3600, rows, 1, 1)._replace(actual=np.zeros(rows), possible=np.full(rows, 600.0))
    ledger.outcome(stopped)
    (scores,) = scorer.scores()
    assert (scores.bias, scores.estimated_periods) == (pytest.approx(-0.1), 1)


def test_a_groups_plan_stops_its_sites_and_concerns_the_sums_that_have_any_of_them():
    config = market_config(DAY_AHEAD | {"sites": ["total", "both", "one", "A", "B"]}, groups=GROUPS, step="1h")
    outage = checked_plan(config, 0.0, "cable", "one", (at("2024-06-02T00:00"), None), (0.0, None))
    schedules = Drive(config, [outage]).step(at("2024-06-01T09:00")).schedules
    assert [one.point[0] for one in schedules] == [500, 500, 0, 0, 500]
    assert [one.plans for one in schedules] == [["cable"]] * 4 + [[]]
    assert [unreflected_plans(config, [], one) for one in schedules] == [["cable"]] * 4 + [[]]


@pytest.mark.parametrize("predictor", [Engine, StandIn])
def test_a_groups_limit_caps_its_sum_and_not_each_site(predictor):
    tables = market_config(groups=GROUPS[:1], horizons=[1, 12]).model_dump(exclude_unset=True)
    config = Config.model_validate(tables | {"sites": [{"name": name, "capacity": 1000} for name in "ABC"]})
    drive, start = Drive(config), at("2024-06-01T00:00")
    drive.model = FarmModel(config, predictor(config))
    drive.model.apply(plan(start + 1800, site="both", power_limit=100))
    a, b, c, total, both = drive.step(start, 800).step(start + 600, 810).forecasts.point[:5, 1]
    assert 50 < both <= 100 < c
    assert (a + b, total) == pytest.approx((both, both + c), abs=0.01)
    assert not drive.step(start + 1800, [90, 5, 800]).model.contradicted
    assert [one.site for one in drive.step(start + 2400, [90, 90, 800]).model.contradicted] == ["both"]
    assert drive.forecasts.point[4, 1] <= 100 < drive.forecasts.point[4, 0]


def test_a_plan_neither_caps_nor_outdates_a_schedule_of_possible_power():
    config = market_config(DAY_AHEAD | {"signal": "possible_power"}, step="1h")
    outage = plan(at("2024-06-02T00:00"), site=None, available=0)
    (schedule,) = Drive(config, [outage]).step(at("2024-06-01T09:00")).schedules
    assert (set(schedule.point), schedule.plans) == ({1000}, [])
    assert unreflected_plans(config, [], schedule) == []
    assert json.loads(encode_schedule("f", schedule))["signal"] == "possible_power"


@pytest.mark.parametrize("change", [{"signal": "possible_power"}, {"costs": {"short": 3, "long": 1}}])
def test_a_bid_made_under_other_terms_is_revised_until_its_gate(change):
    before = Drive(market_config(DAY_AHEAD)).step(at("2024-06-01T10:40"))
    after = Drive(market_config(DAY_AHEAD | change)).step(at("2024-06-01T10:40"))
    (revised,) = after.model.apply(Tick(at("2024-06-01T10:55")), before.frozen)
    assert (revised.signal, revised.costs) == (after.schedules[0].signal, after.schedules[0].costs)
    assert not after.model.apply(Tick(at("2024-06-01T10:56")), after.frozen)


@pytest.mark.parametrize(
    ("counted", "expected"),
    [
        ((False, True, True), {"total": [], "both": ["A"], "one": []}),
        ((False, True, False), {"total": ["A", "M"], "both": ["A"], "one": []}),
        ((False, False, True), {"total": [], "both": [], "one": []}),
    ],
)
def test_each_sum_names_the_sites_that_it_leaves_out_on_a_farm_with_a_meter(counted, expected):
    rows = SeriesRows(market_config(meter=2000, groups=GROUPS))
    forecasts = blank_forecasts(0, len(rows.series), 1, 1)._replace(out=rows.out(np.array(counted)))
    assert {name: rows.sites_out(forecasts, rows.places_of[name]) for name in expected} == expected


def test_the_stand_in_continues_a_new_group_from_the_far_forecasts_of_its_sites():
    config = market_config(groups=GROUPS)
    levels, point = list(config.farm.quantiles), np.array([[0.9], [0.7], [0.1]])
    outlook = FarOutlook(
        0, ["A", "B", "total"], point, ["total"], levels, np.zeros((1, 1, len(levels))), np.ones(1, bool)
    )
    assert outlook.curve(config, "both").point == pytest.approx([0.8])
    assert outlook.curve(config, "C") is None


def test_a_group_that_is_added_has_its_history_and_one_that_is_removed_has_its_topics_cleared(tmp_path):
    farm = write_farm(tmp_path, 14, 3, step="1h", extra=TOML)
    tables = farm.config.model_dump(exclude_unset=True)
    plain = Config.model_validate(tables | {"groups": [], "schedules": [], "state": farm.config.state})
    messages = [message[2:] for message in replay_messages(farm.config, farm.readings, [])]
    with Rig(plain) as rig:
        rig.send(messages[:20])
        rig.crash()
        rig.config = farm.config
        rig.start()
        rig.send(messages[20:])
        rig.turn(1)
        assert len(json.loads(ask(rig.monitor, "/api/history", site="north", horizon="1")[1])) > 10
        assert ask(rig.monitor, "/api/scores", site="north")[0] == 200
        rig.crash()
        link = SimpleNamespace(online=1, room=0, take_receipts=list, send=lambda _, messages: sent.extend(messages))
        with closing(Journal(plain)) as journal:
            sent = []
            Publisher(plain, journal, link).send()
        rig.start()
    cleared = {message.topic.split("/", 2)[2] for message in sent if not message.payload}
    assert {"forecast/north/power", "schedule/day_ahead/north", "schedule/possible/north"} <= cleared
    assert not any(topic.startswith(("forecast/total", "forecast/T")) for topic in cleared)
