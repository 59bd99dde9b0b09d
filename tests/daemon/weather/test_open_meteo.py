import json
import math
import time

import numpy as np
import pytest
from pytest import approx

from tests.support.open_meteo import CYCLE, DAY, DELAY, HOUR, OpenMeteoServer, refusal, speed_of, weather_config
from windcast.config.weather import WeatherConfig
from windcast.weather.checks import check_weather
from windcast.weather.open_meteo import transport
from windcast.weather.open_meteo.api import server_of
from windcast.weather.open_meteo.live import OpenMeteoFeed
from windcast.weather.open_meteo.places import MAX_PLACES, places_of

KEY = "s3cret/k+y"


def feed_of(entry, clock, **options):
    config = weather_config(entry, **options)
    return OpenMeteoFeed(config, config.weather[0], clock)


def poll_for(feed, clock, seconds, every=5):
    runs = []
    for now in np.arange(clock.now, clock.now + seconds, every).tolist():
        clock.now = now
        runs += feed.poll()
    return runs


@pytest.fixture
def key_file(tmp_path):
    (tmp_path / "key").write_text(f"{KEY}\r\n")
    return tmp_path / "key"


def test_each_model_is_a_source_dated_by_its_availability(server, clock):
    runs = list(feed_of(server.entry("ecmwf_ifs025", "icon_seamless"), clock).poll())
    assert [{(point.source, point.issued, point.site) for point in run} for run in runs] == [
        {(model, server.latest + DELAY, None)} for model in ("ecmwf_ifs025", "icon_seamless")
    ]
    values = {"wind_speed": speed_of(server.latest), "wind_direction": 240, "temperature": 7.5, "pressure": 1003.2}
    for run in runs:
        assert run[0].time < time.time() < run[-1].time - 4 * DAY
        assert set(np.diff([point.time for point in run])) == {HOUR}
        assert all(point.values == approx(values, abs=0.015) for point in run)
    assert all(len(request["hourly"].split(",")) <= 10 for request in server.requests)


@pytest.mark.parametrize(("model", "height"), [("ecmwf_ifs025", 65), ("icon_seamless", 65), ("icon_seamless", 150)])
def test_the_wind_at_the_hub_follows_a_logarithmic_profile(server, clock, model, height):
    (run,) = feed_of(server.entry(model, height=height), clock).poll()
    profile = math.log(height / 0.1) / math.log(100 / 0.1)
    assert run[0].values["wind_speed"] == approx(speed_of(server.latest) * profile, abs=0.015)


def test_above_a_models_heights_the_wind_follows_a_power_law(server, clock):
    (run,) = feed_of(server.entry(height=160), clock).poll()
    assert run[0].values["wind_speed"] == approx(speed_of(server.latest) * 1.6 ** (1 / 7), abs=0.015)


def test_a_replys_own_units_and_stamps_are_obeyed(server, clock):
    usual = next(feed_of(server.entry(), clock).poll())
    server.script = [lambda to: to.answer(*server.forecast(to.query | {"wind_speed_unit": "", "timeformat": ""}))]
    assert next(feed_of(server.entry(), clock).poll()) == usual


def test_a_run_comes_once_and_the_same_again_after_a_restart(server, clock):
    server.latest -= CYCLE
    feed = feed_of(server.entry(), clock)
    (first,) = poll_for(feed, clock, HOUR)
    assert len(server.requests) == 4
    assert list(feed_of(server.entry(), clock).poll()) == [first]
    server.latest += CYCLE
    (second,) = poll_for(feed, clock, HOUR)
    assert (second[0].issued, second[0].values["wind_speed"]) == (
        server.latest + DELAY,
        approx(speed_of(server.latest)),
    )


