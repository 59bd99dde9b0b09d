import os
import pty
import shlex
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from typer.testing import CliRunner

from tests.support.exports import SITES, START, expected, long_text, read, records, write
from windcast.cli import build_app
from windcast.config import load_config
from windcast.core.errors import InputError

ROWS = records()


def init(tmp_path, *arguments):
    """The config as loaded, and its lines by key."""
    result = CliRunner().invoke(build_app(), ["init", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0
    lines = {line.partition(" = ")[0]: line for line in result.stdout.splitlines()}
    return load_config(write(tmp_path, result.stdout_bytes, "farm.toml")), lines


def table(header, line, rows=ROWS[::2]):
    return header + "".join("\n" + line.format(time=time, power=power, wind=wind) for time, _, power, wind in rows)


def test_an_untouched_export_goes_through_init_and_backtest(tmp_path):
    text = long_text(ROWS, "Zeit,Anlage,Leistung [kW],Wind Ø [m/s]", "%d.%m.%Y %H:%M", ";").replace(".5;", ",5;")
    path = write(tmp_path, "Übersicht\n\n" + text, encoding="cp1252")
    config, _ = init(tmp_path, path)
    scores = CliRunner().invoke(build_app(), ["backtest", str(tmp_path / "farm.toml"), str(path)])
    assert scores.exit_code == 0
    assert "persistence" in scores.stdout.lower()
    assert read(path, config) == (expected(ROWS), "")


def test_what_was_found_and_what_was_guessed(tmp_path):
    path = write(tmp_path, long_text(records(sites=["T10", "T2"]), "Time,WTG,P_avg,Wind speed", "%m/%d/%Y %H:%M"))
    config, lines = init(tmp_path, path)
    assert [(site.name, site.capacity) for site in config.sites] == [("T2", 2000), ("T10", 2000)]
    assert (config.farm.step, config.farm.unit, config.files.date_order) == (600, "kW", "mdy")
    guessed = {key for key, line in lines.items() if "# GUESS" in line}
    assert guessed >= {"capacity", "unit", "timezone", "power", "date_order"}
    assert guessed.isdisjoint({"step", "time", "site", "wind_speed"})


@pytest.mark.parametrize(
    ("headings", "sites"),
    [
        ("K2 Leistung [kW],K3 Leistung [kW]", ("K2", "K3")),
        ("Power Turbine 1,Power Turbine 2", ("Turbine 1", "Turbine 2")),
        ("WTG01_Grid Production Power Avg. (3),WTG02_Grid Production Power Avg. (4)", ("WTG01", "WTG02")),
        ("active_power_1_avg,active_power_2_avg", ("1", "2")),
        ("T1,T2", ("T1", "T2")),
    ],
)
def test_sites_from_headings(tmp_path, headings, sites):
    path = write(tmp_path, table(f"time,{headings},Total", "{time},{power},700,9"))
    config, _ = init(tmp_path, path)
    assert config.site_names == sites
    assert [(site, values["power"]) for _, site, values in read(path, config)[0][:2]] == [
        (sites[0], 970),
        (sites[1], 700),
    ]


@pytest.mark.parametrize(("headings", "cells"), [("Site,Turbine", "Hill,{}"), ("Kennung", "T{}"), ("Area", "78{}")])
def test_the_site_column_is_the_one_that_tells_rows_apart(tmp_path, headings, cells):
    names = [cells.format(number) for number in (1, 2)]
    text = long_text(records(30, names), f"time,{headings},power,wind_speed")
    assert init(tmp_path, write(tmp_path, text))[0].site_names == tuple(name.removeprefix("Hill,") for name in names)


def test_phases_are_not_sites(tmp_path):
    config, _ = init(tmp_path, write(tmp_path, table("time,Power L1,Power L2,Active power", "{time},1,2,{power}")))
    assert config.site_names == ("data",)
    assert config.files.columns.power.column == ("Active power",)


@pytest.mark.parametrize("name", ["scada_{}_2021.csv", "{}/export.csv", "{} 2021-03-04.csv"])
def test_sites_from_file_names(tmp_path, name):
    paths = [
        write(tmp_path, table("time,power,wind_speed", "{time},{power},{wind}", ROWS[at::2]), name.format(site))
        for at, site in enumerate(SITES)
    ]
    assert read(paths, init(tmp_path, *paths)[0]) == (expected(ROWS), "")


def test_files_that_follow_each_other_are_one_site(tmp_path):
    parts = {"march.csv": ROWS[:300:2], "april.csv": ROWS[300::2]}
    paths = [write(tmp_path, table("time,power", "{time},{power}", rows), name) for name, rows in parts.items()]
    config, _ = init(tmp_path, *paths)
    assert len(config.sites) == 1
    assert len(read(paths, config)[0]) == 300


def test_a_weather_station_forecasts_wind_speed(tmp_path):
    top = "Latitude = S 33.5\nLongitude = E 18.25\nTime zone: UTC+2\nTime stamps indicate the end of the time step.\n\n"
    path = write(tmp_path, table(f"{top}Date/Time\tSpd40m\tSpd80m\tT2m", "{time:%F %R}\t1\t{wind}\t283.15"))
    config, _ = init(tmp_path, path)
    (site,) = config.sites
    assert (site.targets, site.latitude, site.longitude, config.farm.stamp) == (("wind_speed",), -33.5, 18.25, "end")
    assert read(path, config)[0][0] == (START.timestamp() - 7200, "data", {"wind_speed": 3, "temperature": 10})


@pytest.mark.parametrize(
    ("heading", "factor", "capacity", "unit", "first"),
    [
        ("value", 1, 2000, "kW", 970),
        ("power", 1000, 2000, "kW", 970),
        ("power", 0.001, 2000, "kW", 970),
        ("Power (MW)", 0.001, 2000, "kW", 970),
        ("Power (kW)", 1, 2, "MW", 0.97),
        ("power", 1 / 2000, 50, "MW", 24.25),
        ("Power (%)", 1 / 20, 2000, "kW", 970),
    ],
)
def test_a_given_capacity_settles_the_unit(tmp_path, heading, factor, capacity, unit, first):
    rows = [(time, site, power * factor, wind) for time, site, power, wind in ROWS[::2]]
    path = write(tmp_path, table(f"time,{heading}", "{time},{power}", rows))
    config, _ = init(tmp_path, path, "--capacity", capacity)
    readings, notes = read(path, config)
    assert (config.farm.unit, config.sites[0].capacity, notes) == (unit, capacity, "")
    assert readings[0][2]["power"] == pytest.approx(first)


@pytest.mark.parametrize(
    ("seconds", "step", "sampling"), [(1, 600, "instant"), (900, 900, "interval"), (10800, 3600, "instant")]
)
def test_the_step(tmp_path, seconds, step, sampling):
    rows = [(START + timedelta(seconds=seconds * at), *row[1:]) for at, row in enumerate(ROWS[:50])]
    config, _ = init(tmp_path, write(tmp_path, table("time,power", "{time},{power}", rows)))
    assert (config.farm.step, config.farm.sampling) == (step, sampling)


@pytest.mark.parametrize(("zone", "day"), [("Europe/Berlin", (3, 27)), ("Europe/London", (10, 30)), ("UTC", (3, 27))])
def test_clock_changes_give_the_zone_away(tmp_path, zone, day):
    rows = records(start=datetime(2021, *day, tzinfo=UTC))
    path = write(tmp_path, long_text([(time.astimezone(ZoneInfo(zone)), *rest) for time, *rest in rows], stamp="%F %R"))
    config, lines = init(tmp_path, path)
    assert "GUESS" in lines["timezone"]
    assert read(path, config) == (expected(rows), "")


def test_without_a_terminal_each_question_is_a_refusal_with_the_flags_that_answer_it(tmp_path):
    path = write(tmp_path, table("time;Grid power;Net power", "{time:%d/%m/%Y %R};1,234;{power:.0f}", ROWS[:20:2]))
    flags, asked = [], []
    for answer in (1, 1, 1):
        with pytest.raises(InputError) as raised:
            init(tmp_path, path, *flags)
        choices = [shlex.split(line) for line in str(raised.value).splitlines() if line.startswith("  --set")]
        asked.append([setting for _, setting in choices])
        flags += choices[answer]
    assert asked == [
        ["columns.power={site} power", "columns.power=Grid power", "columns.power=Net power"],
        ["date_order=dmy", "date_order=mdy"],
        ["decimal=.", "decimal=,"],
    ]
    assert read(path, init(tmp_path, path, *flags)[0])[0][0][2] == {"power": 1.234}


def test_at_a_terminal_it_asks_and_then_shows_what_it_understood(tmp_path):
    path = write(tmp_path, table("time;Nord;Süd", "{time:%d/%m/%Y %R};{power:.0f};700", ROWS[:20:2]))
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "windcast", "init", path]
    with subprocess.Popen(command, stdin=theirs, stdout=subprocess.PIPE, stderr=theirs) as process:
        os.close(theirs)
        screen = b""
        for prompts, answer in enumerate((b"9\n", b"1\n", b"date_order=mdy\n"), start=1):
            while screen.count(b"Which is right?") < prompts:
                screen += os.read(ours, 4096)
            os.write(ours, answer)
        while b"marked GUESS" not in screen:
            screen += os.read(ours, 4096)
        config = load_config(write(tmp_path, process.stdout.read(), "farm.toml"))
    os.close(ours)
    assert (process.returncode, config.site_names, config.files.date_order) == (0, ("Nord", "Süd"), "mdy")
    lines = [" ".join(line.split()) for line in screen.decode().splitlines()]
    assert {'a site each: "Nord", "Süd"', "970, 1111, 1249, 1381, ... from 970 to 1920"} <= set(lines)
    assert "Nord 10 2021-04-03T00:00:00Z 2021-04-03T01:30:00Z 10 min 970 to 1920 -" in lines
    assert "Nord 2021-04-03T00:10:00Z 1111" in lines


def test_what_is_given_is_no_guess(tmp_path):
    path = write(tmp_path, table("time;Grid power;Net power", "{time:%d/%m/%Y %R};1,234;850", ROWS[:20:2]))
    config, lines = init(
        tmp_path, path, "--set=date_order=mdy", "--set=columns.power=Net power", "--timezone=Asia/Tokyo"
    )
    assert "GUESS" not in lines["date_order"] + lines["power"] + lines["timezone"]
    assert read(path, config)[0][0] == (datetime(2021, 4, 2, 15, tzinfo=UTC).timestamp(), "data", {"power": 850})


def test_awkward_site_names_stay_text(tmp_path):
    cells = ["'=1+1", '"say ""x"""', "back\\slash", "a\x07b", "[b]"]
    path = write(tmp_path, long_text(records(5, cells)))
    config, _ = init(tmp_path, path)
    assert set(config.site_names) == {"=1+1", 'say "x"', "back\\slash", "a\\x07b", "[b]"}
    assert len(read(path, config)[0]) == 25


def test_an_error_says_how_to_give_the_key(tmp_path):
    path = write(tmp_path, table("time,site,alpha,beta", "{time},T1,{power},{wind}"))
    with pytest.raises(InputError, match=r"(?s)--set columns.power=alpha.*--set columns.power=beta"):
        init(tmp_path, path)
    assert init(tmp_path, path, "--set", "columns.power=alpha")[0].sites[0].capacity == 2000
    with pytest.raises(InputError, match='nearest valid one is "date_order"'):
        init(tmp_path, path, "--set", "dateorder=dmy")
