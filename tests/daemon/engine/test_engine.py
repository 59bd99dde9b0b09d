from datetime import datetime

import numpy as np
import pytest

from windcast.config import Config
from windcast.core.records import Reading, Step, WeatherPoint
from windcast.core.signals import COLUMN
from windcast.engine.engine import Engine, fingerprint
from windcast.engine.forecasts import farm_series
from windcast.engine.shift import Shifts
from windcast.simulation import simulate, simulated_config
from windcast.steps.builder import steps_from
from windcast_online import Settings

SITES = [
    {"name": "mast"},
    {"name": "a", "capacity": 2999.99999999},
    {"name": "b", "capacity": 3000, "forecast": ["power", "wind_speed"]},
]


def config_of(sites=SITES, model=None, **farm):
    farm = {"name": "x", "step": "10min", "sampling": "interval", **farm}
    return Config.model_validate({"farm": farm, "sites": sites, "model": model or {}})


def history(config, steps, **options):
    records = list(simulate(config, steps, **options))
    weather = [record for record in records if isinstance(record, WeatherPoint)]
    return list(steps_from(config, (record for record in records if isinstance(record, Reading)))), weather


def bits(forecasts):
    return [np.asarray(part).tobytes() for part in forecasts]


def test_rows_follow_the_series_of_a_mixed_farm():
    engine = Engine(config_of())
    values = np.full((3, len(COLUMN)), np.nan)
    values[:, COLUMN["wind_speed"]], values[1:, COLUMN["power"]] = [4, 5, 6], [3100, 1000.12345]
    forecasts = engine.advance(Step(0, values))
    issued = {
        series[:2]: forecasts.actual[row]
        for row, series in enumerate(farm_series(config_of()))
        if forecasts.issued[row]
    }
    assert issued == {
        ("a", "power"): 2999.99999999,
        ("b", "power"): 1000.123,
        ("total", "power"): 4000.123,
        ("mast", "wind_speed"): 4,
        ("b", "wind_speed"): 6,
    }
    assert forecasts.quantiles[0].max() == 2999.99999999

    values[2, COLUMN["power_limit"]] = 900
    forecasts = engine.advance(Step(600, values))
    rows = [series for row, series in enumerate(farm_series(config_of())) if forecasts.issued[row]]
    assert [series.site for series in rows if series.signal == "possible_power"] == ["b", "total"]
    assert forecasts.quantiles[1, 0, -2] == 900


@pytest.mark.system
def test_restores_issues_and_early_weather_change_no_bit():
    config = config_of()
    steps, weather = history(config, 300, curtailment=True)
    plain, disturbed = Engine(config), Engine(config)
    disturbed.add_weather(weather[::-1])
    for number, step in enumerate(steps):
        plain.add_weather(point for point in weather if step.start - 600 < point.issued <= step.start)
        if number % 70 == 0:
            state, disturbed = disturbed.get_state(), Engine(config)
            disturbed.set_state(state)
        if number % 45 == 0:
            disturbed.issue([step, Step(step.start + 86400, step.values * np.nan)], None, calibrate=False)
        assert bits(disturbed.advance(step)) == bits(plain.advance(step))


def test_the_fingerprint_follows_what_the_state_depends_on():
    assert fingerprint(config_of()) == fingerprint(config_of(name="y", grace="1s", ramp=0.3))
    others = [
        config_of(),
        config_of(horizons=[1]),
        config_of(quantiles=[0.2]),
        config_of(SITES[:2]),
        config_of([*SITES[:2], {**SITES[2], "capacity": 5}]),
        config_of(model={"network": False}),
    ]
    assert len({fingerprint(config) for config in others}) == len(others)


def test_the_configs_defaults_are_the_librarys():
    assert Engine(config_of())._models["power"].forecaster._layout.settings == Settings()


@pytest.mark.parametrize(
    ("config", "time", "irradiance", "day"),
    [
        (simulated_config(1), "2024-06-21T05:00Z", np.nan, True),
        (simulated_config(1), "2024-12-21T17:00Z", np.nan, False),
        (simulated_config(1), "2024-06-21T12:00Z", 2.0, False),
        (simulated_config(1), "2024-06-21T00:00Z", 9999.0, False),
        (config_of([{"name": "a", "latitude": 80, "longitude": 0}]), "2024-06-21T00:00Z", np.nan, True),
        (config_of(SITES[:1], timezone="Asia/Tokyo"), "2024-06-21T23:00Z", np.nan, True),
        (config_of(SITES[:1], timezone="Asia/Tokyo"), "2024-06-21T12:00Z", np.nan, False),
    ],
)
def test_the_shift_comes_from_light_then_the_sun_then_local_hours(config, time, irradiance, day):
    values = np.full((1, len(COLUMN)), np.nan)
    values[0, COLUMN["irradiance"]] = irradiance
    assert Shifts(config).is_day(Step(int(datetime.fromisoformat(time).timestamp()), values)) is day
