"""Each command once, as a user types it. CI runs this with the lowest versions that pyproject.toml allows."""

import json
import re

import openpyxl
import pytest
from arro3.io import infer_csv_schema, read_csv, write_parquet

from tests.support.broker import free_port
from tests.support.daemon import Daemon, sections, windcast
from tests.support.farms import write_farm
from tests.support.open_meteo import OpenMeteoServer

pytestmark = pytest.mark.lowest

SCHEDULE = '[[schedules]]\nname = "day_ahead"\ngate = "11:00"\n'


def test_each_command_runs(tmp_path):
    done = set()

    def run(command, *arguments):
        result = windcast(command, *arguments, cwd=tmp_path)
        assert result.returncode == 0, result.stderr
        assert "Traceback" not in result.stderr
        done.add(command)
        return result.stdout

    farm = write_farm(tmp_path, 200, extra=SCHEDULE + sections(free_port(), "embedded = true"), clock="event")
    config, telemetry, weather = farm.config_path, farm.telemetry_path, ("--weather", farm.weather_path)

    assert "CONFIG" in run("run", "--help")
    assert "Missing argument" in windcast("run").stderr
    assert "sites" in json.loads(run("schema", "config"))["properties"]
    run("compile")
    for export in (telemetry, *_in_other_formats(telemetry)):
        assert '"T1"' in run("init", export, "--capacity", 2000)
    assert "200 steps" in run(
        "backtest", config, telemetry, *weather, "--report", "report.html", "--forecasts", "f.csv"
    )
    with Daemon(config, farm.config.http.port) as daemon:
        daemon.wait_ready()
        run("check", config)
        run("replay", config, telemetry, *weather)
        run("plan", config, "--id", "repair", "--from", "2030-01-01T00:00Z", "--available", 0)
        daemon.wait(lambda: daemon.metric("windcast_messages_published_total") and "<svg" in daemon.get("/")[1])
        daemon.stop()
    assert "repair" in run("plan", config, "--list")
    assert ",T1," in run("export", config)
    run("backup", config, "copy")
    run("forget", config, "--site", "T1", "--from", "2024-03-01", "--to", "2024-03-02")
    untrained = write_farm(tmp_path / "untrained", 50)
    run("train", untrained.config_path, untrained.telemetry_path)
    run("demo", "--seconds", 1, "--mqtt-port", 0, "--http-port", 0)
    assert "backtest" in run("fleet", "--help")  # Ray has tests of its own.
    with OpenMeteoServer() as server:
        entry = f'[[weather]]\nprovider = "open-meteo"\nmodels = ["ecmwf_ifs025"]\nurl = "{server.url}"\n'
        config.write_text(config.read_text() + entry)
        assert "ecmwf_ifs025" in run("weather", config, "--from", "2025-05-01", "--to", "2025-05-02")

    listed = windcast("--help").stdout.partition("Commands:")[2]
    assert done == set(re.findall(r"^  (\w+)", listed, re.MULTILINE))


def _in_other_formats(path):
    """The same rows as a workbook and as Parquet, which other libraries read."""
    book = openpyxl.Workbook()
    for line in path.read_text().splitlines():
        book.active.append(line.split(","))
    book.save(path.with_suffix(".xlsx"))
    rows = read_csv(path, infer_csv_schema(path, has_header=True), has_header=True)
    write_parquet(rows, path.with_suffix(".parquet"))
    return path.with_suffix(".xlsx"), path.with_suffix(".parquet")
