"""Which plans stand, as it was known at each time."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from windcast.core.records import Plan
from windcast.core.times import DAY
from windcast_online.host import State, entry

MAX_PLANS = 1000
"""That have not ended."""
TOO_MANY = f"a farm can have {MAX_PLANS:,} plans that have not ended; cancel some first"


class PlanBook:
    def __init__(self, plans: Iterable[Plan] = ()) -> None:
        self._standing: dict[str, Plan] = {}
        self._waiting = list(plans)
        """Entries that were issued after the last release, in the order in which they replace each other."""
        self._known_by: float | None = None

    def __bool__(self) -> bool:
        return bool(self._standing or self._waiting)

    def add(self, plan: Plan) -> None:
        self._waiting.append(plan)

    def known(self, time: float) -> list[Plan]:
        """Each id's last entry that was issued by then, unless it cancels. Plans that are long over may be missing."""
        time = time if self._known_by is None else self._known_by
        plans = self._standing | {plan.id: plan for plan in self._waiting if plan.issued <= time}
        return [plan for plan in plans.values() if not plan.cancels]

    @contextmanager
    def known_by(self, time: float) -> Iterator[None]:
        """Meanwhile every origin knows the plans that were issued by this time, and no others."""
        self._known_by = time
        try:
            yield
        finally:
            self._known_by = None

    def latest_issue(self, time: float) -> float:
        """Of the entries that were issued since the last release, and by this time."""
        return max((plan.issued for plan in self._waiting if plan.issued <= time), default=-math.inf)

    def has_room_for(self, plan: Plan) -> bool:
        others = (one for one in self.known(plan.issued) if one.id != plan.id and one.end > plan.issued)
        return plan.cancels or len(self._standing) + len(self._waiting) < MAX_PLANS or len(list(others)) < MAX_PLANS

    def release(self, time: float) -> None:
        """No earlier time will be asked for. A plan is kept for a day after its end, for late readings."""
        self._standing = {plan.id: plan for plan in self.known(time) if plan.end > time - DAY}
        self._waiting = [plan for plan in self._waiting if plan.issued > time]

    def get_state(self) -> State:
        return {"plans": as_bytes([list(self._standing.values()), self._waiting])}

    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        standing, self._waiting = ([Plan(*fields) for fields in plans] for plans in from_bytes(state, "plans"))
        self._standing = {plan.id: plan for plan in standing}


def as_bytes(value: object) -> NDArray[np.uint8]:
    """As JSON, since a state holds only numeric arrays."""
    return np.frombuffer(json.dumps(value).encode(), np.uint8).copy()


def from_bytes(state: Mapping[str, NDArray[Any]], name: str) -> Any:
    return json.loads(entry(state, name, (None,)).tobytes())
