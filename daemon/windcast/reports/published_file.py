"""The CSV file of every message that went out, each row with its outcome."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from windcast.config import Config
from windcast.core.times import iso_time
from windcast.engine.blocks import ForecastBlock
from windcast.engine.forecasts import STATUSES, Forecasts, Issue
from windcast.reports.forecast_file import STATE_CELLS, ForecastWriter, state_codes, text_cells
from windcast_online.host import Floats, Ints


class PublishedWriter(ForecastWriter):
    _last_columns = ("status", "shift", "issued", "revision", "late", "actual")

    def __init__(self, path: Path, config: Config) -> None:
        super().__init__(path, config)
        self.silent_sites_too = True

    def write_issues(self, issues: Iterable[Issue], outcomes: Iterator[Forecasts]) -> None:
        """Both come in order of origin."""
        known: dict[int, Floats] = {}
        for issue in issues:
            origin = issue.forecasts.origin
            targets = (origin + self._leads[1:]).tolist()
            while max(known, default=-math.inf) < targets[-1] and (outcome := next(outcomes, None)):
                known[outcome.origin] = outcome.actual
            known = {time: actual for time, actual in known.items() if time > origin}
            self._issue, self._outcomes = issue, [known.get(target) for target in targets]
            self.write_block(ForecastBlock([issue.forecasts]))

    def _endings(self, block: ForecastBlock, origins: Ints, series: Ints) -> tuple[NDArray[np.uint8], Ints]:
        forecasts, time, late, revision = self._issue
        shared = f"{'day' if forecasts.day else 'night'},{iso_time(time)},{revision},{str(late).lower()}"
        texts = [
            f"{STATUSES[forecasts.status[row]]},{shared},{_spelled(actual, row)},{STATE_CELLS[state]}"
            for row, state in zip(series.tolist(), state_codes(block, origins, series).tolist(), strict=True)
            for actual in self._outcomes
        ]
        return text_cells(texts), np.arange(len(texts)).reshape(-1, len(self._outcomes))


def _spelled(actual: Floats | None, row: int) -> str:
    return "" if actual is None or np.isnan(actual[row]) else str(actual[row])
