"""Made-up forecasts, for testing what consumes them without a model."""

import numpy as np

from windcast.config import Config
from windcast.engine.blocks import BlockBuffer
from windcast.engine.forecasts import STATES, STATUSES, blank_forecasts, farm_series
from windcast.simulation import DEFAULT_START


def mixed_farm(first_site="A", **farm):
    """Two unlike turbines, one of which also forecasts wind speed, and a mast."""
    sites = [
        {"name": first_site, "capacity": 2000},
        {"name": "B", "capacity": 850, "forecast": ["power", "wind_speed"]},
        {"name": "mast"},
    ]
    return Config.model_validate({"farm": {"name": "f", "step": "10min", "horizons": [1, 4], **farm}, "sites": sites})


def forecasts_of(config, origin, **fields):
    """From a punctual step: what follows from `actual` is filled in, and the rest is blank."""
    series, actual = farm_series(config), fields["actual"]
    reported, powers = np.isfinite(actual), sum(one.signal == "power" for one in series)
    if powers:
        reported[powers - 1] = reported[: powers - 1].any()
        reported[powers : 2 * powers] = reported[:powers]
    blank = blank_forecasts(origin, len(series), len(config.farm.horizons), len(config.farm.quantiles))
    return blank._replace(reported=reported, persistence=actual, age=np.where(np.isnan(actual), 1.0, 0.0), **fields)


def random_forecasts(config, steps, seed=0):
    """Noisy forecasts of wandering values that often rest on a bound, with missing values and missing steps."""
    rng, series, farm = np.random.default_rng(seed), farm_series(config), config.farm
    top = np.array([one.capacity or 20.0 for one in series])
    shape = len(series), len(farm.horizons)
    factor = 10.0 ** np.array([one.decimals for one in series])

    def rounded(shares):
        return (np.rint(shares.clip(0, 1).T * top * factor) / factor).T

    is_power = np.array([one.signal == "power" for one in series])
    has_state = [one.capacity is not None and one.site not in config.sum_names for one in series]
    level = rng.random(len(series))
    for number in range(steps):
        level = (level + rng.normal(0, 0.1, len(series))).clip(-0.15, 1.15)
        if rng.random() < 0.05:
            continue
        point = level[:, None] + rng.normal(0, 0.04, shape)
        ramps = rng.uniform(0, 0.5, (*shape, 2)).round(4)
        ramps[[one.capacity is None for one in series]] = np.nan
        yield forecasts_of(
            config,
            origin=DEFAULT_START + number * farm.step_seconds,
            day=bool(rng.random() < 0.4),
            issued=np.array([one.signal != "possible_power" or number >= steps // 2 for one in series]),
            actual=np.where(rng.random(len(series)) < 0.1, np.nan, rounded(level)),
            status=rng.integers(len(STATUSES), size=len(series), dtype=np.uint8),
            flags=np.zeros(len(series), np.uint8),
            point=rounded(point),
            quantiles=rounded(point[..., None] + np.sort(rng.normal(0, 0.25, (*shape, len(farm.quantiles))))),
            ramps=ramps,
            state=np.full(len(series), number // 7 % len(STATES), np.uint8),
            state_since=np.where(has_state, DEFAULT_START, np.nan),
            stop_chance=np.where(is_power[:, None], ramps[..., 0] / 2, np.nan).round(4),
        )


def in_blocks(forecasts, consume, size=50):
    buffer = BlockBuffer(consume)
    for count, one in enumerate(forecasts, start=1):
        buffer.add(one)
        if count % size == 0:
            buffer.flush()
    buffer.flush()
