"""Several farms in one process. Ray makes an actor of this class; it knows nothing of Ray."""

import os
import socket
import threading
from collections.abc import Sequence
from typing import NamedTuple

from windcast.config import Config
from windcast.fleet.exposition import Exposition, encode, merge
from windcast.fleet.keeper import Condition, Keeper
from windcast.web.metrics import farm_families
from windcast.web.monitor import FarmSnapshot, Monitor
from windcast.web.reader import FarmRequest
from windcast.web.routes import answer
from windcast.web.server import Response
from windcast.web.throttle import ReaderThrottle


class WorkerReport(NamedTuple):
    host: str
    pid: int
    conditions: dict[str, Condition]
    """By farm name."""


class Worker:
    """Its methods may be called from several threads, and only `close` waits for a farm."""

    def __init__(self) -> None:
        self._keepers: dict[str, Keeper] = {}
        self._leaving: dict[str, Keeper] = {}
        self._lock = threading.Lock()
        self._closed = False

    def assign(self, configs: Sequence[Config]) -> WorkerReport:
        """Serve just these farms. One whose config is unchanged is not disturbed."""
        with self._lock:
            wanted = {} if self._closed else {config.farm.name: config for config in configs}
            keepers = dict(self._keepers)
            for name, keeper in self._keepers.items():
                if wanted.get(name) != keeper.config:
                    keeper.stop()
                    self._leaving[name] = keepers.pop(name)
            for name in wanted.keys() - keepers.keys():
                keepers[name] = Keeper(wanted[name], self._leaving.pop(name, None))
            self._keepers = keepers
        return self.report()

    def report(self) -> WorkerReport:
        conditions = {name: keeper.condition for name, keeper in self._keepers.items()}
        return WorkerReport(socket.gethostname(), os.getpid(), conditions)

    def snapshot(self, name: str) -> FarmSnapshot | None:
        return monitor.snapshot() if (monitor := self._monitor(name)) else None

    def answer(self, name: str, request: FarmRequest) -> Response | None:
        """The page or the API of a farm that is running. Its journal is read here, where it is stored."""
        return answer(monitor, request, self._busy) if (monitor := self._monitor(name)) else None

    def metrics(self, names: Sequence[str]) -> tuple[list[str], Exposition]:
        """Those of these farms that are running, and their metrics."""
        with ReaderThrottle(self._busy) as throttle:
            snapshots = {name: snapshot for name in names if (snapshot := self.snapshot(name))}
            found = {name: encode(throttle.paced(farm_families(snapshot))) for name, snapshot in snapshots.items()}
        return list(found), merge(found.values())

    def close(self) -> None:
        """Let every farm publish what it owes, write a snapshot and say offline."""
        self._closed = True
        self.assign(())
        for keeper in list(self._leaving.values()):
            keeper.join()

    def _monitor(self, name: str) -> Monitor | None:
        keeper = self._keepers.get(name)
        return keeper.monitor if keeper else None

    def _busy(self) -> bool:
        return any(monitor.busy for keeper in self._keepers.values() if (monitor := keeper.monitor))
