"""The worker process: jobs on standard input, weights on standard output.

The kernel closes the input however its writer dies, and that ends this process even in the middle of a fit.
"""

import os
import queue
import sys
import threading
from typing import cast

import numpy as np

from windcast_online.core.arrays import State
from windcast_online.papers.batch.expert import BatchExpert
from windcast_online.papers.batch.wire import FitJob, receive, send
from windcast_online.papers.experts import PAPER_EXPERTS

_NICENESS = 10


def _read(jobs: queue.SimpleQueue[State]) -> None:
    try:
        with open(0, "rb") as stream:  # Not sys.stdin, whose lock the interpreter needs to exit on an error.
            while True:
                jobs.put(receive(stream))
    finally:
        os._exit(0)


def main() -> None:
    if sys.platform != "win32":
        os.nice(max(_NICENESS - os.nice(0), 0))
    results = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # A library that prints must not garble the results.
    jobs: queue.SimpleQueue[State] = queue.SimpleQueue()
    threading.Thread(target=_read, args=(jobs,), daemon=True).start()
    while True:
        job = FitJob.from_arrays(jobs.get())
        expert = cast(BatchExpert, PAPER_EXPERTS[job.expert](job.layout))
        send(results, expert.fit(job.window, job.weights, np.random.default_rng(abs(int(job.window.steps[-1])))))


if __name__ == "__main__":
    main()
