"""A monitor that has watched a simulated farm, without a daemon."""

import html
import json
import math
import re
import time
from contextlib import closing

import numpy as np

from tests.support.forecasts import forecasts_of
from tests.support.market import Drive
from windcast.config.state import StateConfig
from windcast.core.status import ServiceStatus
from windcast.engine.forecasts import Diagnostics, Issue, farm_series
from windcast.scoring.live import LiveScores
from windcast.service.day_book import DayBook
from windcast.service.schedule_recorder import ScheduleRecorder
from windcast.service.scoreboard import Scoreboard
from windcast.simulation import DEFAULT_START, simulated_config
from windcast.store.journal import Journal
from windcast.web import Monitor
from windcast.web.reader import FarmRequest
from windcast.web.routes import answer


def named_config(*names, farm="simulated", **farm_keys):
    config = simulated_config(len(names), name=farm, **farm_keys)
    sites = tuple(site.model_copy(update={"name": name}) for site, name in zip(config.sites, names, strict=True))
    return config.model_copy(update={"sites": sites})


def random_forecasts(config, steps, seed=0):
    """Noisy forecasts of a random walk that sometimes rests at zero, with a value missing now and then."""
    farm, series, rng = config.farm, farm_series(config), np.random.default_rng(seed)
    scale = np.array([entry.capacity or 25.0 for entry in series])
    issued = np.array([entry.signal != "possible_power" for entry in series])
    level = rng.uniform(0, 0.5, len(series))
    for step in range(steps):
        level = (level + rng.normal(0, 0.05, len(series))).clip(0, 1)
        missing = rng.random(len(series)) < 0.05
        point = (level[:, None] + rng.normal(0, 0.02, (len(series), len(farm.horizons)))).clip(0, 1)
        spread = 0.2 * np.sqrt(farm.horizons)[:, None] * (np.array(farm.quantiles) - 0.5)
        yield forecasts_of(
            config,
            origin=DEFAULT_START + step * farm.step_seconds,
            day=True,
            issued=issued,
            actual=np.where(missing, np.nan, level * scale),
            status=np.where(missing, 2, 0).astype(np.uint8),
            flags=np.zeros(len(series), np.uint8),
            point=point * scale[:, None],
            quantiles=(point[..., None] + spread).clip(0, 1) * scale[:, None, None],
            ramps=np.full((*point.shape, 2), 0.1),
        )


def ready_status(config):
    return ServiceStatus(connected=True, problem=None, last_reading=dict.fromkeys(config.site_names, time.time()))


def watched(config, steps=40):
    """Return a ready farm's monitor, and the status behind it."""
    status = ready_status(config)
    monitor = Monitor(config, status)
    scores = LiveScores(config)
    for forecasts in random_forecasts(config, steps):
        monitor.record(Issue(forecasts, time.time()), 0.002)
        monitor.settle(forecasts)
        scores.add(forecasts)
    monitor.set_scores(scores.scores())
    weights = {"lasso": [0.75] * len(config.farm.horizons), "ridge": [0.25] * len(config.farm.horizons)}
    inputs = {site: [(f"{site}: change", -0.5)] for site in config.site_names}
    monitor.set_diagnostics({"power": Diagnostics(weights=weights, strongest_inputs=inputs)})
    return monitor, status


def store(config, folder, forecasts):
    """Write forecasts and their outcomes straight to a journal in this folder, and return the config that reads it."""
    config = config.model_copy(update={"state": StateConfig(dir=folder)})
    with closing(Journal(config)) as journal:
        for one in forecasts:
            journal.issued.add(Issue(one, time.time()))
            journal.issued.add_outcome(one)
        journal.commit()
    return config


def store_market(config, folder, steps, plans=()):
    """A farm that makes 400 kW a site, where half of its capacity was forecast. Also returns its schedules."""
    config, drive = store(config, folder, []), Drive(config, plans)
    with closing(Journal(config)) as journal:
        ledger = ScheduleRecorder(config, journal, Monitor(config, ServiceStatus()))
        ledger.resume()
        for plan in plans:
            journal.plans.add(plan)
        for start in range(DEFAULT_START, DEFAULT_START + steps * config.farm.step_seconds, config.farm.step_seconds):
            known = len(drive.schedules)
            forecasts = drive.step(start, 400.0).forecasts
            journal.issued.add(Issue(forecasts, time.time()))
            journal.issued.add_outcome(forecasts)
            ledger.outcome(forecasts)
            for schedule in drive.schedules[known:]:
                ledger.add(schedule, schedule.issued)
        journal.commit()
    return config, drive.schedules


def restored(config):
    """Return a ready farm's monitor that knows only what is in its journal, and the status behind it."""
    status = ready_status(config)
    monitor = Monitor(config, status)
    with closing(Journal(config)) as journal:
        monitor.restore(journal)
        monitor.set_scores(Scoreboard(config, journal).live.scores())
        book = DayBook(config, journal)
        assert book.advance(math.inf)
        journal.commit()
        monitor.set_open_day(book.open_day)
    return monitor, status


def ask(monitor, path="/", **query):
    """The status and the text of the answer."""
    response = answer(
        monitor, FarmRequest(path, {key.rstrip("_"): str(value) for key, value in query.items()}, [monitor.name])
    )
    return response.status, response.body.decode()


def readouts(page):
    """The main chart's values on hover, by their time."""
    entries = json.loads(html.unescape(re.search(r"data-readouts='(.*?)'", page)[1]))
    return {title: dict(lines) for _, title, lines in entries}
