"""The model's events to the journal and the scores, and, once they are committed, to the monitor and the log."""

import logging
import time
from collections.abc import Callable, Iterable

from windcast.config import Config
from windcast.core.deadlines import Deadlines
from windcast.core.plurals import counted
from windcast.core.times import iso_time
from windcast.engine.forecasts import Forecasts, Issue
from windcast.engine.issue_policy import Learned
from windcast.market.schedule import Schedule
from windcast.model.farm_model import Event
from windcast.service.day_book import DayBook
from windcast.service.schedule_recorder import ScheduleRecorder
from windcast.service.scoreboard import Scoreboard
from windcast.service.watch import Watch
from windcast.store.journal import Journal
from windcast.web import Monitor

log = logging.getLogger(__name__)

OnIssue = Callable[[Issue], None]

_LOG_SECONDS = 30.0
_SCORING_SECONDS = 0.01  # in a round
_FIRST_SCORING_SECONDS = 0.5  # enough to have the open day back before the daemon is ready


class Recorder:
    """Until `resume`, the events are a stand-in's: they go out, but nothing is scored."""

    def __init__(self, config: Config, journal: Journal, watch: Watch, monitor: Monitor, on_issue: OnIssue) -> None:
        self._config, self._journal, self._watch = config, journal, watch
        self._monitor, self._on_issue = monitor, on_issue
        self._deadlines = Deadlines(config.farm.step_seconds, config.farm.grace)
        self.schedules = ScheduleRecorder(config, journal, monitor)
        self._scoreboard: Scoreboard | None = None
        self._day_book: DayBook | None = None
        self._issues: list[tuple[Issue, float]] = []
        """Those that wait for the commit, each with the seconds that it took to make."""
        self._outcomes: list[Forecasts] = []
        self._days_scored = self._day_changed = False
        self._log_at, self._unlogged = 0.0, 0
        monitor.restore(journal)

    @property
    def has_news(self) -> bool:
        """Whether subscribers or readers are waiting for a commit."""
        return bool(self._issues or self._outcomes) or self._day_changed or self.schedules.has_news

    def resume(self, relearned: bool) -> None:
        """The model is ready, and has stored the outcomes up to the present."""
        if relearned:
            self._journal.scores.forget()
        self._scoreboard = Scoreboard(self._config, self._journal)
        self._day_book = DayBook(self._config, self._journal)
        self.schedules.resume()
        self._monitor.restore(self._journal)
        self._monitor.set_scores(self._scoreboard.live.scores())
        self.score_days(_FIRST_SCORING_SECONDS)

    def pause(self) -> None:
        """The stand-in has taken over again."""
        self._scoreboard = self._day_book = None
        self.schedules.pause()

    def record(self, events: Iterable[Event], now: float, started: float) -> None:
        """`started` is the performance counter from before the events were made."""
        for event in events:
            if isinstance(event, Learned):
                self._outcome(event.hindsight)
            elif isinstance(event, Schedule):
                if event.frozen or not self._is_overtaken(event.origin, now):
                    self.schedules.add(event, now)
            elif issue := self._issue(event, now):
                self._issues.append((issue, time.perf_counter() - started))
                started = time.perf_counter()

    def score_days(self, seconds: float = _SCORING_SECONDS) -> None:
        """Use an idle moment for the scores by day."""
        if self._day_book and not self._days_scored:
            self._days_scored, self._day_changed = self._day_book.advance(seconds), True

    def store_scores(self) -> None:
        if self._scoreboard:
            self._scoreboard.save()

    def committed(self) -> None:
        """Tell those who look on. The monitor's readers can now find it all in the journal."""
        monitor, issues, outcomes = self._monitor, self._issues, self._outcomes
        self._issues, self._outcomes = [], []
        for issue, seconds in issues:
            monitor.record(issue, seconds)
            self._on_issue(issue)
        for hindsight in outcomes:
            monitor.settle(hindsight)
        self.schedules.committed()
        if self._scoreboard and outcomes:
            monitor.set_scores(self._scoreboard.live.scores())
            monitor.set_losses(self._journal.losses.months())
        if self._day_book and self._day_changed:
            monitor.set_open_day(self._day_book.open_day)
            self._day_changed = False
        if origins := [issue.forecasts.origin for issue, _ in issues if not issue.revision]:
            self._log(origins)

    def _outcome(self, hindsight: Forecasts) -> None:
        if self._scoreboard:
            self._outcomes.append(hindsight)
            self._scoreboard.outcome(hindsight)
            self.schedules.outcome(hindsight)
            self._days_scored = False

    def _issue(self, issue: Issue, now: float) -> Issue | None:
        forecasts, is_overtaken = issue.forecasts, self._is_overtaken(issue.forecasts.origin, now)
        late = issue.late or is_overtaken
        # The daemon was away at its deadline. Without data or a model, it is of no use to anybody now.
        if (late and not self._scoreboard) or (is_overtaken and not forecasts.reported.any()):
            return None
        issue = self._journal.issued.add(Issue(forecasts, now, late))
        if self._scoreboard:
            self._scoreboard.issue(issue)
            self._watch.see_forecasts(forecasts)
        return issue

    def _is_overtaken(self, origin: int, now: float) -> bool:
        """Whether the wall clock has made a newer origin due."""
        return self._config.farm.clock == "wall" and self._deadlines.due(now) * self._config.farm.step > origin

    def _log(self, origins: list[int]) -> None:
        self._unlogged += len(origins)
        if (now := time.monotonic()) >= self._log_at:
            others = f", and from {counted(self._unlogged - 1, 'origin')} before it" if self._unlogged > 1 else ""
            log.info("forecast from %s%s", iso_time(origins[-1]), others)
            self._log_at, self._unlogged = now + _LOG_SECONDS, 0
