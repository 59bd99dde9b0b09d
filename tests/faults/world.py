"""Runs the real service in one thread, under a simulated clock, link, broker and disk. One seed decides everything."""

import heapq
import random
from contextlib import ExitStack, suppress
from itertools import count
from unittest.mock import patch

from tests.faults.disk import Disk
from tests.faults.engine import CheapEngine
from tests.faults.farm import HOUR, SITES, Farm
from tests.faults.invariants import Observer
from tests.faults.network import Broker, Link
from windcast.service.service import Service
from windcast.steps.clocks import Now

_IDLE_STRIDE, _NEAR_GATE_STRIDE = 100.0, 4.0
_CALM_AFTER = 100
"""Seconds after the gate, from which nothing more goes wrong."""
_REAL_ENGINE_EVERY = 20  # seeds
_MOST_MOMENTS = 20_000


class Killed(BaseException):
    pass


class World:
    def __init__(self, seed, folder):
        self.chance = chance = random.Random(seed)
        self._has_real_engine = seed % _REAL_ENGINE_EVERY == _REAL_ENGINE_EVERY - 1
        self.farm = farm = Farm(folder, chance)
        self.story = [f"steps of {farm.step} s"]
        """What went wrong, and when."""
        self.observer = Observer(self)
        self.broker = Broker(self.observer.see_output, self.observer.see_acknowledged)
        self.disk = Disk(folder, self._at_commit)
        self.time = self._start = (farm.gate - 10) // farm.step * farm.step - chance.choice([400, 700])
        self._calm_at = farm.gate + _CALM_AFTER
        self._end = (self._calm_at + 30) // farm.step * farm.step + farm.step + 40
        self.clock_error, self.link_fault, self.service, self.link = 0.0, None, None, None
        self._events, self._order, self._moments = [], count(), count()
        self._alert_until = self._compiled_at = self._restart_at = self.time
        self._commits_left, self._is_stopping, self._while_down = None, False, []
        self._plan_inputs()
        for _ in range(chance.choice([1, 2, 3, 5, 8])):
            self._plan_fault()

    def run(self):
        self.farm.store_history(int(self.time // self.farm.step * self.farm.step))
        with ExitStack() as stack:
            stack.enter_context(self.disk.in_place())
            stack.enter_context(patch("windcast.service.runner.KernelWarmup", lambda *_: _Compiler(self)))
            stack.enter_context(patch("windcast.service.runner.release_idle_memory", lambda: None))
            stack.enter_context(patch("windcast.steps.clocks._STALL", 2 * _IDLE_STRIDE))  # Idle time passes in strides.
            if not self._has_real_engine:
                stack.enter_context(patch("windcast.model.farm_model.Engine", CheapEngine))
            while self.time < self._end:
                self._serve()
                while self.time < min(self._restart_at, self._end):
                    self.pass_time()
        self.observer.judge_the_end()

    def clock(self):
        return Now(self.time + self.clock_error, self.time - self._start + 1000)

    def pass_time(self, seconds=None):
        """Without `seconds`, for as long as nothing can happen."""
        assert next(self._moments) < _MOST_MOMENTS, "the loop never rests"
        if seconds is None:
            to_gate = self.farm.gate - 70 - self.time
            seconds = _NEAR_GATE_STRIDE if -75 < to_gate <= 0 else min(_IDLE_STRIDE, to_gate if to_gate > 0 else 1e9)
            seconds = min(seconds, 1.5) if self.time < self._alert_until else seconds
        self.time = min(self.time + seconds, max(self._events[0][0], self.time) if self._events else 1e99)
        while self._events and self._events[0][0] <= self.time:
            self._alert_until = max(self._alert_until, self.time + 3)
            heapq.heappop(self._events)[2]()
        if self.link:
            connects = self.link.connects
            self.link.exchange()
            if self.link.connects != connects or (self.broker.is_up and not (self.link.is_sound or self.link_fault)):
                self._alert_until = self.time + 8
        self.observer.see_moment()

    # The service takes the world for its `stop` event.

    def is_set(self):
        return self._is_stopping or self.time >= self._end

    def set(self):
        self._is_stopping = True

    def wait(self, seconds):
        self.pass_time(seconds)

    def _serve(self):
        while self._while_down:
            self._while_down.pop()()
        self._is_stopping, self.link = False, Link(self)
        self.service = Service(self.farm.config, link=self.link, clock=self.clock, stop=self)
        with suppress(Killed):
            self.service.run()
        self.service.close()
        if self.service.failure:
            raise self.service.failure
        self.service = self.link = self._commits_left = None
        self._at(self._restart_at, lambda: None)

    def _at(self, time, action):
        heapq.heappush(self._events, (time, next(self._order), action))

    def _send_at(self, time, make, retain=False):
        """A sender waits for a broker that is down."""

        def send():
            if self.broker.is_up:
                self.broker.take_input(make(), retain)
            else:
                self._at(self.time + 10, send)

        self._at(time, send)

    def _moment(self):
        """Most often close to the deadline of the gate's origin, or to the gate."""
        farm, chance = self.farm, self.chance
        deadline = (farm.gate - 15) // farm.step * farm.step
        spans = (self._start, self._calm_at), (deadline - 8, deadline + 12), (farm.gate - 100, farm.gate + 15)
        return chance.uniform(*chance.choice(spans))

    def _plan_inputs(self):
        farm, chance = self.farm, self.chance
        for end in range(int(self.time // farm.step + 1) * farm.step, int(self._end), farm.step):
            self._at(end + 5.2, lambda: None)
            for site in SITES:
                is_calm = end > self._calm_at
                delays = [0.5] if is_calm else chance.choice([[0.5]] * 6 + [[], [0.5, 0.6], [0.5, 90], [40], [400]])
                for delay in delays:
                    self._send_at(end + delay, lambda site=site, end=end: farm.telemetry(site, end - farm.step))
        reach = chance.choice([farm.day[1] + 6 * HOUR, farm.gate + 6 * HOUR])
        self._send_at(self.time, lambda: farm.weather(self._start - 2 * HOUR, reach), retain=True)
        if chance.random() < 0.7:
            time = self._moment()
            issued = int(time) - chance.choice([0, 4 * HOUR if reach > farm.day[1] else HOUR])
            self._send_at(time, lambda: farm.weather(issued, farm.day[1] + 6 * HOUR), chance.random() < 0.5)
        for number in range(chance.choice([0, 1, 2, 4])):
            name, limit = chance.choice("xy"), chance.choice([None, 300 + 50 * number, 300 + 50 * number])
            self._send_at(self._moment(), lambda name=name, limit=limit: farm.plan(name, limit), chance.random() < 0.6)
        self._at(farm.gate, self.observer.see_gate)

    def _plan_fault(self):
        kinds = [self._kill, self._kill, self._restart, self._cut_link, self._cut_link, self._crash_broker]
        kinds += [self._shift_clock, self._fill_disk, self._flip_bit, self._change_config]
        fault, time = self.chance.choice(kinds), min(self._moment(), self._calm_at - 1)
        seconds = min(self.chance.choice([2, 9, 30, 200, 1500]), self._calm_at - time)

        def begin():
            self.story.append(f"{time - self.farm.gate:+.1f} s: {fault.__name__[1:]} for {seconds:.0f} s")
            fault(self.time + seconds)

        self._at(time, begin)

    def _kill(self, until):
        self._go_down(until)
        if self.service and self.chance.random() < 0.5:
            self.link.close(0)
            raise Killed
        self._commits_left = self.chance.randrange(6) if self.service else None

    def _restart(self, until):
        self._go_down(until)
        self._is_stopping = True

    def _go_down(self, until):
        self._restart_at = max(self._restart_at, until)
        self._compiled_at = min(self._restart_at + self.chance.choice([0, 0, 0, 35, 300]), self._calm_at)

    def _at_commit(self):
        if self._commits_left is not None and self.time < self._calm_at:
            self._commits_left -= 1
            if self._commits_left < 0:
                raise Killed

    def _cut_link(self, until):
        self.link_fault = self.chance.choice(["everything", "everything", "answers"])
        self._at(until, lambda: setattr(self, "link_fault", None))

    def _crash_broker(self, until):
        self.broker.crash(loses_retained=self.chance.random() < 0.8, loses_session=self.chance.random() < 0.2)
        self._at(until, lambda: setattr(self.broker, "is_up", True))

    def _shift_clock(self, until):
        self.clock_error = self.chance.choice([20, 240, 55 * 60, 55 * 60, 5 * HOUR, 50 * HOUR, -20, -900, -30 * HOUR])
        self.story[-1] += f", by {self.clock_error} s"
        self._alert_until = self.time + 8
        self._at(until, self._set_clock_right)

    def _set_clock_right(self):
        self.clock_error, self._alert_until = 0.0, self.time + 10

    def _fill_disk(self, until):
        self.disk.is_full = True
        self._at(until, lambda: setattr(self.disk, "is_full", False))

    def _flip_bit(self, until):
        def flip():
            table = self.disk.flip_a_bit(self.chance)
            self.story.append(f"a bit has flipped in {table or 'no row'}")
            self.observer.damaged |= {table} - {None}

        self._while_down.append(flip)
        self.chance.choice([self._kill, self._restart])(until)

    def _change_config(self, until):
        def change():
            farm, choice = self.farm, self.chance.choice(["unit", "unit", "quantiles", "sites"])
            # A number without a unit that the daemon has yet to read would be in the wrong one.
            if choice == "unit" and self.observer.has_seen_all_inputs():
                farm.unit = "MW" if farm.unit == "kW" else "kW"
            elif choice == "sites" and self.time < farm.gate - 70:
                farm.bid_sites = ["total", "A"]
            else:
                farm.quantiles = [0.2, 0.5, 0.9]
            self.story.append(f"the config has {farm.unit}, {farm.quantiles} and {farm.bid_sites}")

        self._while_down.append(change)
        self._restart(until)


class _Compiler:
    """In place of the kernels' warm-up, which after some starts takes minutes."""

    def __init__(self, world):
        self._world, self._until = world, world._compiled_at
        world._at(self._until, lambda: None)

    def is_alive(self):
        return self._world.time < self._until

    def join(self, timeout):
        self._world.pass_time(2.0)

    def close(self):
        pass
