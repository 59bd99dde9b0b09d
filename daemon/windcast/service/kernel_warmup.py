"""Runs the model on a small made-up farm, so that its inner loops are compiled before a forecast needs them."""

import logging
import math
import threading
from collections.abc import Callable

import numpy as np

from windcast.config import Config
from windcast.core.records import Delivery, Reading, WeatherPoint
from windcast.core.signals import COLUMN
from windcast.engine.engine import Engine
from windcast.engine.issue_policy import Event, IssuePolicy, Learned
from windcast.market.calibration import BidCalibration, SpanCalibration
from windcast.scoring.live import LiveScores
from windcast.steps.builder import steps_from
from windcast_online import Restriction
from windcast_online.host import Ints, KernelError

log = logging.getLogger(__name__)

_STEPS, _WEATHER_FROM = 96, 84
_SITES = [f"T{number}" for number in range(8)]  # with so many rows, the network trains within those steps
_FARM = {
    "farm": {"name": "warmup", "step": 600, "horizons": [1, 2], "patience": 1200, "export_limit": 7000},
    "sites": [{"name": name, "capacity": 1000} for name in _SITES],
}
_SCHEDULES = [{"name": "rolling", "period": 600, "ahead": 6 * 3600}]


def warm_up(far_ahead: bool, should_stop: Callable[[], bool] = lambda: False) -> None:
    """`far_ahead` adds the kernels for weather and schedules."""
    config = Config.model_validate(_FARM | {"schedules": _SCHEDULES if far_ahead else []})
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
        if far_ahead and step.start == 600 * _WEATHER_FROM:
            values = {"wind_speed": 6.0, "wind_direction": 90.0}
            engine.add_weather(WeatherPoint(0.0, 600.0 * ahead, None, values) for ahead in range(_STEPS + 12))
    policy.finish()
    engine.revise(step)
    # After a gap, in a storm and under a rule.
    step.values[:, COLUMN["wind_speed"]] = 30.0
    rule = Restriction(0.0, math.inf, (0,), available=0.0, wind_below=6.0)
    engine.advance(step._replace(start=step.start + 1800), None, [rule])
    if far_ahead:
        _make_schedule(engine, step.start + np.array([2400, 3300]))


def _make_schedule(engine: Engine, edges: Ints) -> None:
    bid = BidCalibration(0.3, 900, 600, 1.0)
    span = SpanCalibration(bid.levels, 900, 600, 1.0)
    (mean,), (added,), _, (ceiling,), _, _ = engine.periods(edges, [0], bid.levels)
    bid.of_periods(mean, added, ceiling)
    span.of_span(mean, span.of_periods(mean, added, ceiling), ceiling, np.array([0.25]))


class KernelWarmup(threading.Thread):
    """The same in the background. Call `close` before the process ends, as the compiler must not be cut off."""

    def __init__(self, needed: bool, far_ahead: bool) -> None:
        super().__init__(name="compiling", daemon=True)
        self._closing, self._far_ahead = threading.Event(), far_ahead
        if needed:
            self.start()

    def run(self) -> None:
        try:
            warm_up(self._far_ahead, self._closing.is_set)
        except KernelError as error:  # The farm's own model meets it too, and lists the problem.
            log.error("%s", error)

    def close(self) -> None:
        self._closing.set()
        if self.is_alive():
            self.join()
