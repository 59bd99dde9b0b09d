"""Wall and CPU time side by side: other work on the machine stretches the first far more than the second."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import dataclass

_TURN_SECONDS = 0.1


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


def installs(against):
    """This install's command and, if it is given, another's. Their kernels are compiled."""
    commands = [[sys.executable, "-m", "windcast"], *([[against.absolute()]] if against else [])]
    for windcast in commands:
        subprocess.run([*windcast, "compile"], check=True)
    return commands


def cpu_in_turns(commands, folders):
    """Each command's CPU seconds. They take short turns on one core, as a shared machine's speed keeps changing."""
    running, seconds = {}, [0.0] * len(commands)
    try:
        for number, (command, folder) in enumerate(zip(commands, folders, strict=True)):
            running[number] = process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
            process.send_signal(signal.SIGSTOP)
            if hasattr(os, "sched_setaffinity"):
                os.sched_setaffinity(process.pid, {min(os.sched_getaffinity(0))})
        while running:
            for number, process in list(running.items()):
                before = _cpu_of_children()
                process.send_signal(signal.SIGCONT)
                time.sleep(_TURN_SECONDS)
                process.send_signal(signal.SIGSTOP)
                if process.poll() is not None:
                    seconds[number] = _cpu_of_children() - before  # A child's time is added when it has ended.
                    if running.pop(number).returncode:
                        raise subprocess.CalledProcessError(process.returncode, process.args)
    finally:
        for process in running.values():
            process.kill()
    return seconds


def _cpu_with_children():
    return time.process_time() + _cpu_of_children()


def _cpu_of_children():
    times = os.times()
    return times.children_user + times.children_system
