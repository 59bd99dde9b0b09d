import io
import math
import time
from itertools import groupby

import numpy as np
import pytest
from pytest import approx
from typer.testing import CliRunner

from tests.support.open_meteo import CYCLE, DAY, DELAY, HOUR, refusal, speed_of, weather_config
from windcast.cli import build_app
from windcast.config import load_config
from windcast.core.errors import WindcastError
from windcast.inputs.files import read_weather
from windcast.weather.history import write_history
from windcast.weather.open_meteo import archive

START = 1746057600
"""2025-05-01T00:00:00Z."""
LAG = DELAY + archive.MARGIN


@pytest.fixture
def history(tmp_path):
    """Returns the runs as `backtest` reads them. The notes and the text stay on the function, also after an error."""

    def fetch(days, *entries, start=START):
        config, fetch.notes, fetch.text = weather_config(*entries), [], io.BytesIO()
        write_history(config, start, start + days * DAY, fetch.text.write, fetch.notes.append)
        (tmp_path / "weather.csv").write_bytes(fetch.text.getvalue())
        found = read_weather(config, [tmp_path / "weather.csv"])
        assert found.notes == []
        return [list(run) for _, run in groupby(found, lambda point: (point.issued, point.source))]

    return fetch


@pytest.fixture
def waits(monkeypatch):
    waits = []
    monkeypatch.setattr(time, "sleep", waits.append)
    return waits


def test_whole_runs_are_issued_after_they_were_available(server, history):
    runs = history(2, server.entry("ecmwf_ifs025", "icon_seamless"))
    starts = range(START - 2 * CYCLE, START + 2 * DAY - CYCLE, CYCLE)
    assert [(run[0].issued - LAG, run[0].source) for run in runs] == [
        (start, model) for start in starts for model in ("ecmwf_ifs025", "icon_seamless")
    ]
    for run in runs:
        values = {"wind_speed": speed_of(run[0].issued - LAG), "temperature": 7.5, "pressure": 1003.2}
        assert run[-1].values == approx({**values, "wind_direction": 240}, abs=0.015)
        assert run[0].time < run[0].issued < run[-1].time - 4 * DAY
    assert "available 8 h after its start" in history.notes[0]


def test_before_the_single_runs_begin_runs_are_pieced_together_without_hindsight(server, history):
    server.has_single_run = lambda run: run >= START + 19 * DAY
    runs = history(20, server.entry())
    assert set(np.diff([run[0].issued for run in runs])) == {CYCLE}
    for run in runs:
        start = run[0].issued - LAG
        allowed = {round(speed_of(start - age), 2) for age in range(0, DAY + 1, CYCLE)}
        assert {point.values["wind_speed"] for point in run} <= allowed
        assert set(np.diff([point.time for point in run])) == {HOUR}
        assert run[-1].time >= run[0].issued + 3 * DAY
    assert any("78 of them are pieced together" in note for note in history.notes)
    assert len(server.requests) < 25


def test_a_model_that_runs_twice_a_day_gets_no_staler_runs_between(server, history):
    server.has_single_run = lambda run: run % (2 * CYCLE) == 0
    assert set(np.diff([run[0].issued for run in history(3, server.entry())])) == {2 * CYCLE}


def test_a_server_that_ignores_the_run_is_not_believed(server, history):
    def as_an_old_server(to):
        to.answer(*server.forecast({key: value for key, value in to.query.items() if key != "run"} | {"past_days": 3}))

    server.script = [as_an_old_server] * 5
    for run in history(1, server.entry(), start=server.latest - DAY):
        assert speed_of(server.latest) not in [approx(point.values["wind_speed"]) for point in run]


def test_no_run_is_issued_in_the_future_and_an_unknown_delay_is_long(server, history):
    runs = history(9, server.entry("jma_gsm"), start=server.latest - DAY)
    assert time.time() - CYCLE - 60 < runs[-1][0].issued <= time.time()
    assert {(run[0].issued - 9 * HOUR) % CYCLE for run in runs} == {0}


def test_errors_and_short_limits_are_waited_out(server, history, waits):
    whole = history(1, server.entry())
    server.script = [None, refusal(500, "Busy"), refusal(429, "Minutely API request limit exceeded.")]
    assert (history(1, server.entry()), waits) == (whole, [2, 60])


def test_the_daily_limit_ends_it_with_the_date_to_go_on_from(server, history, waits):
    server.has_single_run = lambda run: False
    server.script = [None] * 9 + [refusal(429, "Daily API request limit exceeded. Please try again tomorrow.")]
    with pytest.raises(WindcastError, match=r"Daily API .* stops at 2025-05-15T00:00:00Z; fetch the rest"):
        history(20, server.entry())
    assert history.text.getvalue().splitlines()[-1].startswith(b"2025-05-14T20:00:00Z")
    assert waits == []


