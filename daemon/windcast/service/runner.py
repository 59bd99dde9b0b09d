"""Turns the loop until it is told to stop, and has the model restored between the rounds."""

import threading
from collections.abc import Callable
from contextlib import closing

from windcast.config import Config
from windcast.core.status import ServiceStatus
from windcast.mqtt.link import Link
from windcast.service.kernel_warmup import KernelWarmup
from windcast.service.loop import Loop
from windcast.service.memory import release_idle_memory
from windcast.steps.clocks import Now
from windcast.store.events import START

# How long a start waits for the model before the stand-in serves: long enough to load a snapshot, not to compile.
RESTORE_SECONDS = 20.0
RELEARN_SECONDS = 2.0
_POLL_SECONDS = 0.05
_RELEASE_SECONDS = 300.0


def run_loop(
    config: Config, loop: Loop, link: Link, status: ServiceStatus, clock: Callable[[], Now], stop: threading.Event
) -> None:
    far_ahead = bool(config.schedules or config.weather or next(loop.journal.weather.after(START), None))
    release_idle_memory()
    with closing(KernelWarmup(config.farm.clock == "wall", far_ahead)) as warmup:
        give_up = clock().monotonic + RESTORE_SECONDS
        while loop.may_recover and not stop.is_set():
            if config.farm.clock == "wall" and clock().monotonic > give_up:
                break
            if warmup.is_alive():
                warmup.join(_POLL_SECONDS)
            else:
                loop.recover()
            if loop.recovery.relearning:
                give_up = min(give_up, clock().monotonic + RELEARN_SECONDS)
            status.problem = loop.recovery.progress or status.problem
            status.heartbeat = status.heartbeat and clock().monotonic

        busy, release_at = True, 0.0
        while not stop.is_set():
            if loop.recovery.ready and clock().monotonic >= release_at:
                release_at = clock().monotonic + _RELEASE_SECONDS
                release_idle_memory()
            link.poll(0 if busy else _POLL_SECONDS)
            busy = loop.round()
            if loop.may_recover and not warmup.is_alive():
                loop.recover()
                busy = True
