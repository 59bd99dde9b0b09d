"""The daemon's loop with no broker and with a clock that the test moves."""

import math

from tests.support.daemon import messages_of
from windcast.config import Config
from windcast.core.records import Delivery
from windcast.core.status import ServiceStatus
from windcast.engine.forecasts import Issue
from windcast.model.farm_model import FarmModel
from windcast.mqtt.link import Link
from windcast.service.loop import Loop
from windcast.simulation import DEFAULT_START, simulated_config
from windcast.steps.builder import steps_from
from windcast.steps.clocks import Now
from windcast.weather import WeatherFeeds
from windcast.web import Monitor


def farm_config(folder, sites=3, state=None, **farm):
    tables = simulated_config(sites, **farm).model_dump(exclude_unset=True)
    return Config.model_validate({**tables, "state": {"dir": folder, **(state or {})}})


def bits(forecasts):
    """Everything that is published, in a form that compares exactly."""
    rows = forecasts.issued
    arrays = forecasts.status, forecasts.point, forecasts.quantiles, forecasts.ramps
    return forecasts.day, rows.tobytes(), *(array[rows].tobytes() for array in arrays)


def straight_through(config, readings, weather=()):
    """Each origin's last forecast, from a model that is given the steps punctually."""
    model, forecasts = FarmModel(config), {}
    model.apply(list(weather))
    for step in steps_from(config, readings):
        events = model.apply(Delivery(step.start + config.farm.step, [step]))
        forecasts |= {event.forecasts.origin: event.forecasts for event in events if isinstance(event, Issue)}
    return forecasts


def assert_same(found, expected, bits=bits):
    assert sorted(found) == sorted(expected)
    differing = [
        (origin - DEFAULT_START) // 600 for origin in expected if bits(found[origin]) != bits(expected[origin])
    ]
    assert not differing, differing


class Rig:
    """A context manager. `issues` lists what was committed, across crashes."""

    def __init__(self, config, wall=DEFAULT_START + 365 * 86400, link=None, recover=True):
        self._link = link or Link(config, [])
        self.config, self.wall, self.monotonic = config, wall, 0.0
        self.issues = []
        config.state.dir.mkdir(parents=True, exist_ok=True)
        self.start(recover)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.crash()

    @property
    def now(self):
        return Now(self.wall, self.monotonic)

    @property
    def issued(self):
        return [issue.forecasts for issue in self.issues]

    @property
    def forecasts(self):
        """Each origin's last."""
        return {forecasts.origin: forecasts for forecasts in self.issued}

    @property
    def in_time(self):
        return {issue.forecasts.origin: issue.forecasts for issue in self.issues if not issue.late}

    @property
    def problems(self):
        self.loop.review(self.now, True)
        return {problem[:2]: problem.message for problem in self.status.problems}

    @property
    def scores(self):
        return self.monitor.snapshot().scores

    @property
    def journal(self):
        return self.loop.journal

    def start(self, recover=True):
        self.status = ServiceStatus()
        self.monitor, link, feeds = Monitor(self.config, self.status), self._link, WeatherFeeds(self.config)
        self.loop = Loop(self.config, link, feeds, self.status, self.monitor, lambda: self.now, self.issues.append)
        if recover:
            self.recover()

    def recover(self):
        if not self.loop.recovery.ready:
            self.loop.recover(math.inf)

    def crash(self):
        self.loop.close()

    def send(self, messages, commit=True, **flags):
        for topic, payload in messages:
            self.loop.take(topic, payload, self.now, **flags)
        if commit:
            self.commit()

    def play(self, readings):
        """Send readings, each at its `arrived`."""
        for reading in sorted(readings, key=lambda reading: reading.arrived):
            self.wait(reading.arrived - self.wall, commit=False)
            self.send(messages_of(self.config, [reading]), commit=False)
        self.commit()

    def commit(self):
        self.loop.commit()
        while self.loop.tidy():
            pass

    def turn(self, rounds):
        """Let the whole loop go round, once a second."""
        for _ in range(rounds):
            self.wall, self.monotonic = self.wall + 1, self.monotonic + 1
            self.loop.round()

    def wait(self, seconds, commit=True):
        """Let time pass while connected."""
        end = self.wall + seconds
        while self.wall < end:
            # The monotonic clock goes slower, so that a long stride is not taken for a stall.
            passed = min(end - self.wall, self.config.farm.step / 40)
            self.wall, self.monotonic = min(self.wall + passed, end), self.monotonic + min(passed, 4)
            recovery = self.loop.recovery
            self.loop.check_clock()
            while self.loop.tick(self.now):
                pass
            self.loop.bid(listening=True)
            if self.loop.recovery is not recovery:
                self.recover()
        if commit:
            self.commit()


def arriving(readings, delay, step=600):
    """Give each reading an arrival, `delay(reading)` seconds after the end of its step."""
    return [one._replace(arrived=round((one.time // step + 1) * step + delay(one), 3)) for one in readings]
