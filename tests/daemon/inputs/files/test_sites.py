"""Sites are things that produce, and `init` asks where it cannot tell."""

import numpy as np
import pytest

from tests.support.exports import config, read, write
from tests.support.layouts import NOISE, POWER, STAMPS, WIND, Drafted, offered, refuse, table
from windcast.core.errors import InputError
from windcast.inputs.files.survey.survey import survey

OTHER = np.round(POWER * (0.4 + NOISE / 2), 1)


def wide(tmp_path, cells, **settings):
    return Drafted(tmp_path, table({"time": STAMPS, **cells}), **settings)


def long(headings, series, by_site=False):
    rows = [
        (stamp, *label.split(","), values[at]) for at, stamp in enumerate(STAMPS) for label, values in series.items()
    ]
    rows = sorted(rows, key=lambda row: row[1:-1]) if by_site else rows
    return table(dict(zip(["time", *headings, "power"], zip(*rows, strict=True), strict=True)))


@pytest.mark.parametrize(
    "others",
    [
        ("Day ahead P10", "Day ahead P90", "Day ahead forecast"),
        ("power_q05", "power_q50", "power_q95"),
        ("Power 10% (kW)", "Power 50% (kW)", "Power 90% (kW)"),
    ],
)
def test_quantiles_are_not_sites(tmp_path, others):
    draft = wide(tmp_path, {"Measured": POWER} | {name: OTHER * (at + 1) for at, name in enumerate(others)})
    assert (draft.config.site_names, draft.first) == (("data",), {"power": POWER[0]})


def test_a_lead_is_not_the_site_t1(tmp_path):
    draft = wide(tmp_path, {"Power": POWER, "Power T+1": OTHER, "Power T+2": OTHER})
    assert draft.first == read(tmp_path / "data.csv", config(["T1"]))[0][0][2] == {"power": POWER[0]}


@pytest.mark.parametrize(
    "headings", [("Power meter 1", "Power meter 2"), ("Power 2023", "Power 2024"), ("Power", "Wind power")]
)
def test_two_powers_that_may_not_be_sites_are_asked_about(tmp_path, headings):
    assert offered(wide, tmp_path, dict(zip(headings, (POWER, OTHER), strict=True)))[1:] == [*headings]


def test_a_day_ahead_price_is_no_lead(tmp_path):
    assert wide(tmp_path, {"power": POWER, "Day ahead price": [40, 50]}).first == {"power": POWER[0]}


def test_turbines_called_p_are_not_quantiles(tmp_path):
    draft = wide(tmp_path, {f"P{number} power": POWER + number for number in (9, 10, 11, 90)})
    assert draft.config.site_names == ("P9", "P10", "P11", "P90")


@pytest.mark.parametrize("label", ["Total", "Summe", "All", "Total Nord", "Forecast"])
def test_a_row_of_sums_is_no_site(tmp_path, label):
    text = long(["turbine"], {"T1": POWER, "T2": OTHER, label: POWER + OTHER})
    assert Drafted(tmp_path, text).config.site_names == ("T1", "T2")


def test_a_sum_by_another_name_is_the_meter(tmp_path):
    text = long(["region"], {"East": POWER, "West": OTHER, "Belgium": POWER + OTHER})
    assert [site.name for site in Drafted(tmp_path, text).config.sites if site.meter] == ["Belgium"]


@pytest.mark.parametrize("by_site", [False, True])
@pytest.mark.parametrize("headings", [("Region", "Connection"), ("Farm", "Turbine")])
def test_a_site_that_several_columns_name(tmp_path, headings, by_site):
    series = {"North,A": POWER, "North,B": OTHER, "South,A": POWER + 1, "South,B": OTHER + 1}
    draft = Drafted(tmp_path, long(headings, series, by_site))
    assert draft.config.files.columns.site == headings
    assert {site: values["power"] for _, site, values in draft.readings[:4]} == {
        label.replace(",", " "): values[0] for label, values in series.items()
    }


