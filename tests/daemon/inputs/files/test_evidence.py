"""Values and statements outrank headings and defaults, and what stays open is marked or refused."""

import numpy as np
import pytest

from tests.support.exports import config, read, write
from tests.support.layouts import NOISE, POWER, STAMPS, SUN, WIND, Drafted, offered, table
from windcast.core.errors import InputError
from windcast.inputs.files import read_weather


def drafted(tmp_path, columns, top="", separator=",", **settings):
    return Drafted(tmp_path, table({"time": STAMPS, **columns}, top, separator), **settings)


def test_a_forecast_is_not_taken_for_the_measured_wind(tmp_path):
    columns = {"WINDSPEED": np.roll(WIND, 4), "ROUND(A.WS)": WIND, "power": POWER}
    assert offered(drafted, tmp_path, columns) == ["ROUND(A.WS)", "WINDSPEED"]


@pytest.mark.parametrize(
    ("others", "wind"),
    [
        (("Nuclear [MW]", "Fossil Gas [MW]", "Solar [MW]"), "Wind Onshore [MW]"),
        (("Thermal_Generation", "Total_Generation", "PV"), "Wind"),
        (("Nucléaire", "Gaz", "Solaire"), "Eolien"),
        (("coal", "demand", "hydro"), "wind_mw"),
        (("Load", "Price", "Solar power"), "Wind power"),
    ],
)
def test_of_several_fuels_only_wind_is_read(tmp_path, others, wind):
    draft = drafted(tmp_path, dict(zip(others, (3000 + NOISE, 200 * NOISE, SUN), strict=True)) | {wind: POWER})
    assert (len(draft.config.sites), draft.first) == (1, {"power": POWER[0]})
    assert f'Not read: "{others[0]}"' in draft.text


@pytest.mark.parametrize("ending", ["", " [MW]"])
def test_onshore_and_offshore_are_sites(tmp_path, ending):
    columns = {"Biomass": 50 + NOISE, "Gas": NOISE, "Wind Offshore": POWER / 2, "Wind Onshore": POWER}
    draft = drafted(tmp_path, {name + ending: values for name, values in columns.items()})
    assert [(site[-6:], values) for _, site, values in draft.readings[:2]] == [
        ("fshore", {"power": POWER[0] / 2}),
        ("nshore", {"power": POWER[0]}),
    ]
    assert draft.config.farm.unit == "MW"


def test_fuels_in_a_column(tmp_path):
    columns = {"time": np.repeat(STAMPS, 2), "type": ["NUCLEAR", "WIND"], "generation": np.tile(POWER, 2)}
    assert offered(drafted, tmp_path, columns) == [["type"], False]
    assert Drafted(tmp_path, table(columns), columns={"site": "type"}).config.site_names == ("WIND",)


def test_solar_power_is_called_out(tmp_path):
    draft = drafted(tmp_path, {"power": SUN})
    assert "GUESS: it is zero for the same hours of every day" in draft.line("power")
    assert "as solar power is" in draft.notes
    assert "GUESS" not in drafted(tmp_path, {"power": POWER, "wind_speed": WIND}).line("power")
    with pytest.raises(InputError, match="no column that is known"):
        drafted(tmp_path, {"PV power (kW)": SUN})


def test_power_that_does_not_follow_the_wind_is_marked(tmp_path):
    assert "does not follow the wind" in drafted(tmp_path, {"power": 900 * NOISE, "wind_speed": WIND}).line("power")


def test_a_lidars_columns_are_not_sites(tmp_path):
    columns = {"Vhm1": WIND, "dVh1": NOISE, "Azim1": 240 + NOISE[::-1], "CNRm1": -10 - NOISE}
    with pytest.raises(InputError, match=r"files\.columns\.wind_speed"):
        drafted(tmp_path, columns)
    assert Drafted(tmp_path, table({"time": STAMPS, **columns}), columns={"wind_speed": "Vhm1"}).first == {
        "wind_speed": WIND[0]
    }


@pytest.mark.parametrize("names", [("A1", "A2", "D1"), ("Sensor 1", "Sensor 2", "Sensor 3")])
def test_a_masts_sensors_are_not_sites(tmp_path, names):
    assert offered(drafted, tmp_path, dict(zip(names, (WIND, WIND - 1, 240 + NOISE), strict=True)))[-3:] == [*names]


def test_the_hours_of_a_day_are_not_sites(tmp_path):
    with pytest.raises(InputError, match="look like its hours or periods"):
        drafted(tmp_path, {"time": STAMPS[::24], **{f"H{hour + 1}": POWER[hour::24] for hour in range(24)}})


@pytest.mark.parametrize(
    "columns", [{"Solar": SUN, "Wind": POWER}, {"Forecast [MW]": POWER / 2, "Measured & upscaled [MW]": POWER}]
)
def test_the_one_column_that_can_be_the_winds_power(tmp_path, columns):
    draft = drafted(tmp_path, columns)
    assert (draft.config.site_names, draft.first["power"]) == (("data",), POWER[0])
    assert "GUESS" in draft.line("power")


def test_booms_are_not_sites(tmp_path):
    draft = drafted(tmp_path, {"SPD80MN": WIND, "SPD80MS": WIND - 1, "SPD60MN": WIND - 2, "SPD60MS": WIND - 3})
    assert (draft.config.site_names, draft.first) == (("data",), {"wind_speed": WIND[0]})


