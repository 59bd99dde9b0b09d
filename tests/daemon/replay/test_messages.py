import math

import numpy as np
import pytest

from tests.support.gateways import NOW, config_with
from windcast.core.records import Reading, WeatherPoint
from windcast.inputs.messages import Decoder
from windcast.inputs.messages.values import MAX_WEATHER_POINTS
from windcast.replay.messages import replay_messages
from windcast.steps.builder import steps_from


def decoded(config, readings, weather=()):
    decoder = Decoder(config)
    results = [
        decoder.decode(each.topic, each.payload, 0, False) for each in replay_messages(config, readings, weather)
    ]
    assert not any(result.rejections for result in results)
    return results


@pytest.mark.parametrize("stamp", ["start", "end"])
@pytest.mark.parametrize("sampling", ["instant", "interval"])
def test_the_steps_survive_to_the_bit(stamp, sampling):
    sites = ("K1", "a/b #+")
    config = config_with(sites=sites, stamp=stamp, sampling=sampling, clock="event", timezone="Asia/Kathmandu")
    rng = np.random.default_rng(0)
    readings = [
        Reading(
            NOW + 150.1 * index, site, {"power": rng.normal(), "wind_direction": rng.choice([math.nan, 359, 3]).item()}
        )
        for index in range(40)
        for site in sites
        if rng.random() < 0.7
    ]
    heard = [reading for result in decoded(config, readings) for reading in result.readings]
    heard.sort(key=lambda reading: reading.time)
    steps = list(steps_from(config, readings))
    np.testing.assert_equal(list(steps_from(config, heard))[: len(steps)], steps)
    assert all(math.isnan(one.values["power"]) for one in heard if one.time > readings[-1].time)


def test_weather_goes_just_before_the_step_in_which_it_was_issued():
    readings = [Reading(NOW + 600 * index, "K1", {"power": 1.0}) for index in (1, 2, 3)]
    weather = [WeatherPoint(NOW + after, NOW + 7200, None, {"wind_speed": 5.0}) for after in (0, 600, 601, 9000)]
    results = decoded(config_with(stamp="end"), readings, weather)
    order = [f"issue {each.weather[0].issued - NOW:.0f}" if each.weather else "step" for each in results]
    assert order == ["issue 0", "issue 600", "step", "issue 601", "step", "step"]


def test_a_long_issue_is_split():
    weather = [WeatherPoint(NOW, NOW + index, "K2", {"power": 1.0}) for index in range(MAX_WEATHER_POINTS + 1)]
    results = decoded(config_with(), [Reading(NOW, "K1", {"power": 1.0})], weather)
    assert [point for result in results for point in result.weather] == weather
