"""Keeps what the service reports about one farm, for other threads to read."""

import bisect
import copy
import math
import threading
import time
from collections.abc import Iterable
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from windcast.config import Config
from windcast.config.farm import FarmConfig
from windcast.core.records import TOTAL, Plan
from windcast.core.status import ServiceStatus
from windcast.engine.forecasts import FLAGS, Diagnostics, Forecasts, Issue, Series, farm_series
from windcast.engine.rows import SeriesRows
from windcast.market.schedule import Schedule
from windcast.scoring.daily import PeriodSums
from windcast.scoring.intervals import Interval, central_intervals
from windcast.scoring.losses import LossPeriod
from windcast.scoring.recent import RecentScores
from windcast.scoring.schedules import ScheduleScores
from windcast.store.journal import Journal
from windcast.web.archive import Archive
from windcast_online.host import Floats

HISTORY_STEPS = 72
STALL_SECONDS = 120.0
DURATION_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0)

_LONGEST_WAIT = 3  # steps
_LONGEST_ROUND = 5.0  # seconds
_FLAG_BITS = 1 << np.arange(len(FLAGS))


@dataclass(frozen=True)
class FarmSnapshot:
    """One farm at one moment. Shares nothing that still changes, and holds no secret."""

    farm: FarmConfig
    series: tuple[Series, ...]
    rows: SeriesRows
    intervals: list[Interval]
    status: ServiceStatus
    diagnostics: dict[str, Diagnostics]
    started: float
    stalled: bool
    data_age: dict[str, float]
    """Seconds since each site was heard, or since the start."""
    forecast_age: float
    issue: Issue | None
    """The latest that was in time."""
    now: int
    """The end of the newest step that has a forecast or an outcome, or 0."""
    flags: NDArray[np.uint8]
    """Each series' bits of `FLAGS`, from the same step as its `actual`."""
    actual: Floats
    """Each series' trusted value at the latest origin or, while that is awaited, in the last closed step."""
    history: Floats
    """(series, `HISTORY_STEPS`): actuals up to `now`."""
    scores: RecentScores | None
    open_day: PeriodSums | None
    """The score sums of the local day that has not ended."""
    loss_months: list[LossPeriod]
    """All that are stored, oldest first."""
    schedules: list[Schedule]
    """The latest of each name and site."""
    schedule_scores: list[ScheduleScores]
    """By month, oldest first."""
    plans: list[Plan]
    """Those that have not ended."""
    flag_counts: NDArray[np.int64]
    """(series, flag)."""
    duration_counts: list[int]
    """Steps per entry of `DURATION_BUCKETS`, then slower ones."""
    duration_sum: float

    @property
    def latest(self) -> Forecasts | None:
        return self.issue.forecasts if self.issue else None

    def sites_of(self, series: Series) -> set[str]:
        """Those that it rests on. The total rests on all, masts and a meter included."""
        if series.site == TOTAL:
            return set(self.data_age)
        behind = self.rows.sites_behind(self.rows.places_of[series.site]) if series.capacity else []
        return {series.site, *(self.series[row].site for row in behind)} & self.data_age.keys()

    @property
    def silent_sites(self) -> set[str]:
        allowed, usual = self.status.allowed_silence, _LONGEST_WAIT * self.farm.step
        listed = {problem.site for problem in self.status.problems if problem.kind == "silent"}
        return {site for site, age in self.data_age.items() if age > allowed.get(site, usual) or {site, None} & listed}

    @property
    def sites_out(self) -> list[str]:
        return [self.series[row].site for row in np.flatnonzero(self.latest.out)] if self.latest else []

    @property
    def problem(self) -> str | None:
        """Why the farm is not ready, or None when it is."""
        return "the service loop has stalled" if self.stalled else self.status.problem


