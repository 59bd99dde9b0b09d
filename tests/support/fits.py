"""Helpers for the experts that are fitted in a worker process."""

from pathlib import Path

import numpy as np

from windcast_online.core.settings import Layout, Settings
from windcast_online.core.signals import POWER, SPEED
from windcast_online.experts.protocol import Present
from windcast_online.papers.batch.tape import Window
from windcast_online.papers.experts import PAPER_EXPERTS

HORIZONS = np.array([1, 3])


def layout_of(sites, *, power=True, **settings):
    names = tuple(f"T{number}" for number in range(sites))
    return Layout(names, np.ones(sites), power, 600, HORIZONS, np.array([0.5]), None, Settings(**settings))


def expert_and_window(name, readings, *, power=True, days=None, outlook=None, **settings):
    """An expert, and all of (step, site, signal) as it would keep it. `outlook` is by (step, site)."""
    layout = layout_of(readings.shape[1], power=power, **settings)
    expert, rows = PAPER_EXPERTS[name](layout), []
    levels = readings[..., POWER] if power else readings[..., SPEED] / Layout.WIND_UNIT
    outlook = np.full(levels.shape, np.nan) if outlook is None else outlook
    for step, level in enumerate(levels):
        ahead = outlook.take(step + layout.leads, 0, mode="clip").T
        present = Present(step, days is None or days[step], level[:, None], None, readings[step], ahead, None, None)
        rows.append(np.column_stack([level, level, expert.observe(present)]))
    return expert, Window(np.arange(len(rows)), np.array(rows, np.float32))


def fit_first(expert, window, count):
    return expert.fit(Window(window.steps[:count], window.values[:count]), {}, np.random.default_rng(0))


def skill(expert, window, weights, first):
    """By (site, member): the RMSE one step ahead from row `first` on, as a share of persistence's."""
    sites, rows = np.arange(window.values.shape[1]), range(first, len(window.steps) - 1)
    forecasts = [expert.forecast(window.lagged(np.full(len(sites), row), sites, expert.depth), weights) for row in rows]
    changes = window.changes(HORIZONS)[first:-1, :, :1]
    return np.sqrt(((np.array(forecasts)[:, 0] - changes) ** 2).mean(0) / (changes**2).mean(0))


def workers_of(parent):
    """The ids of a process's live workers."""
    found = []
    for folder in Path("/proc").glob("[0-9]*"):
        try:
            is_child = int((folder / "stat").read_text().rpartition(")")[2].split()[1]) == parent
        except OSError:
            continue
        if is_child and is_worker(folder.name):
            found.append(int(folder.name))
    return found


def is_worker(pid):
    try:
        return b"papers.fit_server" in Path(f"/proc/{pid}/cmdline").read_bytes()
    except OSError:
        return False
