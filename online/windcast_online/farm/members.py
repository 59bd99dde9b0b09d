"""The first-stage experts, guarded so that one's failure does not stop the rest."""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from windcast_online.core.arrays import Floats, State
from windcast_online.core.compiled import kernel
from windcast_online.core.faults import MACHINE_FAULTS
from windcast_online.core.settings import Layout
from windcast_online.core.state import Stateful, section
from windcast_online.experts.protocol import Expert, FeatureFrame, Present, TrainingBatch
from windcast_online.farm.registry import expert_class

log = logging.getLogger(__name__)

_ABSURD = 100  # a normalised change that no sound expert forecasts


class Members(Stateful):
    """An expert that raises, or says something impossible, starts afresh and is counted."""

    _learned = ("resets",)

    def __init__(self, layout: Layout) -> None:
        names = layout.settings.experts
        self._layout = layout
        self.experts = {name: expert_class(name)(layout) for name in names}
        self.resets = np.zeros(len(names), np.int64)
        ends = np.cumsum([expert.n_members for expert in self.experts.values()]).tolist()
        self.columns = {
            name: slice(end - self.experts[name].n_members, end) for name, end in zip(names, ends, strict=True)
        }
        self.n_members: int = ends[-1]
        self.changes = np.zeros((*layout.shape, self.n_members))
        """(horizon, site, member): the latest forecasts, within the bounds."""
        self._prediction_failures = 0  # only to thin out the log

    def learn(self, present: Present, batch: TrainingBatch) -> None:
        for name, expert in self.experts.items():
            try:
                expert.learn(present, batch)
            except MACHINE_FAULTS:
                raise
            except Exception:
                self._restart(name)

    def predict(self, present: Present, frame: FeatureFrame, *, restart: bool) -> None:
        """Fill `changes`. A failed expert expects none, and may `restart`."""
        for name, expert in self.experts.items():
            try:
                changes = np.ascontiguousarray(expert.predict(present, frame), np.float64)
                if changes.shape != (*self._layout.shape, expert.n_members):
                    raise ValueError(f"a forecast has shape {changes.shape}")
                if not _admit(changes, frame.latest, self._layout.top, self.changes, self.columns[name].start):
                    raise FloatingPointError("a forecast is NaN or far out of range")
            except MACHINE_FAULTS:
                raise
            except Exception:
                self.changes[..., self.columns[name]] = 0.0
                if restart:
                    self._restart(name)
                else:
                    self._prediction_failures += 1
                    report_failure(name, self._prediction_failures, "is left out of a prediction")

    def close(self) -> None:
        for expert in self.experts.values():
            _close(expert)

    def get_state(self) -> State:
        parts = {f"{name}.{key}": array for name, one in self.experts.items() for key, array in one.get_state().items()}
        return super().get_state() | parts

    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        super().set_state(state)
        for name, expert in self.experts.items():
            expert.set_state(section(state, name))

    def _restart(self, name: str) -> None:
        number = list(self.experts).index(name)
        self.resets[number] += 1
        report_failure(name, int(self.resets[number]))
        _close(self.experts[name])
        self.experts[name] = expert_class(name)(self._layout)


def _close(expert: Expert) -> None:
    if close := getattr(expert, "close", None):
        close()


def report_failure(name: str, count: int, effect: str = "starts afresh") -> None:
    if count.bit_count() == 1:  # A lasting fault must not flood the log.
        log.exception("the %s expert %s after its failure number %d", name, effect, count)


@kernel
def _admit(changes: Floats, latest: Floats, top: float, members: Floats, start: int) -> bool:
    """Clip an expert's `changes` into its columns of `members`, from `start`. False if any is absurd."""
    for change in changes.flat:
        if not abs(change) < _ABSURD:
            return False
    for h in range(changes.shape[0]):
        for site in range(changes.shape[1]):
            for member in range(changes.shape[2]):
                members[h, site, start + member] = min(
                    max(changes[h, site, member], -latest[h, site]), top - latest[h, site]
                )
    return True
