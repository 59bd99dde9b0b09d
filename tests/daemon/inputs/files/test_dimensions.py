"""In weather, no last row wins, and nothing is known before its time."""

import math

import numpy as np
import pytest

from tests.support.exports import config, write
from tests.support.layouts import NOISE, POWER, STAMPS, WIND, ZERO, offered, refuse, table
from windcast.config import Config
from windcast.core.errors import InputError
from windcast.core.records import WeatherPoint
from windcast.engine.weather import WeatherBook
from windcast.inputs.files import read_telemetry, read_weather
from windcast.inputs.files.survey.survey import survey

HOUR = 3600
RUNS = {"issued": np.repeat(STAMPS[::24], 24), "time": STAMPS}
TWICE = {name: np.tile(cells, 2) for name, cells in RUNS.items()} | {"wind_speed": np.r_[WIND, WIND + 1]}


def weather(tmp_path, cells, farm=None, **files):
    return read_weather(farm or config(files=files), [write(tmp_path, table(cells))])


def firsts(points):
    return {point.source or point.site: point.values["wind_speed"] for point in points if point.time == ZERO}


@pytest.mark.parametrize(("heading", "labels"), [("model", ("icon", "gfs")), ("number", "01"), ("Height (m)", "89")])
def test_a_column_of_models_members_or_heights(tmp_path, heading, labels):
    found = weather(tmp_path, TWICE | {heading: np.repeat([*labels], 144)})
    assert firsts(found) == {labels[0]: WIND[0], labels[1]: WIND[0] + 1}


def test_a_height_of_each_site_is_no_source(tmp_path):
    found = weather(tmp_path, TWICE | {"site": np.repeat(["T1", "T2"], 144), "height": np.repeat([80, 100], 144)})
    assert firsts(found) == {"T1": WIND[0], "T2": WIND[0] + 1}


@pytest.mark.parametrize(
    "names", [("icon_seamless", "ecmwf_ifs025"), ("member01", "member02"), ("member_1", "member_2")]
)
def test_models_in_headings(tmp_path, names):
    cells = {f"wind_speed_100m_{name}": WIND + at for at, name in enumerate(names)} | {f"wind_speed_10m_{names[0]}": 1}
    assert firsts(weather(tmp_path, RUNS | cells)) == {names[0]: WIND[0], names[1]: WIND[0] + 1}


@pytest.mark.parametrize("name", ["{}.csv", "{}/weather.csv", "wind_{}_2021-03.csv"])
def test_a_file_for_each_model(tmp_path, name):
    paths = [write(tmp_path, table(RUNS | {"ws": WIND + at}), name.format(x)) for at, x in enumerate(("icon", "gfs"))]
    assert firsts(read_weather(config(), paths)) == {"icon": WIND[0], "gfs": WIND[0] + 1}


def test_a_file_for_each_model_and_site(tmp_path):
    names = [(model, site) for model in ("icon", "gfs") for site in ("T1", "T2")]
    paths = [write(tmp_path, table(RUNS | {"ws": WIND + at}), "{}_{}.csv".format(*x)) for at, x in enumerate(names)]
    assert {(point.source, point.site) for point in read_weather(config(), paths)} == set(names)


def test_an_unknown_dimension_is_named(tmp_path):
    cells = TWICE | {"cell": np.repeat([17, 18], 144), "gust": np.r_[NOISE, WIND]}
    assert offered(weather, tmp_path, cells)[0] == ["cell"]
    assert firsts(weather(tmp_path, cells, weather_columns={"source": "cell"})) == {"17": WIND[0], "18": WIND[0] + 1}
    with pytest.raises(InputError, match=r"line 146 has other values.*no column says why"):
        weather(tmp_path, TWICE)
    with pytest.raises(InputError, match="at most 8"):
        weather(tmp_path, {"issued": STAMPS[0], "time": STAMPS[1], "height": range(10, 19), "ws": WIND[:9]})


