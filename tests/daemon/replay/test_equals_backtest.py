import csv
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from tests.support.broker import Mosquitto, Peer, embedded, wait_until
from tests.support.commands import run
from tests.support.daemon import Daemon, sections, windcast
from tests.support.farms import write_farm
from windcast.reports.forecast_file import quantile_column
from windcast.service.service import Service

FORECASTS = "windcast/+/forecast/#"


def as_exported(path, zone):
    """Local stamps, with no rows for two hours, and a site missing from the last step."""
    header, *rows = csv.reader(path.read_text().splitlines())
    times = sorted({row[0] for row in rows})
    rows = [row for row in rows[:-1] if row[0] not in times[100:112]]
    local = [[f"{datetime.fromisoformat(time).astimezone(zone):%Y-%m-%d %H:%M:%S}", *rest] for time, *rest in rows]
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header, *local])


def write_exports(folder, extra, steps, sampling, stamp, timezone, step):
    """The farm, and the arguments that name its config and its files."""
    keys = {"clock": "event", "sampling": sampling, "stamp": stamp, "timezone": timezone}
    farm = write_farm(folder, steps, 3, extra=extra, step="10min", **keys)
    farm.config_path.write_text(farm.config_path.read_text().replace("step = 600.0", f'step = "{step}"'))
    assert step in farm.config_path.read_text()
    as_exported(farm.telemetry_path, ZoneInfo(timezone))
    plans = folder / "plans.csv"
    plans.write_text(
        "issued,id,site,from,to,available,power_limit\n2024-03-01T12:00Z,grid,,2024-03-01T20:10Z,2024-03-01T23:00Z,,300"
    )
    return farm, (farm.config_path, farm.telemetry_path, "--weather", farm.weather_path, "--plan", plans)


def test_a_replay_gives_the_forecasts_of_a_backtest(tmp_path):
    with embedded(tmp_path / "broker") as port:
        farm, files = write_exports(
            tmp_path, sections(port, "embedded = true"), 150, "interval", "start", "UTC", "10min"
        )
        run("backtest", *files, "--forecasts", tmp_path / "forecasts.csv")
        with Peer(port, FORECASTS) as peer, Service(farm.config) as service:
            wait_until(lambda: service.status.problem is None, timeout=280)
            run("replay", *files)
            assert_published(peer, tmp_path / "forecasts.csv")


@pytest.mark.system
@pytest.mark.parametrize(("sampling", "timezone"), [("interval", "Asia/Kathmandu"), ("instant", "America/Sao_Paulo")])
def test_so_does_one_with_local_stamps_through_a_short_queue(tmp_path, sampling, timezone):
    # The broker's queue is an unconfigured one's, and shorter than the file.
    with Mosquitto(tmp_path / "broker", max_queued_messages=1000, max_inflight_messages=20) as broker:
        farm, files = write_exports(tmp_path, sections(broker.port), 500, sampling, "end", timezone, "30min")
        backtest = windcast("backtest", *files, "--forecasts", tmp_path / "forecasts.csv")
        assert backtest.returncode == 0, backtest.stderr
        with Peer(broker.port, FORECASTS) as peer, Daemon(farm.config_path, farm.config.http.port) as daemon:
            daemon.wait_ready()
            replay = windcast("replay", *files)
            assert replay.returncode == 0, replay.stderr
            assert "note:" not in replay.stderr.replace(backtest.stderr, "")
            assert_published(peer, tmp_path / "forecasts.csv")


def assert_published(peer, path):
    rows = list(csv.DictReader(path.read_text().splitlines()))
    last = f'"origin":"{rows[-1]["origin"]}"'.encode()
    wait_until(lambda: sum(last in payload for _, payload in peer.messages[-8:]) >= 4, timeout=240)
    live = {
        (payload["origin"], payload["site"], payload["signal"], str(horizon["horizon"])): horizon
        for payload in peer.payloads()
        for horizon in payload["horizons"]
    }
    assert len(rows) > 1000
    for row in rows:
        horizon = live[row["origin"], row["site"], row["signal"], row["horizon"]]
        assert float(row["point"]) == horizon["point"], row
        assert all(float(row[quantile_column(float(level))]) == value for level, value in horizon["quantiles"].items())