def test_a_run_that_is_completed_later_comes_again_under_its_issue(server, clock):
    cut, feed = time.time() + DAY, feed_of(server.entry(), clock)
    server.edit = lambda name, at, value: value if at < cut else None
    (short,) = poll_for(feed, clock, 1000)
    server.edit = lambda name, at, value: value if at < cut or "_10m" in name else None
    (low,) = poll_for(feed, clock, 1000)
    server.edit = lambda name, at, value: value
    (whole,) = poll_for(feed, clock, 2000)
    assert short[-1].time < cut < whole[-1].time - 3 * DAY
    assert (low[-1].time, whole[: len(short)]) == (whole[-1].time, short)
    server.edit = lambda name, at, value: value if at < cut else None
    assert not poll_for(feed, clock, 1000)


def test_unchanged_wind_is_no_new_run(server, clock, monkeypatch):
    feed = feed_of(server.entry("gfs_seamless"), clock)
    assert poll_for(feed, clock, 10)
    server.edit = lambda name, at, value: value if "100m" in name else value + 1
    assert not poll_for(feed, clock, 1000)
    midnight = (time.time() // DAY + 1) * DAY + 60
    monkeypatch.setattr(time, "time", lambda: midnight)
    assert not poll_for(feed, clock, 1000)


def test_hours_without_the_high_levels_follow_from_10_m_without_a_jump(server, clock, caplog):
    cut, feed = time.time() + DAY, feed_of(server.entry(), clock)
    server.edit = lambda name, at, value: value if at < cut or "100m" not in name else None
    (run,) = feed.poll()
    assert run[-1].time > cut + 3 * DAY
    assert [point.values["wind_speed"] for point in run] == approx([speed_of(server.latest)] * len(run), abs=0.015)
    assert "scaled from another height, 10 m" in caplog.text
    assert any("scaled from another height" in text for _, text in feed.check())
    server.edit = lambda name, at, value: value + 1 if "_10m" in name else None
    assert poll_for(feed, clock, 1000)
    assert "has changed from 100 m to 10 m" in caplog.text


@pytest.mark.parametrize("model", ["icon_seamless", "dwd_icon_seamless"])
def test_a_height_that_the_service_only_derives_is_not_used(server, clock, model):
    (run,) = feed_of(server.entry(model), clock).poll()
    assert run[0].values["wind_speed"] == approx(speed_of(server.latest), abs=0.015)
    assert run[0].issued == server.latest + DELAY


@pytest.mark.parametrize("word", [b"nan", b"-nan", b"-NaN", b"inf"])
def test_a_coordinate_that_is_no_number_does_no_harm(server, clock, word):
    def answer(to):
        status, body, headers = server.forecast(to.query)
        to.answer(status, body.replace(b'"longitude":8.9', b'"longitude":' + word), headers)

    server.script = [answer]
    assert list(feed_of(server.entry(), clock).poll())


def test_without_meta_json_a_run_is_issued_when_it_is_first_seen(server, clock):
    (run,) = feed_of(server.entry("jma_gsm"), clock).poll()
    assert run[0].issued == approx(time.time(), abs=30)


def test_a_model_that_stops_running_is_reported(server, clock, monkeypatch):
    feed = feed_of(server.entry(), clock)
    assert poll_for(feed, clock, 10)
    later = time.time() + DAY + HOUR
    monkeypatch.setattr(time, "time", lambda: later)
    assert not poll_for(feed, clock, 1000)
    assert "no new run since" in feed.faults()["ecmwf_ifs025"]


def test_far_sites_get_their_own_forecast_and_the_rest_the_farms(server, clock):
    (run,) = feed_of(server.entry(offshore=True), clock, places=[(61, 5), (54.5, 8.9), (54.52, 8.9)]).poll()
    speed = speed_of(server.latest)
    assert {point.site: point.values["wind_speed"] for point in run} == approx({None: speed, "T1": speed + 1})
    assert (server.requests[0]["latitude"], server.requests[0]["cell_selection"]) == ("54.5100,61.0000", "sea")


def test_a_farm_on_the_date_line_is_one_place():
    (place,) = places_of(weather_config(places=[(-16.8, 179.99), (-16.8, -179.99)]).sites)
    assert (place.latitude, abs(place.longitude)) == (-16.8, 180)


def test_a_country_of_sites_stays_within_the_call_limit(server, clock):
    spread = np.random.default_rng(0).uniform((47, 6), (55, 15), (60, 2)).tolist()
    places = places_of(weather_config(places=spread).sites)
    assert 5 < len(places) <= MAX_PLACES
    assert len({site for place in places for site in place.sites}) == sum(len(place.sites) for place in places)
    poll_for(feed_of(server.entry("ecmwf_ifs025", "icon_seamless"), clock, places=spread), clock, 2 * HOUR, 60)
    assert (len(server.requests) - 2) * len(places) <= 2000 / 12


@pytest.mark.parametrize(
    ("model", "advice"), [("icon_sameless", "invalid String value icon_sameless; check models"), ("icon_d2", "61, 5")]
)
def test_one_models_fault_costs_no_other(server, clock, model, advice):
    feed = feed_of(server.entry(model, "ecmwf_ifs025"), clock, places=[(54.5, 8.9), (61, 5)])
    assert [run[0].source for run in feed.poll()] == ["ecmwf_ifs025"]
    assert list(feed.faults()) == [model]
    assert advice in feed.faults()[model]


def test_errors_are_retried_ever_more_slowly_until_they_end(server, clock):
    times = []
    server.script = [lambda to: (times.append(clock.now), to.answer(502, b"<html>", {}))] * 10
    feed = feed_of(server.entry(), clock)
    poll_for(feed, clock, 60)
    assert "answered 502" in feed.faults()["ecmwf_ifs025"]
    assert len(poll_for(feed, clock, 4 * HOUR)) == 1
    least = np.minimum(15 * 2 ** np.arange(9), 1800)
    # A wait is up to a fifth longer at random, and ends at the next poll.
    assert np.all((least <= np.diff(times)) & (np.diff(times) <= 1.2 * least + 5))
    assert feed.faults() == {}


@pytest.mark.parametrize(
    ("answer", "wait"),
    [
        (refusal(429, "Minutely API request limit exceeded. Please try again in one minute."), 60),
        (refusal(429, "Hourly API request limit exceeded. Please try again in the next hour."), HOUR),
        (refusal(429, "Daily API request limit exceeded. Please try again tomorrow."), 6 * HOUR),
        (refusal(429, "Slow down", Retry_After=500), 500),
        (refusal(429, "Slow down", Retry_After=10**400), DAY),
    ],
)
def test_a_limit_holds_back_every_model(server, clock, answer, wait):
    server.script = [answer]
    feed = feed_of(server.entry("ecmwf_ifs025", "icon_seamless"), clock)
    assert not poll_for(feed, clock, wait, wait / 20)
    assert (len(server.requests), len(feed.faults())) == (1, 2)
    clock.now = 1.21 * wait
    assert len(list(feed.poll())) == 2


def hourly(**series):
    units = dict.fromkeys(series, "m/s")
    return 200, json.dumps({"hourly_units": units, "hourly": {"time": [2e9], **series}}).encode(), {}


def trickle(handler):
    handler.wfile.write(b"HTTP/1.1 200 OK\r\nX-Slow: ")
    while not handler.server.closing.wait(0.05):
        handler.wfile.write(b"a")


@pytest.mark.parametrize(
    ("answer", "advice"),
    [
        ((200, b"<html>Please log in</html>", {}), "not JSON"),
        ((200, b'{"hourly": {"time": [1', {"Content-Length": 900}), "cut short"),
        ((200, b"[" * 50_000, {}), "not JSON"),
        ((200, b" " * (2 << 20), {}), "over 1 MB"),
        ((200, b"[]", {}), "0 locations in place of 1"),
        ((200, b"7", {}), "not lists of times and numbers"),
        ((200, b'{"hourly": {"time": [1], "wind_speed_100m": [8]}}', {}), "no known unit"),
        (hourly(wind_speed_100m=["calm"]), "not lists of times and numbers"),
        (hourly(wind_speed_100m=[8, 9]), "2 values for 1 times"),
        (hourly(wind_speed_100m=[9999]), "outside 0 to 75"),
        (hourly(wind_speed_100m=[None]), "no wind forecast"),
        (refusal(400, "No data is available for this location\x1b[2J"), "location\\x1b[2J; check"),
        (lambda handler: None, "no reply"),
        (trickle, "timed out"),
    ],
)
def test_a_bad_reply_gives_no_weather_and_a_reason(server, clock, monkeypatch, answer, advice):
    monkeypatch.setattr(transport, "MAX_BYTES", 1 << 20)
    monkeypatch.setattr(transport, "TIMEOUT_SECONDS", 0.3 if answer is trickle else 30)
    server.script = [answer]
    feed = feed_of(server.entry(), clock)
    assert not list(feed.poll())
    assert advice in feed.faults()["ecmwf_ifs025"]


def test_the_key_is_sent_and_read_again_when_it_is_replaced(server, clock, key_file):
    server.key = "newer"
    feed = feed_of(server.entry(api_key_file=key_file), clock)
    assert not list(feed.poll())
    assert server.requests[0]["apikey"] == KEY
    key_file.write_text("newer")
    assert poll_for(feed, clock, 30)
    key_file.unlink()
    assert not poll_for(feed, clock, 1000)
    assert "cannot read [[weather]] api_key_file" in feed.faults()["ecmwf_ifs025"]


def test_the_key_is_in_no_message_and_follows_no_redirect(server, key_file, caplog):
    caplog.set_level("DEBUG")
    with OpenMeteoServer() as elsewhere:
        server.script = [
            lambda to: to.answer(*refusal(400, f"{KEY} is wrong in {to.path[-40:]}")),
            lambda to: to.answer(302, b"", {"Location": elsewhere.url + to.path}),
            lambda to: to.wfile.write(to.path[-40:].encode() + b"\r\n\r\n"),
        ]
        config = weather_config(server.entry("ecmwf_ifs025", "icon_seamless", "icon_d2", api_key_file=key_file))
        failures = [text for verdict, text in check_weather(config) if verdict == "FAIL"]
    assert [text.count("***") for text in failures] == [2, 0, 1]
    assert "redirect" in failures[1]
    assert "s3cret" not in str(failures) + caplog.text
    assert elsewhere.requests == []


@pytest.mark.parametrize(
    ("keys", "archive", "address"),
    [
        ({}, "", "https://api.open-meteo.com"),
        ({}, "single-runs", "https://single-runs-api.open-meteo.com"),
        ({"api_key_file": "key"}, "", "https://customer-api.open-meteo.com"),
        ({"api_key_file": "key"}, "previous-runs", "https://customer-previous-runs-api.open-meteo.com"),
        (
            {"url": "https://customer-api.open-meteo.com/v1/forecast"},
            "single-runs",
            "https://customer-single-runs-api.open-meteo.com",
        ),
        ({"url": "http://127.0.0.1:8080/meteo/"}, "single-runs", "http://127.0.0.1:8080/meteo"),
    ],
)
def test_addresses(keys, archive, address):
    assert server_of(WeatherConfig(provider="open-meteo", **keys), archive) == address


def test_check_tries_each_model_and_gives_the_credit(server):
    found = list(check_weather(weather_config(server.entry("icon_seamless", "jma_gsm", "nonesuch"))))
    assert [verdict for verdict, _ in found] == ["ok", "ok", "note", "FAIL", "note"]
    assert "icon_seamless: 1 location, wind from 80 and 120 m" in found[0][1]
    assert "10 m only" in found[2][1]
    assert "CC BY 4.0" in found[4][1]
