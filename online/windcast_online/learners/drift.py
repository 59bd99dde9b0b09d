"""Notices when the one-step errors outgrow what the model expects."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from windcast_online.core.arrays import State
from windcast_online.core.state import Stateful, entry

if TYPE_CHECKING:
    from river.drift import PageHinkley

_FORGETTING_EXPONENT = 4.0
_ALARM_STEPS = 144
_DELTA = 0.25  # the rise of the mean that is tolerated
_LAMBDA = 30.0  # the cumulative excess that raises an alarm
_MIN_STEPS = 100
_MAX_RELATIVE_ERROR = 4.0  # so that one outlier raises no alarm

# river saves a detector only by pickle, so its fields are named here. A test fails if river changes them.
MEAN_FIELDS = ("n", "_mean")
SUM_FIELDS = ("_sum_increase", "_min_increase", "_sum_decrease", "_max_decrease")


class DriftWatch(Stateful):
    """river's Page-Hinkley test. After an alarm, forgetting runs `forgetting_exponent` times as fast for a while."""

    _learned = ("alarms", "_alarm_steps")

    def __init__(self) -> None:
        self.alarms = self._alarm_steps = 0
        self._detector = _new_detector()

    @property
    def forgetting_exponent(self) -> float:
        return _FORGETTING_EXPONENT if self._alarm_steps else 1.0

    def update(self, relative_error: float) -> None:
        """Take the size of a step's errors relative to their expected size."""
        self._alarm_steps = max(self._alarm_steps - 1, 0)
        if not math.isfinite(relative_error):  # One NaN would silence the test for good.
            return
        self._detector.update(min(relative_error, _MAX_RELATIVE_ERROR))
        if self._detector.drift_detected:
            self.alarms += 1
            self._alarm_steps, self._detector = _ALARM_STEPS, _new_detector()

    def get_state(self) -> State:
        values = [getattr(owner, name) for owner, name in self._fields()]
        return super().get_state() | {"detector": np.array(values, np.float64)}

    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        super().set_state(state)
        fields = self._fields()
        values = _from_version_2(state) if "excess" in state else entry(state, "detector", (len(fields),)).tolist()
        for (owner, name), value in zip(fields, values, strict=True):
            setattr(owner, name, value)

    def _fields(self) -> list[tuple[object, str]]:
        detector = self._detector
        return [*((detector._x_mean, name) for name in MEAN_FIELDS), *((detector, name) for name in SUM_FIELDS)]


def _new_detector() -> "PageHinkley":
    from river.drift import PageHinkley  # Here, as it is slow to import.

    # With alpha below 1, the fading of the sum comes to cancel delta, and steady errors raise alarms.
    return PageHinkley(min_instances=_MIN_STEPS, delta=_DELTA, threshold=_LAMBDA, alpha=1.0, mode="up")


def _from_version_2(state: Mapping[str, NDArray[Any]]) -> list[float]:
    """That model kept only the sum's excess over its minimum, which is all that decides an alarm."""
    count, mean, excess = (float(entry(state, name, ())) for name in ("count", "mean", "excess"))
    return [count, mean, excess, 0.0, 0.0, -math.inf]
