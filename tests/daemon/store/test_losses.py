import csv
import io
import json
import math
from contextlib import closing

import numpy as np
import pytest

from tests.support.market import at, market_config
from tests.support.monitors import ask, restored
from tests.support.plant_days import plant_steps, store_plant
from windcast.config import Config
from windcast.core.times import DAY
from windcast.reports.loss_file import loss_rows
from windcast.scoring.losses import LOST, LossHistory
from windcast.store.journal import Journal
from windcast.store.retention import prune
from windcast.web.metrics import farm_families

# Berlin's 31 March 2024 has 23 hours.
CONFIG, START = market_config(step="1h", timezone="Europe/Berlin"), at("2024-03-30T23:00")
SPELLS = [("A", "stopped", range(20, 26), 0), ("B", "derated", range(2), 0.5), ("B", "stopped", range(2, 4), math.nan)]
STEPS = list(plant_steps(CONFIG, START, 30, SPELLS))
FILE = """day,site,state,hours,energy,possible_energy,lost_energy
2024-03-31,A,running,20.0,16000.0,16000.0,0.0
2024-03-31,A,stopped,3.0,0.0,2400.0,2400.0
2024-03-31,B,running,19.0,15200.0,15200.0,0.0
2024-03-31,B,derated,2.0,1000.0,1600.0,600.0
2024-04-01,A,running,4.0,3200.0,3200.0,0.0
2024-04-01,A,stopped,3.0,0.0,2400.0,2400.0
2024-04-01,B,running,7.0,5600.0,5600.0,0.0
"""
ROWS = list(csv.reader(io.StringIO(FILE)))


def stored_rows(config):
    with closing(Journal(config, writable=False)) as journal:
        return list(loss_rows(config, journal.losses.days()))


def in_memory(config, steps):
    history = LossHistory(config)
    for one in steps:
        history.add(one)
    return list(loss_rows(config, history.days()))


def test_losses_are_summed_by_local_day_over_the_steps_that_were_measured():
    assert in_memory(CONFIG, STEPS) == ROWS


def test_a_running_site_loses_nothing_and_a_meter_counts_nothing_again():
    config = market_config(meter=2000, step="1h")
    spells = [("A", "running", range(5), 0.1), ("M", "stopped", range(5), 0), ("B", "limited", range(5), 0.9)]
    rows = in_memory(config, plant_steps(config, at("2024-03-01T00:00"), 5, spells))
    assert [(row[1], row[2], row[-1]) for row in rows[1:]] == [("A", "running", "0.0"), ("B", "limited", "0.0")]


@pytest.mark.parametrize(("committed", "replayed_from"), [(22, 0), (23, 22), (25, 3), (30, 0)])
def test_a_replay_after_a_crash_counts_nothing_twice(tmp_path, committed, replayed_from):
    config = store_plant(CONFIG, tmp_path, STEPS[:committed])
    with closing(Journal(config)) as crashed:
        for one in STEPS[committed:]:
            crashed.losses.add(one)
        crashed.losses.flush()
    with closing(Journal(config)) as journal:
        for one in STEPS[replayed_from:]:
            journal.losses.add(one)
            journal.commit()
            months = journal.losses.months()
    assert stored_rows(config) == ROWS
    assert [(name, sums[..., LOST].sum()) for name, sums in months] == [("2024-03", 3000), ("2024-04", 2400)]


def test_losses_outlive_the_forecasts_and_follow_a_new_name_order_and_unit(tmp_path):
    store_plant(CONFIG, tmp_path, STEPS)
    sites = [{"name": "C", "capacity": 1}, {"name": "=A", "capacity": 1, "formerly": ["A"]}]
    farm = CONFIG.farm.model_dump(exclude_unset=True) | {"unit": "MW"}
    config = Config.model_validate({"farm": farm, "sites": sites, "state": {"dir": tmp_path, "keep_forecasts": "1h"}})
    with closing(Journal(config)) as journal:
        list(prune(journal.database, config))
        journal.commit()
        assert len(list(journal.issued.outcomes(0, math.inf))) == 1
    assert stored_rows(config)[2] == ["2024-03-31", "'=A", "stopped", "3.0", "0.0", "2.4", "2.4"]
    assert len(stored_rows(config)) == 5


def test_relearning_replaces_the_days_that_it_sees_whole(tmp_path):
    config = store_plant(CONFIG, tmp_path, STEPS)
    with closing(Journal(config)) as journal:
        journal.losses.forget(START + DAY // 2)
        for one in STEPS[12:]:
            journal.losses.add(one._replace(cause=np.zeros_like(one.cause)))
        journal.commit()
    rows = stored_rows(config)
    assert rows[:5] == ROWS[:5]
    assert {row[2] for row in rows[5:]} == {"running"}


def test_a_clock_that_was_ahead_does_not_stop_the_count(tmp_path):
    ahead = [one._replace(origin=one.origin + 5 * DAY) for one in STEPS[20:22]]
    config = store_plant(CONFIG, tmp_path, [*STEPS[:20], *ahead])
    with closing(Journal(config)) as journal:
        journal.losses.rewind(STEPS[19].origin)
        for one in STEPS[10:]:
            journal.losses.add(one)
        journal.commit()
    assert stored_rows(config) == ROWS


def test_the_api_and_the_counter_give_the_same(tmp_path):
    monitor, _ = restored(store_plant(CONFIG, tmp_path, STEPS))
    assert ask(monitor, "/api/losses", format="csv")[1] == FILE
    assert len(json.loads(ask(monitor, "/api/losses", site="A", from_="2024-04-01")[1])) == 2
    march = json.loads(ask(monitor, "/api/losses", site="total", period="month")[1])[0]
    assert (march["month"], march["site"], march["state"], march["hours"]) == ("2024-03", "total", "running", 39)
    assert ask(monitor, "/api/losses", site="Z")[0] == ask(monitor, "/api/losses", period="week")[0] == 400
    samples = [one for family in farm_families(monitor.snapshot()) for one in family.samples]
    lost = {(one.labels["site"], one.labels["state"]): one.value for one in samples if "lost_energy" in one.name}
    assert {key: value for key, value in lost.items() if value} == {("A", "stopped"): 4800, ("B", "derated"): 600}
    assert len(lost) == 10
