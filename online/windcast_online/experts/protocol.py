"""What an expert is given, and what it must do."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

from numpy.typing import NDArray

from windcast_online.core.arrays import Bools, Bytes, Floats, Ints, State
from windcast_online.core.graph import Graph


class Present(NamedTuple):
    """The latest step, cleaned and filled. Its arrays are reused: copy what you keep."""

    step: int
    """Steps since the epoch. It jumps over a gap."""
    day: bool
    history: Floats
    """(site, lag): normalised values, the latest first, with estimates where nothing was seen."""
    trusted: Bools
    """(site,): the latest value was measured, and may be a target."""
    readings: Floats
    """(site, signal): within their physical ranges, or NaN. Power is a share of capacity."""
    outlook: Floats
    """(site, lead): the normalised values that the weather forecast implies at `Layout.leads`, or NaN."""
    graph: Graph
    flags: Bytes
    """(site,): bits of `FLAGS`."""


class FeatureFrame(NamedTuple):
    """What was known at an origin, by (horizon, site). In a training batch, each horizon has its own origin."""

    features: Floats
    """(horizon, site, feature), named by `features.NAMES`. Never NaN: what is unknown is zero."""
    latest: Floats
    """The normalised value at the origin."""
    gate: Floats
    """The latest value's position among the gate's knots."""
    prior: Floats
    """The change that is expected of wind in general. An expert may learn only what it misses."""
    base: Floats
    """The stacked change of the first-stage experts, which themselves see zeros here."""
    scale: Floats
    """The expected size of the error of `base`. First-stage experts see zeros when they predict."""
    day: Ints
    """(horizon,): 1 by day, and 0 by night."""


class TrainingBatch(NamedTuple):
    """The forecasts that have just matured."""

    frame: FeatureFrame
    change: Floats
    """(horizon, site): how far the value moved from `frame.latest`."""
    weight: Floats
    """(horizon, site): from 0 to 1, and 0 where there is nothing to learn."""
    forgetting_exponent: float
    """Raise forgetting factors to this power."""


class Expert(Protocol):
    """Forecasts the change from the latest value, so that an untrained expert is persistence or the prior.

    `learn` is called once for each step, in order. `predict` changes no state and returns a new array, so it may be
    called any number of times, for the last step learned or for a later one. It is mostly given the same frame and
    batch again, refilled. An expert that holds a process also has `close`.
    """

    n_members: int
    """How many variants, such as penalties, it offers the stack side by side."""

    def learn(self, present: Present, batch: TrainingBatch) -> None: ...

    def predict(self, present: Present, frame: FeatureFrame) -> Floats:
        """(horizon, site, member)."""

    def get_state(self) -> State: ...

    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None: ...
