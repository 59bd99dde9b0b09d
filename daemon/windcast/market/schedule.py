"""One issue of a schedule for one site, and its form as bytes."""

import json
from typing import NamedTuple

import numpy as np

from windcast_online.host import Floats, Ints

HOUR = 3600


class Schedule(NamedTuple):
    """Power is in `unit` and energy in `unit` times hours, already rounded. It needs no config to be understood."""

    name: str
    site: str
    unit: str
    capacity: float
    decimals: int
    origin: int
    issued: float
    late: bool
    """It was issued after its gate."""
    frozen: bool
    """It is a daily one."""
    status: str
    weather: str
    data_age_seconds: int | None
    estimated_share: float
    sites_out: list[str]
    plans: list[str]
    """The ids of the plans that cap it."""
    reference: float
    """What it has to beat: the newest value for a rolling schedule, and the mean of the past for a daily one."""
    levels: list[float]
    edges: Ints
    """The periods' starts, and the end of the last."""
    point: Floats
    quantiles: Floats
    """(period, level)."""
    ceiling: Floats
    """The most that the capacity, the limits and the plans allow."""
    provider: Floats
    """A weather provider's own power forecast, or NaN."""
    actual: Floats
    """NaN until it is settled, and for the periods that were not measured."""
    energy_quantiles: Floats
    """Of the whole span."""
    revision: int = 0
    stand_in: bool = False
    """The model was not ready. This and the next two are kept for a daily schedule, to tell when to revise it."""
    weather_news: int = 0
    """The number of weather values that had come since the start of its gate's origin."""
    plan_terms: dict[str, int] | None = None
    """A digest of each plan that concerned it, by id. None for one that was stored without."""
    stop_chance: Floats | None = None
    """For each period. None from a stand-in, for possible power, and in one that was stored without."""
    signal: str = "power"
    is_group: bool = False
    costs: list[float] | None = None
    """Of a MWh short, and of a MWh long."""
    bid: Floats | None = None
    """The power with the lowest expected cost in each period, if there are costs."""
    delivered: Floats | None = None
    """The measured power beside `actual`, once a schedule of possible power is settled."""

    @property
    def key(self) -> tuple[str, str, int]:
        """A revision has the same."""
        return self.name, self.site, self.start if self.frozen else self.origin

    @property
    def start(self) -> int:
        return int(self.edges[0])

    @property
    def end(self) -> int:
        return int(self.edges[-1])

    @property
    def hours(self) -> Floats:
        """The length of each period."""
        return (self.edges[1:] - self.edges[:-1]) / HOUR

    @property
    def energies(self) -> Floats:
        return period_energies(self.point, self.hours, self.decimals)

    @property
    def energy(self) -> float:
        """Of the whole span."""
        return round(float(self.energies.sum()), self.decimals + 2)


def period_energies(power: Floats, hours: Floats, decimals: int) -> Floats:
    """The added places keep a short period's energy as exact as its power."""
    return (power * hours).round(decimals + 2)


_ARRAYS = ("edges", "point", "quantiles", "ceiling", "provider", "actual", "energy_quantiles")
_OPTIONAL_ARRAYS = ("stop_chance", "bid", "delivered")  # with a value for each period


def pack(schedule: Schedule) -> bytes:
    """A line of JSON, and then the arrays."""
    head = {name: value for name, value in schedule._asdict().items() if name not in _ARRAYS + _OPTIONAL_ARRAYS}
    optional = [name for name in _OPTIONAL_ARRAYS if getattr(schedule, name) is not None]
    head |= {"periods": len(schedule.point), "optional": optional}
    numbers = np.concatenate([np.ravel(getattr(schedule, name)) for name in (*_ARRAYS, *optional)])
    return json.dumps(head).encode() + b"\n" + numbers.astype("<f8").tobytes()


def unpack(data: bytes) -> Schedule:
    line, _, numbers = data.partition(b"\n")
    head = json.loads(line)
    periods, levels, optional = head.pop("periods"), len(head["levels"]), head.pop("optional", [])
    sizes = [periods + 1, periods, periods * levels, periods, periods, periods, levels, *[periods] * len(optional)]
    ends = np.cumsum(sizes[:-1])
    arrays = dict(zip((*_ARRAYS, *optional), np.split(np.frombuffer(numbers, "<f8"), ends), strict=True))
    shaped = {"edges": arrays["edges"].astype(np.int64), "quantiles": arrays["quantiles"].reshape(periods, -1)}
    return Schedule(**head | arrays | shaped)
