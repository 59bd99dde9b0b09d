"""Runs the model on a small made-up farm, so that its inner loops are compiled before a forecast needs them."""

import logging
import math
import threading
from collections.abc import Callable

from windcast.config import Config
from windcast.core.records import Delivery, Reading, WeatherPoint
from windcast.core.signals import COLUMN
from windcast.engine.engine import Engine
from windcast.engine.issue_policy import Event, IssuePolicy, Learned
from windcast.scoring.live import LiveScores
from windcast.steps.builder import steps_from
from windcast_online import Restriction
from windcast_online.host import KernelError

log = logging.getLogger(__name__)

_STEPS, _WEATHER_FROM = 96, 84
_SITES = [f"T{number}" for number in range(8)]  # with so many rows, the network trains within those steps
_FARM = {
    "farm": {"name": "warmup", "step": 600, "horizons": [1, 2], "patience": 1200, "export_limit": 7000},
    "sites": [{"name": name, "capacity": 1000} for name in _SITES],
}


def warm_up(with_weather: bool, should_stop: Callable[[], bool] = lambda: False) -> None:
    config = Config.model_validate(_FARM)
    engine, scores = Engine(config), LiveScores(config)

    def score(event: Event) -> None:
        if isinstance(event, Learned):
            scores.add(event.hindsight)

    policy = IssuePolicy(config, engine, score)
    # The last site misses steps, T1 has a limit and readings come twice a step, so that every branch runs.
    limits = {"T1": {"power_limit": 300.0}}
    readings = [
        Reading(600.0 * step + second, site, {"power": 10.0 * step, "wind_speed": 5 + step / 9} | limits.get(site, {}))
        for step in range(_STEPS)
        for second in (0, 300)
        for site in (_SITES if step % 16 else _SITES[:-1])
    ]
    for step in steps_from(config, readings):
        if should_stop():
            return
        policy.take(Delivery(step.start + 600, [step]))
        if with_weather and step.start == 600 * _WEATHER_FROM:
            values = {"wind_speed": 6.0, "wind_direction": 90.0}
            engine.add_weather(WeatherPoint(0.0, 600.0 * ahead, None, values) for ahead in range(2 * _STEPS))
    policy.finish()
    engine.revise(step)
    # After a gap, in a storm and under a rule.
    step.values[:, COLUMN["wind_speed"]] = 30.0
    rule = Restriction(0.0, math.inf, (0,), available=0.0, wind_below=6.0)
    engine.advance(step._replace(start=step.start + 1800), None, [rule])


class KernelWarmup(threading.Thread):
    """The same in the background. Call `close` before the process ends, as the compiler must not be cut off."""

    def __init__(self, needed: bool, with_weather: bool) -> None:
        super().__init__(name="compiling", daemon=True)
        self._closing, self._with_weather = threading.Event(), with_weather
        if needed:
            self.start()

    def run(self) -> None:
        try:
            warm_up(self._with_weather, self._closing.is_set)
        except KernelError as error:  # The farm's own model meets it too, and lists the problem.
            log.error("%s", error)

    def close(self) -> None:
        self._closing.set()
        if self.is_alive():
            self.join()
