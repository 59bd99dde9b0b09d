"""Wall and CPU time side by side: other work on the machine stretches the first far more than the second."""

import os
import time
from contextlib import contextmanager
from dataclasses import dataclass


@dataclass
class Stopwatch:
    """Adds up what runs under `timing`. `wall` and `cpu` are seconds per repeat."""

    wall_sum: float = 0.0
    cpu_sum: float = 0.0
    repeats: int = 0

    @property
    def wall(self):
        return self.wall_sum / self.repeats

    @property
    def cpu(self):
        return self.cpu_sum / self.repeats

    @contextmanager
    def timing(self, repeats=1):
        wall, cpu = time.perf_counter(), _cpu_with_children()
        yield self
        self.wall_sum += time.perf_counter() - wall
        self.cpu_sum += _cpu_with_children() - cpu
        self.repeats += repeats

    def spelled(self, unit):
        factor = {"s": 1, "ms": 1000}[unit]
        return f"{self.wall * factor:,.2f} {unit} ({self.cpu * factor:,.2f})"


def judged_ratio(judge, one, other, *, at_most=float("inf"), at_least=0.0):
    """The verdict goes by the wall clock; the ratio of CPU times stands beside it."""
    ratio = one.wall / other.wall
    return judge(f"{ratio:,.2f} ({one.cpu / other.cpu:,.2f})", at_least <= ratio <= at_most)


def _cpu_with_children():
    times = os.times()
    return time.process_time() + times.children_user + times.children_system
