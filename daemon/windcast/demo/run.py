"""Starts the demo's parts, and takes them down again."""

import logging
import os
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from numba.core import event

from windcast.config import Config
from windcast.config.http import HttpConfig
from windcast.config.mqtt import MqttConfig
from windcast.config.schedules import ScheduleConfig
from windcast.config.state import StateConfig
from windcast.core.errors import WindcastError
from windcast.demo.display import Display
from windcast.demo.gateway import SimulatedGateway
from windcast.engine.process import load_statistics_on_first_use
from windcast.mqtt.embedded import bind_address, embedded_broker
from windcast.service.daemon import run_daemon
from windcast.simulation import simulated_config

HOST = "127.0.0.1"
HORIZONS = (1, 3, 6, 12, 18)
STOP_SECONDS = 5.0


def run_demo(seconds: float | None, mqtt_port: int | None, http_port: int | None) -> None:
    """Run until a signal, or for `seconds` after the first forecast. A port of None is the usual one, if free."""
    logging.getLogger("windcast").setLevel(logging.WARNING)
    load_statistics_on_first_use()  # Before there are threads, as the simulator imports them while the engine starts.
    with ExitStack() as stack:
        signals = stack.enter_context(_stop_signals())
        config = _config(
            Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="windcast-"))), mqtt_port, http_port
        )
        stack.enter_context(embedded_broker(config))
        display = stack.enter_context(closing(Display(config)))
        compiling = _Compiling()
        stack.enter_context(event.install_listener("numba:compile", compiling))
        daemon = stack.enter_context(closing(_Daemon(config, display)))
        gateway = stack.enter_context(closing(SimulatedGateway(config)))
        while not signals and daemon.is_alive() and (seconds is None or display.running_for <= seconds):
            gateway.send_due(display.origin)
            display.refresh(gateway.catching_up, compiling.begun)
            time.sleep(0.02)
    if daemon.failure:
        raise daemon.failure
    if daemon.is_alive():
        # A compilation cannot be interrupted, and all that the demo made is gone by now.
        sys.stdout.flush()
        os._exit(0)


def _config(folder: Path, mqtt_port: int | None, http_port: int | None) -> Config:
    return simulated_config(name="simulated", sampling="instant", horizons=HORIZONS).model_copy(
        update={
            "mqtt": MqttConfig(host=HOST, port=choose_port(mqtt_port, MqttConfig().port, "--mqtt-port")),
            "http": HttpConfig(host=HOST, port=choose_port(http_port, HttpConfig().port, "--http-port")),
            "schedules": (ScheduleConfig(name="day_ahead", gate="11:00", bands=(0.15,)),),
            "state": StateConfig(dir=folder),
        }
    )


def choose_port(asked: int | None, usual: int, option: str) -> int:
    try:
        return bind_address(HOST, usual if asked is None else asked)[1]
    except OSError as error:
        if asked is None:
            return bind_address(HOST, 0)[1]
        raise WindcastError(f"{option} {asked}: {os.strerror(error.errno or 0)}; 0 takes any free port") from None


@contextmanager
def _stop_signals() -> Iterator[list[int]]:
    """Yield a list of the signals received. None of them, however often it comes, cuts the clean-up short."""
    received: list[int] = []
    under_nohup = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    numbers = [signal.SIGINT, signal.SIGTERM] + ([] if under_nohup else [signal.SIGHUP])
    previous = {number: signal.signal(number, lambda number, _: received.append(number)) for number in numbers}
    try:
        yield received
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


class _Daemon(threading.Thread):
    def __init__(self, config: Config, display: Display) -> None:
        super().__init__(name="daemon", daemon=True)
        self.failure: Exception | None = None
        self._config, self._display, self._stopping = config, display, threading.Event()
        self.start()

    def run(self) -> None:
        try:
            run_daemon(self._config, self._stopping, self._display.record)
        except Exception as error:
            self.failure = error

    def close(self) -> None:
        self._stopping.set()
        self.join(STOP_SECONDS)
        if self.is_alive():
            logging.disable()  # It is left behind, and would only complain that its broker and folder have gone.


class _Compiling(event.Listener):  # type: ignore[misc]
    begun = False

    def on_start(self, _: event.Event) -> None:
        self.begun = True

    def on_end(self, _: event.Event) -> None:
        pass
