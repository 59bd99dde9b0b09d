"""The one list of problems, each with the time at which it began."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from windcast.core.records import Problem

KINDS = (
    "schedule",
    "storage",
    "model",
    "storm",
    "stopped",
    "icing",
    "derated",
    "silent",
    "late",
    "clock",
    "stamp",
    "sampling",
    "unit",
    "frozen",
    "weather",
    "plan",
    "broker",
    "gateway",
)
"""In the order in which they are listed."""


class Symptom(NamedTuple):
    kind: str
    site: str | None
    message: str
    since: float | None = None
    """None is when it was first noticed."""


class ProblemList:
    def __init__(self, state: Sequence[Sequence[Any]] = ()) -> None:
        self.current = [Problem(*fields) for fields in state]

    def update(self, symptoms: Iterable[Symptom], now: float) -> tuple[list[Problem], list[Problem]]:
        """Take all that is wrong now, and return the problems that have begun and those that have ended."""
        before = {problem[:2]: problem for problem in self.current}
        found: dict[tuple[Any, ...], Problem] = {}
        for kind, site, message, since in symptoms:
            key = kind, site
            if key in found:
                found[key] = found[key]._replace(message=f"{found[key].message} {message}")
            else:
                found[key] = Problem(kind, site, before[key].since if key in before else since or now, message)
        order = {kind: place for place, kind in enumerate(KINDS)}
        self.current = sorted(found.values(), key=lambda one: (order.get(one.kind, len(order)), one.site is not None))
        begun = [problem for key, problem in found.items() if key not in before]
        return begun, [problem for key, problem in before.items() if key not in found]
