"""From a farm's step to what one of its forecasters takes."""

import math
from collections.abc import Mapping

import numpy as np

from windcast.core.records import Step
from windcast.core.signals import COLUMN
from windcast_online import SIGNALS, OpenStep
from windcast_online.host import SUMMARIES, Floats, Ints, kernel

_READINGS, _SUMMARIES = (np.array([COLUMN[name] for name in names]) for names in (SIGNALS, SUMMARIES))


class SiteChoice:
    """The sites that one forecaster has."""

    def __init__(self, rows: Ints, n_sites: int) -> None:
        self.rows, self._step_shape = rows, (n_sites, len(COLUMN))
        self._shapes = (len(rows), len(SIGNALS)), (len(rows), len(SUMMARIES))
        # Consecutive rows, which are the rule, need no copy of the weather.
        span = slice(int(rows[0]), int(rows[-1]) + 1)
        self._of_weather = span if span.stop - span.start == len(rows) else rows

    def open_step(self, step: Step, weather: Mapping[str, Floats], day: bool) -> OpenStep:
        if step.values.shape != self._step_shape:
            raise ValueError(f"a step's values have shape {step.values.shape}, not {self._step_shape}")
        own_weather = {name: values[:, self._of_weather] for name, values in weather.items()} if weather else None
        readings, summaries = map(np.empty, self._shapes)
        has_summaries = _pick(step.values, self.rows, readings, summaries)
        return OpenStep(step.start, readings, own_weather, day, summaries if has_summaries else None)


@kernel
def _pick(values: Floats, rows: Ints, readings: Floats, summaries: Floats) -> bool:
    """Returns whether any summary is known."""
    known = False
    for i in range(len(rows)):
        for j in range(len(_READINGS)):
            readings[i, j] = values[rows[i], _READINGS[j]]
        for j in range(len(_SUMMARIES)):
            summaries[i, j] = values[rows[i], _SUMMARIES[j]]
            known |= not math.isnan(summaries[i, j])
    return known
