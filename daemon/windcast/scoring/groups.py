"""Which series are scored together, and on what scale."""

from itertools import pairwise
from typing import NamedTuple

from windcast.config import Config
from windcast.core.records import TOTAL
from windcast.engine.forecasts import farm_series

SHIFTS = ("night", "day")


class Scale(NamedTuple):
    """How one kind of value is scored. Its numbers are shares of capacity, or m/s."""

    level_edges: tuple[float, ...]
    """Of the bands of the point forecast by which scores are broken down."""
    mape_floor: float
    """Smaller outcomes are left out of MAPE, which they would swamp."""
    ceiling: float
    shown_factor: float
    shown_unit: str

    @property
    def levels(self) -> list[str]:
        edges = [f"{edge * self.shown_factor:g}" for edge in (0, *self.level_edges)]
        unit = "%" if self is POWER else " m/s"
        return [f"{low}-{high}{unit}" for low, high in pairwise(edges)] + [f"{edges[-1]}{unit}+"]


POWER = Scale((0.1, 0.3, 0.6, 0.9), 0.05, 1.0, 100, "% of capacity")
WIND_SPEED = Scale((2.0, 4.0, 7.0, 12.0), 1.0, 75.0, 1, "m/s")
LEVELS = len(POWER.level_edges) + 1


class Group(NamedTuple):
    """All sites' series of one signal, or one sum of it."""

    signal: str
    sum_name: str | None
    """The total or a `[[groups]]` entry. None for the sites."""
    rows: tuple[int, ...]
    """Indices into `farm_series`."""

    @property
    def total(self) -> bool:
        return self.sum_name == TOTAL

    @property
    def scale(self) -> Scale:
        return WIND_SPEED if self.signal == "wind_speed" else POWER

    @property
    def title(self) -> str:
        name = self.signal.replace("_", " ")
        if self.sum_name is None:
            return f"{name.capitalize()} by site"
        return f"Total {name}" if self.total else f"{name.capitalize()} of the group {self.sum_name}"


def farm_groups(config: Config) -> list[Group]:
    rows: dict[tuple[str, str | None], list[int]] = {}
    sums = set(config.sum_names)
    for row, series in enumerate(farm_series(config)):
        rows.setdefault((series.signal, series.site if series.site in sums else None), []).append(row)
    return [Group(*key, tuple(members)) for key, members in rows.items()]
