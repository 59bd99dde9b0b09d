"""Made-up days of a plant with known states and losses."""

import time
from contextlib import closing

import numpy as np

from tests.support.forecasts import forecasts_of
from windcast.config.state import StateConfig
from windcast.engine.forecasts import STATES, Issue, farm_series
from windcast.store.journal import Journal


def plant_steps(config, start, steps, spells):
    """The wind allows 80% of capacity. A spell is a site, its state, a range of steps, and the share that it makes."""
    series, farm = farm_series(config), config.farm
    capacities = np.array([one.capacity for one in series])
    rows = {one.site: row for row, one in enumerate(series) if one.signal == "power"}
    for number in range(steps):
        actual, state, since = 0.8 * capacities, np.zeros(len(series), np.uint8), np.full(len(series), np.nan)
        for site, name, span, share in spells:
            if number in span:
                row = rows[site]
                actual[row], state[row] = share * capacities[row], STATES.index(name)
                since[row] = start + span[0] * farm.step_seconds
        actual[rows["total"]] = np.nansum(actual[: rows["total"]])
        for group in config.groups:
            actual[rows[group.name]] = sum(actual[rows[site]] for site in group.sites)
        point = np.nan_to_num(actual)[:, None].repeat(len(farm.horizons), 1)
        yield forecasts_of(
            config,
            start + number * farm.step_seconds,
            issued=np.array([one.signal == "power" for one in series]),
            actual=actual,
            possible=0.8 * capacities,
            state=state,
            cause=state,
            state_since=since,
            point=point,
            quantiles=point[..., None] * np.linspace(0.9, 1.1, len(farm.quantiles)),
            stop_chance=np.zeros_like(point),
        )


def store_plant(config, folder, steps):
    """As the daemon would. Returns the config that reads the folder."""
    config = config.model_copy(update={"state": StateConfig(dir=folder)})
    with closing(Journal(config)) as journal:
        for one in steps:
            journal.issued.add(Issue(one, time.time()))
            journal.issued.add_outcome(one)
            journal.losses.add(one)
        journal.commit()
    return config
