"""A replay buffer: a bounded memory of past rows for the network to learn from."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from windcast_online.core.arrays import Floats, Ints, Singles, State
from windcast_online.core.binding import bind
from windcast_online.core.compiled import kernel, kernel_part
from windcast_online.core.state import Stateful, entry, exported

LONGEST_DAYS = 730
"""A small farm's buffer holds no more than this many days of rows, so that its state stops growing."""
_NOISE_ROWS = 1024
_STEPS_PER_UNIT = np.float32(32)  # inputs lie within ±4, and are kept in a byte each
_MAX_STEPS = 127
_HELD, _DRAWN = range(2)  # the counters: of rows held, and of random numbers drawn


class StoredRows(NamedTuple):
    inputs: NDArray[np.int8]
    """(row, input), quantised."""
    sites: NDArray[np.int16]
    targets: Singles
    """(row, target)."""


class Replay(Stateful):
    """Once full, a new row replaces a random one, so old seasons fade instead of vanishing.

    Its random numbers come from a counter in its state, so a restored copy draws the same ones.
    """

    _learned = ("_counters",)

    def __init__(self, capacity: int, jitter: Floats, n_targets: int) -> None:
        """`jitter` is the deviation of the noise that each input gets when it is drawn."""
        n_inputs = len(jitter)
        self._noise = np.random.default_rng(0).normal(0, jitter, (_NOISE_ROWS, n_inputs)).astype(np.float32)
        self._rows = StoredRows(
            inputs=np.zeros((capacity, n_inputs), np.int8),
            sites=np.zeros(capacity, np.int16),
            targets=np.zeros((capacity, n_targets), np.float32),
        )
        self._counters = np.zeros(2, np.int64)

    def __len__(self) -> int:
        return int(self._counters[_HELD])

    def adder(self, inputs: Singles, sites: Ints, targets: Singles, share: float) -> Callable[[], None]:
        """Each call keeps a random `share` of the rows whose last target, their weight, is above zero."""
        return bind(_add, self._rows, self._counters, (inputs, sites, targets), share)

    def drawer(self, inputs: Singles, sites: Ints, targets: Singles) -> Callable[[], None]:
        """Each call fills this batch with random rows."""
        return bind(_draw, self._rows, self._counters, self._noise, (inputs, sites, targets))

    def get_state(self) -> State:
        return super().get_state() | {name: exported(rows[: len(self)]) for name, rows in self._rows._asdict().items()}

    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        super().set_state(state)
        for name, rows in self._rows._asdict().items():
            rows[: len(self)] = entry(state, name, (len(self), *rows.shape[1:]))


@kernel_part
def _random(counters: Ints) -> float:
    """SplitMix64 (Steele et al., 2014), as a number from 0 to below 1."""
    counters[_DRAWN] += 1
    bits = np.uint64(counters[_DRAWN]) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(bits >> np.uint64(11)) / 2.0**53


@kernel
def _add(stored: StoredRows, counters: Ints, batch: tuple[Singles, Ints, Singles], share: float) -> None:
    """See `Replay.adder`. An input x is stored as round(32 x), clipped to a byte."""
    stored_inputs, stored_sites, stored_targets = stored
    inputs, sites, targets = batch
    capacity = len(stored_inputs)
    for row in range(len(inputs)):
        if targets[row, -1] > 0 and _random(counters) < share:
            slot = counters[_HELD] if counters[_HELD] < capacity else int(_random(counters) * capacity)
            counters[_HELD] = max(counters[_HELD], slot + 1)
            for j in range(inputs.shape[1]):
                stored_inputs[slot, j] = min(max(np.rint(inputs[row, j] * _STEPS_PER_UNIT), -_MAX_STEPS), _MAX_STEPS)
            stored_sites[slot] = sites[row]
            for j in range(targets.shape[1]):
                stored_targets[slot, j] = targets[row, j]


@kernel
def _draw(stored: StoredRows, counters: Ints, noise: Singles, batch: tuple[Singles, Ints, Singles]) -> None:
    """Fill the batch by uniform sampling with replacement, adding a random row of `noise` to each row's inputs."""
    stored_inputs, stored_sites, stored_targets = stored
    inputs, sites, targets = batch
    for row in range(len(inputs)):
        slot = int(_random(counters) * counters[_HELD])
        noise_row = int(_random(counters) * len(noise))
        for j in range(inputs.shape[1]):
            inputs[row, j] = np.float32(stored_inputs[slot, j]) / _STEPS_PER_UNIT + noise[noise_row, j]
        sites[row] = stored_sites[slot]
        for j in range(targets.shape[1]):
            targets[row, j] = stored_targets[slot, j]