def test_gaps_are_counted_and_a_source_with_nothing_is_an_error(server, history):
    server.has_single_run, server.previous_runs_from = lambda run: False, START + DAY
    with pytest.raises(WindcastError, match=r"no runs of nonesuch were found.*invalid String value"):
        history(3, server.entry("ecmwf_ifs025", "nonesuch"))
    assert "ecmwf_ifs025: neither archive has 6 runs" in history.notes
    assert b"ecmwf_ifs025" in history.text.getvalue()


@pytest.mark.parametrize("model", ["ecmwf_ifs", "ecmwf_ifs025"])
def test_a_hole_in_the_archive_loses_no_run_around_it(server, history, model):
    hole = range(START + 2 * DAY, START + 5 * DAY)
    server.has_single_run, server.previous_runs_from = lambda run: run not in hole, math.inf
    starts = [run[0].issued - LAG for run in history(6, server.entry(model))]
    assert starts == [start for start in range(START - 2 * CYCLE, START + 6 * DAY - CYCLE, CYCLE) if start not in hole]
    assert f"{model}: neither archive has 12 runs" in history.notes


def test_a_model_that_the_server_fails_for_costs_no_other(server, history, waits):
    server.fails = lambda query: query["models"] == "icon_seamless"
    server.has_single_run = lambda run: False
    with pytest.raises(WindcastError, match=r"icon_seamless: .* answered 500.* cost 61 runs of this model") as caught:
        history(15, server.entry("icon_seamless", "ecmwf_ifs025"))
    assert "--from" not in str(caught.value)
    assert any("ecmwf_ifs025: 61 runs" in note for note in history.notes)
    assert history.text.getvalue().splitlines()[-1].startswith(b"2025-05-15T20:00:00Z")
    assert waits == 2 * list(archive.RETRY_SECONDS)


def test_one_run_that_the_server_fails_for_is_all_that_is_lost(server, history, waits):
    server.fails = lambda query: query.get("run") == "2025-05-01T06:00"
    with pytest.raises(WindcastError, match="cost 1 run of this model, from 2025-05-01T14:00:00Z"):
        history(2, server.entry("ecmwf_ifs"))
    assert any("ecmwf_ifs: 8 runs" in note for note in history.notes)


def test_a_change_of_height_leaves_no_hole_and_is_told(server, history):
    server.has_single_run = lambda run: False
    server.edit = lambda name, at, value: None if "100m" in name and at < START + 5 * DAY else value
    runs = history(6, server.entry())
    assert set(np.diff([run[0].issued for run in runs])) == {CYCLE}
    assert all(run[0].time < run[0].issued for run in runs)
    assert sum("from 10 m before, and from 100 m after" in note for note in history.notes) == 1
    assert "ecmwf_ifs025: the service keeps whole runs from 2025-09-01" in history.notes


def test_a_wrong_key_is_not_tried_for_every_day_of_the_year(server, history):
    server.key = "another"
    with pytest.raises(WindcastError, match="API key is invalid"):
        history(365, server.entry())
    assert len(server.requests) < 10


def test_a_vendors_files_get_the_source_that_they_have_live(tmp_path, history):
    (folder := tmp_path / "incoming").mkdir()
    for name, day in (("a", "05-01"), ("again", "05-01"), ("early", "04-01"), ("late", "06-01")):
        (folder / name).write_text(f"issued,time,site,power\n2025-{day}T06:00Z,2025-{day}T12:00Z,T1,700\n")
    (folder / "letter.pdf").write_text("%PDF")
    ((point,),) = history(2, {"provider": "folder", "path": folder, "source": "=vendor"})
    assert (point.issued, point.site, point.values["power"], point.source) == (START + CYCLE, "T1", 700, "=vendor")
    assert [("letter.pdf" in note, "`arrived`" in note) for note in history.notes] == [(True, False), (False, True)]


def test_the_command(server, tmp_path):
    path = tmp_path / "farm.toml"
    farm = '[farm]\nname = "a"\nstep = "1h"\n[[sites]]\nname = "T1"\nlatitude = 54.5\nlongitude = 8.9\n'

    def run(*options):
        return CliRunner().invoke(build_app(), ["weather", str(path), *options])

    path.write_text(farm)
    assert "no [[weather]] entry" in str(run("--from", "2025-05-01").exception)
    path.write_text(f'{farm}[[weather]]\nprovider = "open-meteo"\nmodels = ["ecmwf_ifs025"]\nurl = "{server.url}"\n')
    assert "earlier than --to" in str(run("--from", "2025-05-02", "--to", "2025-05-01").exception)
    result = run("--from", "2025-05-01", "--to", "2025-05-02")
    assert result.stdout.startswith("issued,time,site,wind_speed,wind_direction,temperature,pressure,source\n")
    assert "CC BY 4.0" in result.stderr
    (tmp_path / "weather.csv").write_text(result.stdout)
    assert {point.source for point in read_weather(load_config(path), [tmp_path / "weather.csv"])} == {"ecmwf_ifs025"}
