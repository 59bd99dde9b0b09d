"""Runs one fit at a time in a process of its own."""

import logging
import os
import subprocess
import sys
import threading
import time
from contextlib import suppress

from windcast_online.core.arrays import State
from windcast_online.core.waiting import while_waiting
from windcast_online.papers.batch.wire import FitJob, receive, send

log = logging.getLogger(__name__)

_COMMAND = [sys.executable, "-P", "-m", "windcast_online.papers.fit_server"]
_ATTEMPTS = 3
_LONGEST_WAIT = 3600.0  # seconds
# With more threads, the order of a sum would depend on the machine's cores.
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class FitWorker:
    """The process starts with the first job, is started again if it dies, and ends with `close` or with its parent."""

    def __init__(self) -> None:
        self.key: int | None = None
        """Names the latest job, whose result is kept until the next."""
        self._process: subprocess.Popen[bytes] | None = None
        self._thread: threading.Thread | None = None
        self._result: State | None = None
        self._lock = threading.RLock()  # The garbage collector may call `close` from any thread.

    def submit(self, key: int, job: FitJob) -> None:
        """Return at once. A job that is still running is given up."""
        if self._thread is not None and self._thread.is_alive():
            self.close()
        self.key, self._result = key, None
        self._thread = threading.Thread(target=self._run, args=(job,), name=f"fit {job.expert}", daemon=True)
        self._thread.start()

    def result(self) -> State | None:
        """Wait for the latest job. None if it failed, or hangs."""
        deadline = time.monotonic() + _LONGEST_WAIT
        while self._thread is not None and self._thread.is_alive():
            while_waiting.get()()
            self._thread.join(1.0)
            if time.monotonic() > deadline:
                self.close()
        return self._result

    def close(self) -> None:
        with self._lock:
            self.key = None
            if self._process is not None:
                self._process.kill()
        if self._thread is not None and self._thread is not threading.current_thread():
            self._thread.join()
        self._reap()

    def _run(self, job: FitJob) -> None:
        for attempt in range(1, _ATTEMPTS + 1):
            try:
                with self._lock:
                    if self.key is None:
                        return
                    process = self._process = self._process or _spawn()
                assert process.stdin and process.stdout
                send(process.stdin, job.to_arrays())
                self._result = receive(process.stdout)
                return
            except (OSError, EOFError) as error:
                status = self._reap()
                if self.key is not None:
                    cause = error if status is None else f"exit status {status}"
                    log.warning(
                        "the %s expert's worker failed, try %d of %d: %s", job.expert, attempt, _ATTEMPTS, cause
                    )

    def _reap(self) -> int | None:
        with self._lock:
            process, self._process = self._process, None
        if process is None:
            return None
        with suppress(OSError), process:  # Closes the pipes, and waits.
            process.kill()
        return process.wait()


def _spawn() -> subprocess.Popen[bytes]:
    environment = os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    # In a process group of its own, Ctrl-C reaches only the parent, which ends it in good order.
    return subprocess.Popen(_COMMAND, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment, process_group=0)
