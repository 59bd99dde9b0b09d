"""The daemon's scores, which carry on after a restart from where the journal left them."""

import math

import numpy as np

from windcast.config import Config
from windcast.engine.engine import fingerprint
from windcast.engine.forecasts import Forecasts, Issue
from windcast.scoring.live import HALF_LIFE, LiveScores
from windcast.scoring.pairing import Pairing
from windcast.store.journal import Journal

_REBUILT_HALF_LIVES = 10


class Scoreboard:
    def __init__(self, config: Config, journal: Journal) -> None:
        self._journal, self._pairing, self.live = journal, Pairing(), LiveScores(config)
        self._fingerprint = fingerprint(config)
        self._through = -math.inf
        step, issued = config.farm.step_seconds, journal.issued
        if state := journal.scores.load(self._fingerprint):
            through = float(state["through"])
            for settled in issued.settled(through - config.farm.horizons[-1] * step, through + 1):
                self.live.add(settled)
            self.live.set_state(state)
            self._through, start = through, through + 1
        else:
            newest = issued.newest_outcome() or 0
            oldest = issued.oldest_origin() or math.inf
            start = max(newest - _REBUILT_HALF_LIVES * HALF_LIFE * step, oldest)
        for settled in issued.settled(start, math.inf, self._pairing):
            self._score(settled)

    def issue(self, issue: Issue) -> None:
        for settled in self._pairing.issue(issue):
            self._score(settled)

    def outcome(self, hindsight: Forecasts) -> None:
        for settled in self._pairing.outcome(hindsight):
            self._score(settled)

    def save(self) -> None:
        if math.isfinite(self._through):
            self._journal.scores.save(self._fingerprint, {"through": np.array(self._through), **self.live.get_state()})

    def _score(self, settled: Forecasts) -> None:
        if settled.origin > self._through:
            self.live.add(settled)
            self._through = settled.origin
