"""The demo's forecasts on standard output: a table that redraws itself in a terminal, and plain lines in a pipe."""

import math
import sys
import threading
import time

import numpy as np
from rich import box
from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from windcast.config import Config
from windcast.core.records import TOTAL
from windcast.core.spelling import spell_amount, spell_duration, spell_percent
from windcast.core.times import iso_time
from windcast.core.topics import Topics
from windcast.engine.forecasts import STATES, STATUSES, Forecasts, farm_series
from windcast.scoring.intervals import central_intervals
from windcast.scoring.live import LiveScores
from windcast.scoring.recent import RecentScores

REFRESH_SECONDS = 0.5
SHOWN_HORIZON = 6
_STATUS_STYLES = {"ok": "green", "warming_up": "blue", "imputed": "yellow", "stale": "red"}


class Display:
    def __init__(self, config: Config) -> None:
        self._farm, self._series = config.farm, farm_series(config)
        self._column = config.farm.horizons.index(SHOWN_HORIZON)
        self._ahead = spell_duration(SHOWN_HORIZON * config.farm.step)
        self._lock = threading.Lock()
        self._scores = LiveScores(config)
        self._interval = central_intervals(config.farm.quantiles)[-1]
        self._latest: Forecasts | None = None
        self._shown: Forecasts | None = None
        self._first_shown_at, self._next_refresh = math.inf, 0.0
        self._told_of_compiling = False
        console = Console(highlight=False)
        self._live = Live(console=console, auto_refresh=False) if console.is_interactive else None
        page, topics = f"http://{config.http.host}:{config.http.port}/", Topics(config.mqtt.prefix, config.farm.name)
        _say(f"\n  Page     {page}\n  Metrics  {page}metrics")
        _say(f"  MQTT     {config.mqtt.host}:{config.mqtt.port}, topics {topics.root}/#\n\nCtrl-C stops the demo.\n")

    @property
    def origin(self) -> int | None:
        return self._latest.origin if self._latest else None

    @property
    def running_for(self) -> float:
        """Seconds since the first forecast was shown; negative before that."""
        return time.monotonic() - self._first_shown_at

    def record(self, forecasts: Forecasts) -> None:
        """Called in the daemon's thread."""
        with self._lock:
            self._scores.add(forecasts)
            self._latest = forecasts

    def refresh(self, catching_up: bool, compiling: bool) -> None:
        if compiling and not self._told_of_compiling:
            self._told_of_compiling = True
            _say("Waiting for the model's kernels to compile. That takes up to a few minutes, and only once.\n")
        latest = self._latest
        if latest is None or latest is self._shown or time.monotonic() < self._next_refresh:
            return
        with self._lock:
            scores = self._scores.scores()
        if self._live:
            self._live.start()
            self._live.update(self._table(latest, scores, catching_up), refresh=True)
        else:
            print(self._line(latest, scores), flush=True)
        self._shown, self._next_refresh = latest, time.monotonic() + REFRESH_SECONDS
        self._first_shown_at = min(self._first_shown_at, time.monotonic())

    def close(self) -> None:
        if self._live:
            self._live.stop()

    def _table(self, latest: Forecasts, scores: RecentScores, catching_up: bool) -> Group:
        table = Table("site", box=box.SIMPLE_HEAD, pad_edge=False)
        for title in ("now", f"in {self._ahead}", f"{self._interval.name}% interval", "skill", "coverage"):
            table.add_column(title, justify="right", min_width=15 if "interval" in title else 6)
        table.add_column("status", min_width=10)
        for row in np.flatnonzero(latest.issued).tolist():
            site, status = self._series[row].site, STATUSES[latest.status[row]]
            if self._series[row].signal != "power":
                continue
            status = STATES[latest.state[row]] if latest.state[row] else status
            cells = self._cells(latest, scores, row)
            table.add_row(
                site, *cells, Text(status, _STATUS_STYLES.get(status, "red")), style="bold" if site == TOTAL else None
            )
        pace = "fast-forwarding through the first week" if catching_up else "ten minutes a second"
        heading = Text.assemble((iso_time(latest.origin), "bold"), f"  simulated, {pace}")
        return Group(
            heading, table, Text(f"Power in {self._farm.unit}. Skill is the cut in RMSE against persistence.", "dim")
        )

    def _line(self, latest: Forecasts, scores: RecentScores) -> str:
        row = [series.site for series in self._series].index(TOTAL)
        now, point, interval, skill, coverage = self._cells(latest, scores, row)
        return (
            f"{iso_time(latest.origin)}  total {now:>6} {self._farm.unit}  forecast in {self._ahead} {point:>6}"
            f"  {self._interval.name}% interval {interval:>15}  skill {skill:>4}  coverage {coverage:>4}"
        ) + "".join(
            f"  {one.site} {STATES[state]}"
            for one, state in zip(self._series[:row], latest.state, strict=False)
            if state
        )

    def _cells(self, latest: Forecasts, scores: RecentScores, row: int) -> list[str]:
        at = row, self._column
        bounds = latest.quantiles[at][[self._interval.lower, self._interval.upper]]
        values = latest.actual[row], latest.point[at], *bounds
        now, point, lower, upper = (spell_amount(value, self._series[row].capacity) for value in values)
        skill, coverage = spell_percent(scores.skill[at], signed=True), spell_percent(scores.coverage[at][-1])
        return [now, point, f"{lower} – {upper}", skill, coverage]


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
