"""Whole backtests, from files to files, with the real engine."""

import csv
import gc
import sys
import tracemalloc

import numpy as np
import pytest
from pytest import approx

from tests.support.farms import write_farm
from tests.support.forecasts import mixed_farm, random_forecasts
from windcast.core.records import Step
from windcast.core.signals import SIGNALS
from windcast.core.times import iso_time
from windcast.engine.blocks import ForecastBlock
from windcast.reports.forecast_file import ForecastWriter
from windcast.reports.report import Report
from windcast.scoring.scorer import Scorer
from windcast.service.backtest import run_backtest
from windcast.simulation import DEFAULT_START

STEPS = 500
WEATHER_CHANGES = DEFAULT_START + 11 * 6 * 3600
"""The time of an issue."""


@pytest.fixture(scope="module")
def farm(tmp_path_factory):
    return write_farm(tmp_path_factory.mktemp("farm"), STEPS, curtailment=True, horizons=[1, 6])


@pytest.fixture(scope="module")
def whole(farm):
    return forecasts_from(farm, farm.config_path.parent)


def read(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def edited(path, folder, edit):
    rows = [row for row in map(edit, read(path)) if row]
    with (folder / path.name).open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    return folder / path.name


def forecasts_from(farm, folder, telemetry=None, weather=None, **options):
    files = [telemetry or farm.telemetry_path], [weather or farm.weather_path]
    run_backtest(farm.config, *files, forecasts=folder / "forecasts.csv", **options)
    return read(folder / "forecasts.csv")


def before(rows, time):
    return [row for row in rows if row["origin"] < iso_time(time)]


@pytest.mark.parametrize("steps", [37, 401])
def test_cutting_off_the_future_changes_no_earlier_forecast(farm, whole, tmp_path, steps):
    end = DEFAULT_START + 600 * steps
    telemetry = edited(farm.telemetry_path, tmp_path, lambda row: row["time"] < iso_time(end) and row)
    weather = edited(farm.weather_path, tmp_path, lambda row: row["issued"] < iso_time(end) and row)
    cut = forecasts_from(farm, tmp_path, telemetry, weather)
    assert cut == before(whole, end)
    assert 0 < len(cut) < len(whole)


def test_changing_weather_issued_later_changes_no_earlier_forecast(farm, whole, tmp_path):
    def storm(row):
        return row | {"wind_speed": 19} if row["issued"] >= iso_time(WEATHER_CHANGES) else row

    changed = forecasts_from(farm, tmp_path, weather=edited(farm.weather_path, tmp_path, storm))
    assert before(changed, WEATHER_CHANGES) == before(whole, WEATHER_CHANGES) != []
    assert changed != whole


def test_scoring_from_a_time_changes_no_forecast(farm, whole, tmp_path):
    assert forecasts_from(farm, tmp_path, score_from=WEATHER_CHANGES) == whole


def test_every_reading_is_an_origin_from_the_first(farm, whole):
    origins = [(row["origin"], row["site"]) for row in whole if (row["signal"], row["horizon"]) == ("power", "1")]
    measured = {(iso_time(reading.time), reading.site) for reading in farm.readings}
    assert sorted(origins) == sorted(measured | {(time, "total") for time, _ in measured})


def test_possible_power_is_written_while_power_is_curtailed(farm, whole):
    curtailed = [one for one in farm.readings if one.values["power"] == one.values["power_limit"] < 3000]
    points = {
        (row["origin"], row["site"], row["signal"]): float(row["point"]) for row in whole if row["horizon"] == "1"
    }
    power, possible = (
        np.array([points[iso_time(one.time), one.site, signal] for one in curtailed])
        for signal in ("power", "possible_power")
    )
    assert len(curtailed) > 10
    assert np.median(power) == pytest.approx(1200, rel=0.05) and power.mean() + 100 < possible.mean()


def test_scores_are_those_of_the_written_forecasts(farm, whole):
    result = run_backtest(farm.config, [farm.telemetry_path], [farm.weather_path], score_from=WEATHER_CHANGES)
    power = {(iso_time(reading.time), reading.site): reading.values["power"] for reading in farm.readings}
    errors = [
        (float(row["point"]) - power[row["time"], row["site"]]) / 3000
        for row in whole[len(before(whole, WEATHER_CHANGES)) :]
        if (row["signal"], row["horizon"]) == ("power", "6") and (row["time"], row["site"]) in power
    ]
    scores = result.scores.rows()[1].scores
    assert (scores.pairs, scores.rmse) == (len(errors), approx(np.sqrt(np.mean(np.square(errors)))))
    assert (result.steps, result.first_origin) == (len({time for time, _ in power}), DEFAULT_START)


def test_the_outputs_hold_no_more_memory_as_the_run_goes_on(tmp_path):
    config = mixed_farm()
    scorer, report, rows = Scorer(config), Report(config, None), list(random_forecasts(config, 200))

    def held_after(rounds):
        for number in rounds:
            later = ForecastBlock([row._replace(origin=row.origin + number * 200 * 600) for row in rows])
            for origin in later.origin.tolist():
                report.add_step(Step(origin, np.ones((3, len(SIGNALS)))))
            for consume in (scorer.add, writer.write_block, report.add_block):
                consume(later)
        gc.collect()
        sys._clear_type_cache()  # It holds on to the names of attributes, up to a fixed number.
        return tracemalloc.get_traced_memory()[0]

    with ForecastWriter(tmp_path / "forecasts.csv", config) as writer:
        held_after(range(2))
        tracemalloc.start()
        try:
            early, late = held_after(range(2, 7)), held_after(range(7, 37))
        finally:
            tracemalloc.stop()
    assert late - early < 40_000, "less than a float per step"