@pytest.mark.parametrize("wide", [False, True])
def test_many_members_give_their_mean_without_a_failed_one(tmp_path, wide):
    speeds, directions = [WIND + at for at in range(10)] + [0 * WIND], [350, 30] * 5 + [180]
    cells = {name: np.tile(own, 11) for name, own in RUNS.items()} | {"member": np.repeat(range(11), 144)}
    cells |= {"wind_speed": np.concatenate(speeds), "wind_direction": np.repeat(directions, 144)}
    if wide:
        ends = ["", *(f"_member{at:02}" for at in range(1, 11))]
        cells = RUNS | {f"wind_speed_100m{end}": own for end, own in zip(ends, speeds, strict=True)}
        cells |= {f"wind_direction_100m{end}": own for end, own in zip(ends, directions, strict=True)}
    found = weather(tmp_path, cells)
    assert (found.rows, {point.source for point in found}) == (144, {"mean"})
    assert [point.values for point in found] == [
        pytest.approx({"wind_speed": wind + 4.5, "wind_direction": 10}) for wind in WIND
    ]
    assert "the members are averaged" in found.notes[-1]


def test_each_models_members_have_a_mean_of_their_own(tmp_path):
    cells = {"model": np.repeat(["icon", "gfs"], 5), "member": range(5), "ws": range(1, 11)}
    assert firsts(weather(tmp_path, {"issued": STAMPS[0], "time": STAMPS[0]} | cells)) == {
        "icon mean": 3,
        "gfs mean": 8,
    }


def test_of_two_values_for_one_point_neither_wins(tmp_path):
    found = weather(tmp_path, {name: cells[:145] for name, cells in TWICE.items()})
    assert math.isnan(firsts(found)[None])
    assert "none of them is used" in found.notes[0]


def test_each_site_has_the_nearest_point_of_a_grid(tmp_path):
    cells = TWICE | {"lat": np.repeat([55.0, 56.0], 144), "lon": np.repeat([359.0, 3.0], 144)}
    places = {"A": (55.1, -1.1), "B": (55.2, -0.9), "C": (55.9, 2.5)}
    sites = [{"name": name, "latitude": north, "longitude": east} for name, (north, east) in places.items()]
    farm = Config.model_validate({"farm": {"name": "a", "step": "1h"}, "sites": sites})
    assert firsts(weather(tmp_path, cells, farm)) == {None: WIND[0], "C": WIND[0] + 1}
    with pytest.raises(InputError, match=r'grid points in "lat", "lon".*latitude and longitude'):
        weather(tmp_path, cells)


@pytest.mark.parametrize(
    ("stamp", "heading", "issue", "time"),
    [
        ("Time", "Wind speed T+{}", 0, 1),
        ("issued", "ws_{}h", 0, 1),
        ("issued", "wind_speed_f00{}", 0, 1),
        ("valid_time", "wind speed (lead {})", -1, 0),
        ("time", "wind_speed_100m_previous_day{}", -24, 0),
    ],
)
def test_leads_in_headings(tmp_path, stamp, heading, issue, time):
    found = weather(tmp_path, {stamp: STAMPS[:1], heading.format(1): 5, heading.format(2): 6})
    assert sorted((point[:4] for point in found), key=lambda point: point[3]["wind_speed"]) == [
        (ZERO + lead * issue * HOUR, ZERO + lead * time * HOUR, None, {"wind_speed": 4 + lead}) for lead in (1, 2)
    ]


@pytest.mark.parametrize("heading", ["Forecast (kW)", "Power P50 (kW)"])
def test_a_providers_quantiles_are_passed_over(tmp_path, heading):
    found = weather(tmp_path, RUNS | {"P10 (kW)": 1, heading: 2, "P90 (kW)": 3})
    assert next(iter(found)).values == {"power": 2}


def test_numbered_columns_are_not_heights(tmp_path):
    assert len(offered(weather, tmp_path, RUNS | {f"wind_speed_{at}": WIND + at for at in range(1, 21)})) == 20


def test_a_runs_start_is_not_its_publication(tmp_path):
    cells = {"init_time": STAMPS[0], "valid_time": STAMPS[12], "ws": 8}
    assert "weather_delay" in weather(tmp_path, cells).notes[0]
    found = weather(tmp_path, cells, weather_delay="5h")
    assert ([point[:2] for point in found], found.notes) == ([(ZERO + 5 * HOUR, ZERO + 12 * HOUR)], [])
    (point,) = weather(tmp_path, cells | {"arrived": STAMPS[3]}, weather_delay="5h")
    assert (point.issued, point.arrived) == (ZERO, ZERO + 3 * HOUR)