class Monitor:
    def __init__(self, config: Config, status: ServiceStatus) -> None:
        self.name = config.farm.name
        self.config, self.archive = config, Archive(config)
        self._status = status
        self._series, self._rows = farm_series(config), SeriesRows(config)
        self._lock = threading.Lock()
        self._started = time.time()
        self._latest: Issue | None = None
        self._settled: Forecasts | None = None
        self._diagnostics: dict[str, Diagnostics] = {}
        self._scores: RecentScores | None = None
        self._history = np.full((len(self._series), HISTORY_STEPS), np.nan)
        self._history_steps = np.zeros(HISTORY_STEPS, np.int64)
        self._flag_counts = np.zeros((len(self._series), len(FLAGS)), np.int64)
        self._duration_counts = [0] * (len(DURATION_BUCKETS) + 1)
        self._duration_sum = 0.0
        self._open_day: PeriodSums | None = None
        self._loss_months: list[LossPeriod] = []
        self._schedules: dict[tuple[str, str], Schedule] = {}
        self._schedule_scores: list[ScheduleScores] = []
        self._plans: list[Plan] = []
        self._rested = 0.0

    @property
    def busy(self) -> bool:
        """Whether the service is in the middle of a round, and not merely stuck in one."""
        return self._status.heartbeat > max(self._rested, time.monotonic() - _LONGEST_ROUND)

    def rest(self) -> None:
        """The service's round has ended."""
        self._rested = time.monotonic()

    def restore(self, journal: Journal) -> None:
        """Show what was stored before the start."""
        latest, step = journal.issued.latest(), self.config.farm.step
        newest = latest[1].forecasts.origin if latest else journal.history.last() * step
        outcomes = list(journal.issued.outcomes(newest - HISTORY_STEPS * step, math.inf))
        first_open = outcomes[-1].origin + 1 if outcomes else newest - HISTORY_STEPS * step
        still_open = [issue.forecasts for issue in journal.issued.by_origin(first_open, math.inf, final=True)]
        with self._lock:
            self._latest, self._settled = latest[1] if latest else None, outcomes[-1] if outcomes else None
            self._history_steps.fill(0)
            for forecasts in (*outcomes, *still_open):
                self._plot(forecasts)
        self._schedules = {schedule.key[:2]: schedule for schedule in journal.schedules.latest()}
        self._loss_months = journal.losses.months()
        self.read_market(journal)
        self.archive.open()

    def read_market(self, journal: Journal) -> None:
        """Renew the plans and the schedules' scores."""
        self._plans, self._schedule_scores = (
            journal.plans.in_force(self._now()),
            journal.schedules.scores(by_month=True),
        )
        self.archive.outdate()

    def record_schedules(self, schedules: Iterable[Schedule]) -> None:
        self._schedules = self._schedules | {schedule.key[:2]: schedule for schedule in schedules}

    def record(self, issue: Issue, seconds: float) -> None:
        """Take forecasts that have gone out, and the time that they took."""
        with self._lock:
            if not issue.late:
                self._latest = issue
                self._plot(issue.forecasts)
            self._duration_counts[bisect.bisect_left(DURATION_BUCKETS, seconds)] += 1
            self._duration_sum += seconds
        self.archive.outdate()

    def settle(self, hindsight: Forecasts) -> None:
        """Take the outcomes of a step that has closed."""
        with self._lock:
            self._settled = hindsight
            self._plot(hindsight)
            self._flag_counts += (hindsight.flags * hindsight.issued)[:, None] & _FLAG_BITS != 0
        self.archive.outdate()

    def set_scores(self, scores: RecentScores) -> None:
        self._scores = scores

    def set_open_day(self, day: PeriodSums | None) -> None:
        """The days before it are in the journal."""
        self._open_day = day
        self.archive.outdate()

    def set_losses(self, months: list[LossPeriod]) -> None:
        self._loss_months = months

    def set_diagnostics(self, diagnostics: dict[str, Diagnostics]) -> None:
        self._diagnostics = diagnostics

    def snapshot(self) -> FarmSnapshot:
        status = ServiceStatus(**{key.name: copy.copy(getattr(self._status, key.name)) for key in fields(self._status)})
        now = time.time()
        with self._lock:
            actual, flags = self._newest_values()
            return FarmSnapshot(
                farm=self.config.farm,
                series=self._series,
                rows=self._rows,
                intervals=central_intervals(self.config.farm.quantiles),
                status=status,
                diagnostics=self._diagnostics,
                started=self._started,
                # Before the first heartbeat the daemon may be compiling or relearning, and a restart would not help.
                stalled=status.heartbeat > 0 and time.monotonic() - status.heartbeat > STALL_SECONDS,
                data_age={
                    site: max(0.0, now - status.last_reading.get(site, self._started))
                    for site in self.config.site_names
                },
                forecast_age=max(0.0, now - (self._latest.time if self._latest else self._started)),
                issue=self._latest,
                now=self._now(),
                flags=flags,
                actual=actual,
                history=self._ordered_history(),
                scores=self._scores,
                open_day=self._open_day,
                loss_months=self._loss_months,
                schedules=[
                    self._schedules[entry.name, site]
                    for entry in self.config.schedules
                    for site in entry.sites
                    if (entry.name, site) in self._schedules
                ],
                schedule_scores=self._schedule_scores,
                plans=[plan for plan in self._plans if plan.end > self._now()],
                flag_counts=self._flag_counts.copy(),
                duration_counts=list(self._duration_counts),
                duration_sum=self._duration_sum,
            )

    def _plot(self, forecasts: Forecasts) -> None:
        step = forecasts.origin // self.config.farm.step_seconds
        if step >= self._history_steps[step % HISTORY_STEPS]:
            self._history[:, step % HISTORY_STEPS] = np.where(forecasts.issued, forecasts.actual, np.nan)
            self._history_steps[step % HISTORY_STEPS] = step

    def _now(self) -> int:
        newest = (self._latest.forecasts if self._latest else None, self._settled)
        return max((one.origin + self.config.farm.step_seconds for one in newest if one), default=0)

    def _newest_values(self) -> tuple[Floats, NDArray[np.uint8]]:
        if self._latest is None:
            return np.full(len(self._series), np.nan), np.zeros(len(self._series), np.uint8)
        latest, settled = self._latest.forecasts, self._settled
        if settled is None or latest.origin - settled.origin > _LONGEST_WAIT * self.config.farm.step_seconds:
            return latest.actual, latest.flags
        actual = np.where(np.isnan(latest.actual), settled.actual, latest.actual)
        return actual, np.where(latest.reported, latest.flags, settled.flags)

    def _ordered_history(self) -> Floats:
        last = self._now() // self.config.farm.step_seconds - 1
        steps = np.arange(last - HISTORY_STEPS + 1, last + 1)
        slots = steps % HISTORY_STEPS
        return np.where(self._history_steps[slots] == steps, self._history[:, slots], np.nan)
