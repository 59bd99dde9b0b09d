"""Keeps each origin's inputs until its outcome is known, and then makes a training batch of them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from windcast_online import features
from windcast_online.core.arrays import Bools, Floats, Ints, Singles
from windcast_online.core.binding import bind
from windcast_online.core.compiled import kernel
from windcast_online.core.settings import Layout
from windcast_online.core.state import Stateful
from windcast_online.experts.protocol import FeatureFrame
from windcast_online.farm.ring_buffer import RingBuffer
from windcast_online.farm.situation import Situation

# The columns of `_Stored.facts`. The members' forecasts come last.
_LATEST, _GATE, _PRIOR, _BASE, _SCALE, _TRUSTED, _DAY, _STACK, _NETWORK, _MEMBERS = range(10)


class MaturedForecasts(NamedTuple):
    """The forecasts whose target is the latest step, by (horizon, site)."""

    frame: FeatureFrame
    members: Floats
    """(horizon, site, member): the experts' changes."""
    stages: Floats
    """(horizon, site, 2): the stack's change, then the network's."""
    change: Floats
    """What happened."""
    error: Floats
    """Of `frame.base`."""
    weight: Floats
    """1 where both the origin and the target were measured, else 0."""


class _Stored(NamedTuple):
    features: Singles
    """(slot, site, feature)."""
    facts: Floats
    """(slot, site, column)."""
    slots: Ints
    due: Bools


class FrameArchive(Stateful):
    _learned = ("_features", "_facts")

    def __init__(self, layout: Layout, ring: RingBuffer, situation: Situation, n_members: int) -> None:
        self._features = ring.allocate(layout.n_sites, len(features.NAMES), dtype=np.float32)
        self._facts = ring.allocate(layout.n_sites, _MEMBERS + n_members)
        self._stored = _Stored(self._features, self._facts, ring.slots, ring.due)
        latest, gate, prior, base, scale, change, error, weight = np.zeros((8, *layout.shape))
        days = np.zeros(len(layout.horizons), np.int64)
        frame = FeatureFrame(np.zeros((*layout.shape, len(features.NAMES))), latest, gate, prior, base, scale, days)
        members, stages = np.zeros((*layout.shape, n_members)), np.zeros((*layout.shape, 2))
        self.matured = MaturedForecasts(frame, members, stages, change, error, weight)
        """Filled anew by each `recall`."""
        self._trusted = situation.inputs.trusted
        self.recall = bind(_recall, self._stored, situation.latest, self._trusted, self.matured)
        """Returns the size of the first horizon's errors over their expected size, or NaN if there are none."""

    def keeper(self, frame: FeatureFrame, members: Floats, stages: Floats) -> Callable[[], None]:
        return bind(_keep, self._stored, frame, self._trusted, members, stages)


@kernel
def _keep(stored: _Stored, frame: FeatureFrame, trusted: Bools, members: Floats, stages: Floats) -> None:
    values, slots = frame.features, stored.slots
    for h in range(len(slots)):
        for site in range(len(trusted)):
            row, facts = stored.features[slots[h], site], stored.facts[slots[h], site]
            for j in range(len(row)):
                row[j] = values[h, site, j]
            facts[_LATEST], facts[_GATE] = frame.latest[h, site], frame.gate[h, site]
            facts[_PRIOR] = frame.prior[h, site]
            facts[_BASE], facts[_SCALE] = frame.base[h, site], frame.scale[h, site]
            facts[_TRUSTED], facts[_DAY] = trusted[site], frame.day[h]
            facts[_STACK], facts[_NETWORK] = stages[h, site, 0], stages[h, site, 1]
            for member in range(members.shape[2]):
                facts[_MEMBERS + member] = members[h, site, member]


@kernel
def _recall(stored: _Stored, latest: Floats, trusted: Bools, out: MaturedForecasts) -> float:
    frame, values, slots = out.frame, out.frame.features, stored.slots
    size = expected = 0.0
    for h in range(len(slots)):
        for site in range(len(trusted)):
            row, facts = stored.features[slots[h], site], stored.facts[slots[h], site]
            for j in range(len(row)):
                values[h, site, j] = row[j]
            frame.latest[h, site], frame.gate[h, site] = facts[_LATEST], facts[_GATE]
            frame.base[h, site], frame.scale[h, site] = facts[_BASE], facts[_SCALE]
            frame.prior[h, site], frame.day[h] = facts[_PRIOR], int(facts[_DAY])
            out.stages[h, site, 0], out.stages[h, site, 1] = facts[_STACK], facts[_NETWORK]
            for member in range(out.members.shape[2]):
                out.members[h, site, member] = facts[_MEMBERS + member]
            out.change[h, site] = latest[site] - facts[_LATEST]
            out.error[h, site] = out.change[h, site] - facts[_BASE]
            out.weight[h, site] = facts[_TRUSTED] if stored.due[h] and trusted[site] else 0.0
            if h == 0:
                size += out.weight[h, site] * abs(out.error[h, site])
                expected += out.weight[h, site] * facts[_SCALE]
    return size / expected