@pytest.mark.parametrize("copy", [{"power": 2 * POWER}, {"Power (MW)": POWER / 1000, "site": "T2"}])
def test_measured_power_is_no_forecast(tmp_path, copy):
    farm = config(step="1h")
    history = write(tmp_path, table({"time": STAMPS, "T1 power": POWER, "T2 power": POWER}), "history.csv")

    def read(cells):
        return read_weather(farm, [write(tmp_path, table(RUNS | cells))], read_telemetry(farm, [history]))

    found = read(copy | {"ws": WIND})
    assert next(iter(found)).values == {"wind_speed": WIND[0]}
    assert "not read as a forecast" in found.notes[0]
    with pytest.raises(InputError, match="equals the telemetry's"):
        read(copy)
    assert read({"power": 2 * POWER + 40 * NOISE}).notes == []


@pytest.mark.parametrize(
    ("cells", "zeros", "lost"),
    [
        (RUNS, slice(24, 48), 24),
        (RUNS, slice(30, 48), 18),
        (RUNS, slice(30, 36), 0),
        ({"time": STAMPS}, slice(9, 30), 21),
    ],
)
def test_zeros_in_a_file_are_a_failed_download_unless_they_are_brief(tmp_path, cells, zeros, lost):
    wind = WIND.copy()
    wind[zeros] = 0
    found = weather(tmp_path, cells | {"u": wind, "v": 0, "temperature": 5}, weather_lead="12h")
    assert sum(all(map(math.isnan, point.values.values())) for point in found) == lost
    assert ["failed download" in note for note in found.notes] == [True] * bool(lost)


@pytest.mark.parametrize("signal", ["wind_speed", "power"])
def test_a_run_of_zeros_that_comes_live_leaves_the_run_before_in_use(signal):
    book, plain = (WeatherBook(config(["T1"], step="1h"), np.arange(7)) for _ in range(2))

    def run(hour, value):
        return [WeatherPoint(ZERO + hour * HOUR, ZERO + (hour + at) * HOUR, None, {signal: value}) for at in range(30)]

    for one in (book, plain):
        one.add(run(0, 9))
    for point in run(6, 0):
        book.add([point])
    for origin in range(int(ZERO), int(ZERO) + 12 * HOUR, HOUR):
        book.release(origin)
        np.testing.assert_array_equal(book.at(origin)[""], plain.at(origin)[""])
        assert book.failed_runs(origin) == ({"": ZERO + 6 * HOUR} if origin >= ZERO + 6 * HOUR else {})
    book.add(run(12, 7))
    assert book.failed_runs(int(ZERO) + 12 * HOUR) == {}


@pytest.mark.parametrize(
    ("cells", "keys"),
    [
        ({"run": RUNS["issued"], "valid": STAMPS, "ws": WIND}, {"issued": "run", "time": ("valid",)}),
        ({"issued": RUNS["issued"], "step": range(24), "ws": WIND}, {"issued": "issued", "lead": "step"}),
        ({"issued": STAMPS, "ws+1": WIND, "ws+2": WIND}, {}),
        (TWICE | {"model": np.repeat(["a", "b"], 144)}, {"source": ("model",)}),
        (RUNS | {"ws_icon": WIND, "ws_gfs": WIND + 1}, {}),
    ],
)
def test_init_drafts_the_keys_for_weather(tmp_path, cells, keys):
    history = write(tmp_path, table({"time": STAMPS, "power": POWER}), "history.csv")
    draft, _, found = survey([history], [write(tmp_path, table(cells))], None, None, {}, refuse)
    files = draft.config().files
    assert {key: getattr(files.weather_columns, key) for key in keys} == keys
    assert files.weather_delay == (6 * HOUR if "run" in cells else None)
    assert list(found) == list(weather(tmp_path, cells, weather_delay=files.weather_delay))