def test_the_columns_that_follow_the_wind_are_offered_as_power(tmp_path):
    columns = {"wind_speed": WIND, "x1": 1.4 * WIND, "x2": POWER, "x3": NOISE}
    assert offered(drafted, tmp_path, columns)[1:] == ["x1", "x2", False]
    text = (tmp_path / "data.csv").read_text()
    assert Drafted(tmp_path, text, columns={"power": "x2"}).first == {"power": POWER[0], "wind_speed": WIND[0]}
    assert Drafted(tmp_path, text, columns={"power": False}).first == {"wind_speed": WIND[0]}


@pytest.mark.parametrize(("stem", "columns"), [("pow", {}), ("zz", {"power": "zz_{site}"})])
def test_numbered_columns_of_power_and_wind(tmp_path, stem, columns):
    cells = {"time": STAMPS, f"{stem}_000": POWER, f"{stem}_001": POWER / 2, "ws_000": WIND, "ws_001": WIND - 1}
    assert [reading[1:] for reading in Drafted(tmp_path, table(cells), columns=columns).readings[:2]] == [
        ("000", {"power": POWER[0], "wind_speed": WIND[0]}),
        ("001", {"power": POWER[0] / 2, "wind_speed": WIND[0] - 1}),
    ]


def test_plants_called_wind_are_not_wind_speeds(tmp_path):
    draft = drafted(tmp_path, {"101_WIND_1": POWER, "102_WIND_1": POWER / 2})
    assert (draft.config.site_names, draft.first) == (("101_WIND_1", "102_WIND_1"), {"power": POWER[0]})


def test_iec_61400_25_names(tmp_path):
    columns = {"WTUR_W": POWER, "WMET_HorWdSpd": WIND, "WMET_HorWdDirRel": 2, "WMET_HorWdDir": 240}
    first = drafted(tmp_path, columns | {"WMET_EnvTmp": 4, "WROT_BlPthAngVal": -1}).first
    assert first == {"power": POWER[0], "wind_speed": WIND[0], "wind_direction": 240, "temperature": 4, "pitch": -1}


def test_an_angle_to_the_nacelle_is_marked(tmp_path):
    draft = drafted(tmp_path, {"Patv": POWER, "Wdir": 12 * NOISE - 6})
    assert "GUESS: it stays near 0" in draft.line("wind_direction")
    assert "angle to the nacelle" in read(tmp_path / "data.csv", config(["T1"]))[1]


def test_a_row_of_heights_and_units_from_the_values(tmp_path):
    text = table({"height": STAMPS, 0: 98400, 2: 273.15, 10: WIND / 2, 80: WIND})
    draft = Drafted(tmp_path, f"name,pressure,temperature,wind_speed,wind_speed\n{text}")
    assert draft.first == {"wind_speed": WIND[0], "temperature": 0, "pressure": 984}
    assert "GUESS" in draft.line("pressure")


def test_a_sensor_does_not_name_the_site(tmp_path):
    draft = drafted(tmp_path, {"wind_speed": WIND}, "Channel:\t1\nDevice:\tPyranometer X1\n\n", "\t")
    assert draft.config.site_names == ("data",)


def test_a_dot_between_thousands(tmp_path):
    columns = {"Wasserkraft[MW]": 356, "Wind[MW]": [f"{3281 + at:_}".replace("_", ".") for at in range(144)]}
    assert offered(drafted, tmp_path, columns, separator=";") == [".", ","]
    assert Drafted(tmp_path, (tmp_path / "data.csv").read_text(), decimal=",").first == {"power": 3281}
    with pytest.raises(InputError, match=r'"3\.281" may have a decimal mark or a thousands separator'):
        read(tmp_path / "data.csv", config(["T1"]))
    for price, power in (("41,5", 3281), ("41.5", 3.281)):
        assert drafted(tmp_path, columns | {"Preis": price}, separator=";").first == {"power": power}


@pytest.mark.parametrize(("names", "marked"), [(("一号风机", "二号风机"), False), (("东山一期", "东山二期"), True)])
def test_a_code_page_is_proven_or_marked(tmp_path, names, marked):
    text = table({"time": np.repeat(STAMPS, 2), "Turbine": names, "power": np.repeat(POWER, 2)}).encode("gbk")
    draft = Drafted(tmp_path, text)
    assert "GUESS" in draft.line("encoding") if marked else draft.config.site_names == names
    assert Drafted(tmp_path, text, encoding="gb18030").config.site_names == names


def weather(tmp_path, columns):
    farm = config(files={"weather_lead": "1h"})
    return next(iter(read_weather(farm, [write(tmp_path, table({"time": STAMPS, **columns}))]))).values


@pytest.mark.parametrize("other", ["friction_velocity_mps", "stokes_velocity (m/s)"])
def test_another_velocity_is_not_the_wind(tmp_path, other):
    winds = {"10_m_hws_mean_mps": WIND / 2, "100_m_hws_mean_mps": WIND}
    assert weather(tmp_path, {other: NOISE, **winds}) == {"wind_speed": WIND[0]}
    with pytest.raises(InputError, match=r"files\.weather_columns\.wind_speed"):
        weather(tmp_path, {other: NOISE, "temperature": 5})


def test_a_forecast_near_the_hub_beats_one_at_no_stated_height(tmp_path):
    assert weather(tmp_path, {"WindSpeed": 5, "WindSpeed:100": 8}) == {"wind_speed": 8}
    assert weather(tmp_path, {"wind_speed_10m": 5, "wind_speed": 8, "T2m": 283.15}) == {
        "wind_speed": 8,
        "temperature": 10,
    }


def test_a_draft_with_coordinates_offers_the_weather(tmp_path):
    assert "# [[weather]]" in drafted(tmp_path, {"power": POWER}, "Latitude = 53.5\nLongitude = 8.1\n\n").text
    assert "[[weather]]" not in drafted(tmp_path, {"power": POWER}).text
