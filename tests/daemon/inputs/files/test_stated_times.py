"""Times as markets, loggers and weather services state them."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from tests.support.exports import START, config, read, write
from tests.support.layouts import HOURS, POWER, STAMPS, ZERO, Drafted, offered, table
from windcast.core.errors import InputError
from windcast.inputs.files import read_weather

HOURLY = [3600 * hour for hour in range(144)]


def spelled(pattern, hours=0):
    return [f"{time + timedelta(hours=hours):{pattern}}" for time in HOURS]


def times(tmp_path, columns, top="", **farm):
    path = write(tmp_path, table({**columns, "power": 500}, top))
    return [time - ZERO for time, *_ in read(path, config(["T1"], step="1h", **farm))[0]]


@pytest.mark.parametrize(
    ("top", "heading"),
    [
        ("", "Timestamp (end of interval)"),
        ("", "PERIOD_ENDING"),
        ("", "Datum bis"),
        ("Timestamps mark the end of each averaging period\n", "time"),
        ("Time stamp: end\n", "time"),
        ("All values are period ending\n", "time"),
    ],
)
def test_a_file_that_says_end(tmp_path, top, heading):
    assert times(tmp_path, {heading: spelled("%F %R", 1)}, top) == HOURLY
    assert Drafted(tmp_path, table({heading: STAMPS, "power": POWER}, top)).config.farm.stamp == "end"


@pytest.mark.parametrize(
    "top", ["Start time: 2021-03-04 00:00\nEnd time: 2021-03-10 00:00\n", "Period end,2021-03-10\n"]
)
def test_the_end_of_an_export_is_no_edge(tmp_path, top):
    assert times(tmp_path, {"time": STAMPS}, top) == HOURLY


def spans(ending, between=" - "):
    return [
        f"{one}{between}{two}{ending}" for one, two in zip(spelled("%d.%m.%Y %R", 1), spelled("%R", 2), strict=True)
    ]


@pytest.mark.parametrize(
    ("top", "columns"),
    [
        ("", {"MTU": spans(" (CET/CEST)")}),
        ("", {"MTU": spans(" (CET)")}),
        ("", {"MTU": spans(" (UTC+01:00)")}),
        ("", {"MTU (CET/CEST)": spans("")}),
        ("", {"MTU (CET/CEST)": spans("", "-")}),
        ("", {"MTU": [f"{stamp} - {stamp} (UTC)" for stamp in STAMPS]}),
        ("", {"time": spelled("%F %R (EET/EEST)", 2)}),
        ("", {"time": spelled("%F %R Europe/Athens", 2)}),
        ("", {"timestamp_cet": spelled("%F %R", 1)}),
        ("", {"Time Stamp": spelled("%F %R", -5), "Time Zone": "EST"}),
        ("", {"Date": spelled("%F", -5), "Time": spelled("%R", -5), "UTC offset": "-05:00"}),
        ("", {"Date": spelled("%F", -5), "Hour": spelled("%-H", -5), "UTC time at end of hour": spelled("%F %R", 1)}),
        ("Logger: a,Time sync: UTC +1 hrs,Filter: on\n", {"time": spelled("%F %R", 1)}),
        ("UTC offset (min): -300\n", {"time": spelled("%F %R", -5)}),
        ("Time zone,0\n", {"time": STAMPS}),
        ("latitude,utc_offset_seconds,timezone\n53.5,7200,Europe/Berlin\n\n", {"time": spelled("%FT%R", 2)}),
    ],
)
def test_a_stated_zone_outranks_the_farms(tmp_path, top, columns):
    assert times(tmp_path, columns, top, timezone="Asia/Tokyo") == HOURLY


def test_a_zone_that_is_not_known_is_reported(tmp_path):
    path = write(tmp_path, table({"Time (IST)": STAMPS, "power": POWER}))
    assert 'time zone "IST" is unknown' in read(path, config(["T1"]))[1]


@pytest.mark.parametrize("epoch", [datetime(2000, 1, 1, tzinfo=UTC), datetime(1904, 1, 1, tzinfo=UTC)])
def test_a_spelled_date_outranks_a_loggers_count(tmp_path, epoch):
    counts = [int((time - epoch).total_seconds()) for time in HOURS]
    draft = Drafted(tmp_path, table({"time": counts, "Time and Date": STAMPS, "power": POWER}))
    assert draft.times == HOURLY


def test_of_two_times_that_fit_alike_one_is_asked_for(tmp_path):
    text = table({"Date A": STAMPS, "Date B": np.roll(STAMPS, 1), "power": POWER})
    assert offered(Drafted, tmp_path, text) == ["Date A", "Date B"]
    assert Drafted(tmp_path, text, columns={"time": "Date A"}).first == {"power": POWER[0]}


@pytest.mark.parametrize("settings", [{}, {"time_format": "%Y-%m-%d %H:%M"}])
def test_a_year_out_of_range_is_named(tmp_path, settings):
    with pytest.raises(InputError, match="year 3912 is outside 1970 to 2199"):
        Drafted(tmp_path, table({"time": spelled("3912-%m-%d %R"), "power": POWER}), **settings)


@pytest.mark.parametrize(
    "columns",
    [
        {"Date": spelled("%F"), "Hour": range(1, 25)},
        {"Date": spelled("%F"), "Hour": range(24)},
        {"Delivery Date": spelled("%F"), "HOUR_ENDING": [f"{hour:02}:00" for hour in range(1, 25)]},
        {"Date": spelled("%F"), "HE": [f"HE{hour:02}" for hour in range(1, 25)]},
        {"Date": spelled("%F"), "Hours": [f"{hour:02} - {(hour + 1) % 24:02}" for hour in range(24)]},
        {"Fecha": spelled("%d/%m/%Y"), "Hora": range(1, 25)},
        {"Year": 2021, "Month": 3, "Day": spelled("%-d"), "Period": range(1, 25)},
        {"Date": spelled("%F"), "Nr": range(1, 25)},
    ],
)
def test_numbered_hours(tmp_path, columns):
    assert times(tmp_path, columns) == HOURLY
    assert Drafted(tmp_path, (tmp_path / "data.csv").read_text()).times == HOURLY


def test_numbered_hours_are_moved_once_to_a_farm_that_stamps_ends(tmp_path):
    columns = {"Date": spelled("%F"), "Hour": range(1, 25)}
    assert times(tmp_path, columns, stamp="end", files={"stamp": "end"}) == [time + 3600 for time in HOURLY]


def test_the_quarters_of_an_hour_ending(tmp_path):
    columns = {"Date": "2021-03-04", "Delivery Hour": np.repeat(range(1, 25), 4), "Delivery Interval": range(1, 5)}
    assert times(tmp_path, columns) == [900 * quarter for quarter in range(96)]


@pytest.mark.parametrize(("month", "day", "periods"), [(3, 27, (48, 46, 48)), (10, 30, (48, 50, 48))])
def test_periods_are_counted_through_a_clock_change(tmp_path, month, day, periods):
    first = datetime(2021, month, day, tzinfo=UTC)
    dates = np.repeat([f"{first + timedelta(days):%F}" for days in range(3)], periods)
    numbers = np.concatenate([np.arange(count) + 1 for count in periods])
    columns = {"Settlement Date": dates, "Settlement Period": numbers, "BM Unit": "T_A-1", "Quantity (MW)": POWER[:9]}
    draft = Drafted(tmp_path, table(columns), "Europe/London")
    start = first.timestamp() - ZERO - 3600 * (month == 10)
    assert draft.times == [start + 1800 * at for at in range(sum(periods))]
    assert (len(draft.config.sites), draft.config.farm.step, draft.first) == (1, 1800, {"power": POWER[0]})


def test_an_hour_ending_that_occurs_twice(tmp_path):
    found = times(tmp_path, {"Date": "2021-11-07", "Hour Ending": [1, 2, *range(2, 25)]}, timezone="America/Chicago")
    assert found == [datetime(2021, 11, 7, 5, tzinfo=UTC).timestamp() - ZERO + 3600 * at for at in range(25)]


def test_periods_that_fill_no_day_need_their_length(tmp_path):
    columns = {"Date": "2021-03-04", "Period": range(1, 11)}
    with pytest.raises(InputError, match='period = "30min"'):
        times(tmp_path, columns)
    assert times(tmp_path, columns, files={"period": "30min"}) == [1800 * at for at in range(10)]


LEADS = [hour for _ in range(3) for hour in range(1, 31)]
ISSUES = [START + timedelta(hours=12 * run) for run in range(3) for _ in range(30)]
ISSUED = [f"{issue:%F %R}" for issue in ISSUES]
VALID = [f"{issue + timedelta(hours=lead):%F %R}" for issue, lead in zip(ISSUES, LEADS, strict=True)]


def forecasts(tmp_path, columns, **files):
    points = read_weather(
        config(files=files),
        [write(tmp_path, table({**columns, "ws": POWER[: len(max(columns.values(), key=np.size))] / 100}))],
    )
    return [(point.issued, (point.time - point.issued) / 3600, point.site) for point in points]


RIGHT = [(issue.timestamp(), lead, None) for issue, lead in zip(ISSUES, LEADS, strict=True)]


@pytest.mark.parametrize("files", [{}, {"weather_lead": "12h"}])
@pytest.mark.parametrize(
    "columns",
    [
        {"ref_datetime": ISSUED, "valid_datetime": VALID},
        {"StartTime": VALID, "PublishTime": ISSUED},
        {"forecast_date": ISSUED, "time": VALID},
        {"time": ISSUED, "valid_time": VALID},
        {"time": ISSUED, "step": LEADS, "valid_time": VALID},
        {"date": [f"{issue:%Y%m%d%H}" for issue in ISSUES], "hors": LEADS},
        {"time": ISSUED, "step": [f"{lead // 24} days {lead % 24:02}:00:00" for lead in LEADS]},
        {"init_time": ISSUED, "hour": LEADS},
        {"run": ISSUED, "Lead time (min)": [60 * lead for lead in LEADS]},
        {"issued": ISSUED, "horizon": [f"PT{lead}H" for lead in LEADS]},
        {"date": [text[:10] for text in ISSUED], "cycle": [issue.hour for issue in ISSUES], "forecast_hour": LEADS},
        {"valid_time": VALID, "lead": LEADS},
        {"time": VALID, "lead": LEADS},
    ],
)
def test_two_of_issue_lead_and_time(tmp_path, columns, files):
    assert forecasts(tmp_path, columns, **files) == RIGHT


@pytest.mark.parametrize("keys", [{"lead": "n"}, {"issued": "date", "time": ["date", "n"], "site": False}])
def test_an_unknown_lead_is_asked_for(tmp_path, keys):
    with pytest.raises(InputError, match=r'differs in "n".*as lead'):
        forecasts(tmp_path, {"date": ISSUED, "n": LEADS}, weather_lead="12h")
    assert forecasts(tmp_path, {"date": ISSUED, "n": LEADS}, weather_columns=keys) == RIGHT


def test_one_lead_leaves_open_which_end_the_stamp_is(tmp_path):
    columns = {"date": STAMPS, "lead": 6}
    with pytest.raises(InputError, match='set issued = "date" or time = "date"'):
        forecasts(tmp_path, columns)
    assert forecasts(tmp_path, columns, weather_columns={"issued": "date"})[0] == (ZERO, 6, None)
    assert forecasts(tmp_path, columns, weather_columns={"time": "date"})[0] == (ZERO - 6 * 3600, 6, None)


def test_a_stamps_own_date_is_not_its_issue(tmp_path):
    with pytest.raises(InputError, match="does not say when each forecast was issued"):
        forecasts(tmp_path, {"date": spelled("%F"), "time": STAMPS})
