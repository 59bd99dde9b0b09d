"""The plant's problems in a backtest, as the daemon would have raised them."""

from collections import Counter

from windcast.config import Config
from windcast.core.plurals import counted
from windcast.core.records import Problem
from windcast.core.times import iso_time
from windcast.engine.forecasts import Forecasts
from windcast.health.plant import PlantWatch
from windcast.health.problems import ProblemList

_NOTES = 10


class PlantLog:
    def __init__(self, config: Config) -> None:
        self._watch, self._list, self._seconds = PlantWatch(config), ProblemList(), config.farm.step_seconds
        self.raised: list[tuple[int, Problem]] = []
        """Each with the time at which it was."""

    def see(self, forecasts: Forecasts) -> None:
        self._watch.see(forecasts)
        if (symptoms := list(self._watch.faults())) or self._list.current:
            now = forecasts.origin + self._seconds
            self.raised += [(now, problem) for problem in self._list.update(symptoms, now)[0]]

    def notes(self) -> list[str]:
        """The last few, after a count of all."""
        notes = [f"problem ({one.kind}) at {iso_time(time)}: {one.message}" for time, one in self.raised[-_NOTES:]]
        if len(self.raised) <= _NOTES:
            return notes
        kinds = ", ".join(f"{count} {kind}" for kind, count in Counter(one.kind for _, one in self.raised).items())
        return [
            f"the plant raised {counted(len(self.raised), 'problem')} ({kinds}); these are the last {_NOTES}",
            *notes,
        ]
