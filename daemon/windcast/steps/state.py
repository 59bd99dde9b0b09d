"""What the step collector keeps between runs, and the changes that others may make to it."""

import math
from typing import Any, NamedTuple, Self

from windcast.core.signals import TABLE
from windcast.core.times import BEFORE_ALL
from windcast.core.units import Conversion


class CollectorState(NamedTuple):
    fields: dict[str, Any]
    """As `LiveSteps.get_state` gives them."""

    @property
    def time(self) -> float:
        """Of the latest delivery."""
        return float(self.fields.get("time", -math.inf))

    @property
    def sealed(self) -> int:
        return int(self.fields.get("closed", BEFORE_ALL))

    def moved_to(self, sealed: int, time: float) -> Self:
        """Neither goes back."""
        return type(self)(self.fields | {"closed": max(self.sealed, sealed), "time": max(self.time, time)})

    def rewound(self, sealed: int, time: float) -> Self:
        """Back to an earlier time. Held values still stand, and any newer reading replaces them."""
        holds = {
            site: {signal: (min(since, time), value) for signal, (since, value) in held.items()}
            for site, held in self.fields.get("holds", {}).items()
        }
        heard = {site: min(number, sealed + 1) for site, number in self.fields.get("holds_heard", {}).items()}
        return type(self)({"closed": sealed, "time": time, "holds": holds, "holds_heard": heard})

    def unsealed(self) -> Self:
        kept = self.fields.keys() - {"time", "checkpoint", "closed", "clock"}
        return type(self)({key: self.fields[key] for key in kept})

    def with_power_converted(self, convert: Conversion) -> Self:
        holds = {
            site: {
                signal: (time, convert(value) if TABLE[signal].quantity == "power" else value)
                for signal, (time, value) in held.items()
            }
            for site, held in self.fields.get("holds", {}).items()
        }
        return type(self)(self.fields | {"holds": holds})