def test_a_column_that_may_hold_sites_or_revisions_is_asked_about(tmp_path):
    text = long(["kind"], {"first": OTHER, "final": POWER})
    assert offered(Drafted, tmp_path, text) == offered(read, tmp_path / "data.csv", config(["T1"])) == [["kind"], False]
    assert Drafted(tmp_path, text, columns={"site": False}).first == {"power": POWER[0]}


def test_numbered_sensors_are_a_guess_only_if_they_agree(tmp_path):
    cells = {"asset_id": 11, "wind_speed_3_avg": WIND, "power_29_avg": POWER + 20, "power_30_avg": POWER}
    draft = wide(tmp_path, cells)
    assert (draft.config.site_names, draft.first["power"], "GUESS" in draft.line("power")) == (("11",), POWER[0], True)
    assert offered(wide, tmp_path, cells | {"power_30_avg": OTHER})[1:] == ["power_29_avg", "power_30_avg"]


def test_of_several_powers_those_of_wind_are_offered(tmp_path):
    cells = {"LocalPowerProd": NOISE, "OffshoreWindPower": OTHER, "OnshoreWindPower": POWER, "SolarPowerProd": 0}
    text = table({"time": np.repeat(STAMPS, 2), "PriceArea": ["DK1", "DK2"], **cells})
    assert offered(Drafted, tmp_path, text) == ["OffshoreWindPower", "OnshoreWindPower"]
    cells = {"time": np.repeat(STAMPS, 2), "PriceArea": ["DK1", "DK2"], "power": np.repeat(POWER, 2)}
    assert Drafted(tmp_path, table(cells)).config.site_names == ("DK1", "DK2")


@pytest.mark.parametrize("code", [32767, 65535, 20000])
def test_a_code_is_not_a_capacity(tmp_path, code):
    assert wide(tmp_path, {"power": np.r_[[code] * 10, POWER[10:]]}).config.sites[0].capacity == 1800


@pytest.mark.parametrize(("heading", "factor"), [("P setpoint (kW)", 1), ("P setpoint (MW)", 0.001), ("x7", 1)])
def test_a_column_on_which_power_rests_is_offered_as_its_limit(tmp_path, heading, factor):
    limit = np.where(np.arange(144) < 30, 600, 2000)
    cells = {"Power (kW)": np.minimum(POWER, limit), "Power reference (kW)": np.minimum(POWER, limit) + 1}
    draft = wide(tmp_path, cells | {heading: limit * factor})
    assert (draft.first["power_limit"], "GUESS" in draft.line("power_limit")) == (600, True)
    assert "power_limit" not in wide(tmp_path, {"Power (kW)": POWER, heading: limit * factor}).first


def test_the_limit_of_each_site_in_a_wide_table(tmp_path):
    limit = np.where(np.arange(144) < 40, 600, 2000)
    cells = {"T1 power": np.minimum(POWER, limit), "T2 power": OTHER, "T1 setpoint": limit, "T2 setpoint": 2000}
    assert [values["power_limit"] for *_, values in wide(tmp_path, cells).readings[:2]] == [600, 2000]


@pytest.mark.parametrize(
    "cells",
    [
        {"issued": np.repeat(STAMPS[:2], 72), "time": STAMPS, "wind_speed": WIND},
        {"time": np.repeat(STAMPS[:12], 12), "lead": range(12), "wind_speed": WIND},
        {"time": STAMPS, "wind speed +1h": WIND, "wind speed +2h": WIND},
        {"time": np.repeat(STAMPS, 4), "location": ["a", "b", "c", "d"], "wind_speed": WIND},
    ],
)
def test_weather_is_not_taken_for_more_sites(tmp_path, cells):
    farm = write(tmp_path, long(["site"], {"T1": POWER, "T2": OTHER}), "farm.csv")
    with pytest.raises(InputError, match="with --weather"):
        survey([farm, write(tmp_path, table(cells))], (), None, None, {}, refuse)
