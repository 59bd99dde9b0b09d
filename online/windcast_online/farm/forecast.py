"""What a forecaster takes for a step that is still open, and what it gives."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from windcast_online.core.arrays import Bools, Bytes, Floats

if TYPE_CHECKING:
    from windcast_online.farm.trajectory import Tracer


class OpenStep(NamedTuple):
    """What has arrived so far of a step that is not learned yet. The fields are the arguments of `Forecaster.step`."""

    time: float
    readings: ArrayLike
    weather: ArrayLike | Mapping[str, ArrayLike] | None = None
    day: bool | None = None
    summaries: ArrayLike | None = None


class Trajectory(NamedTuple):
    """What the wind would allow at every lead from 1 to the forecaster's `reach`, in the readings' unit."""

    point: Floats
    """(each site and then, for power, the total and each group; lead)."""
    quantiles: Floats
    """(each chosen site and then, for power, the total and each group; lead; quantile)."""
    weather: Bools
    """(lead,): whether weather guided every counted site."""


class Periods(NamedTuple):
    """Mean power over each period, for the rows that were asked for, in the readings' unit."""

    point: Floats
    """(row, period)."""
    quantiles: Floats
    """(row, period, level): the mean of the quantiles of the period's steps."""
    stop_chance: Floats
    """(row, period)."""
    ceiling: Floats
    """(row, period): the most that the capacity and the caps which are certain allow."""
    possible: Floats
    """(row, period): the mean of what the wind would allow."""
    weather: Floats
    """(period,): the share of it in which weather guided every counted site."""


class _ForecastFields(NamedTuple):
    point: Floats
    """(row, horizon): the mean."""
    quantiles: Floats
    """(row, horizon, quantile)."""
    ramps: Floats
    """(row, horizon, 2): the chances of a ramp up, then down. NaN for wind speed."""
    actual: Floats
    """The origin's own value within its bounds, or NaN. The total has one only when every counted site does."""
    status: Bytes
    """Index into `STATUSES`."""
    flags: Bytes
    """Bits of `FLAGS`."""
    possible: "Forecast | None" = None
    """What the wind would allow, once any site has reported `power_limit` or `available`."""


class Forecast(_ForecastFields):
    """One origin's forecast in the readings' unit: a row per site and then, for power, the total and each group.

    It unpacks to `point, quantiles, ramps, actual, status, flags, possible`. The rest are attributes only.
    """

    ages: Floats = np.empty(0)
    """Steps since the row's newest trusted value, or NaN. The total's is that of its oldest counted site."""
    outcome: Floats = np.empty(0)
    """The origin's value where it is fit to be scored, or NaN. The total's includes estimates of the missing sites,
    as long as at least half of the counted capacity was measured."""
    estimated_share: float = 0.0
    """The share of the total's counted capacity that was estimated."""
    estimated_shares: Floats = np.empty(0)
    """The same for each row."""
    states: Bytes = np.empty(0, np.uint8)
    """(site,): index into `STATES`, at the end of the origin's step. These five are empty for wind speed."""
    states_since: Floats = np.empty(0)
    """(site,): when that state began, in seconds since the epoch."""
    causes: Bytes = np.empty(0, np.uint8)
    """(site,): the state that held the site down within that step, even if it is over."""
    allowed: Floats = np.empty(0)
    """What the wind allowed in that step, measured or estimated. NaN where there is no outcome."""
    stop_chance: Floats = np.empty(0)
    """(row, horizon): that a site stands although there is wind; for a sum, the expected share of its capacity."""
    storm_warning: Floats | None = None
    """(2, site): the largest share of its power that a storm is expected to take within the horizons and the reach,
    and the first lead with half of that. None if no storm is in sight."""
    caps: Floats | None = None
    """(2, site): each site's standing power limit, then its availability, as shares. None until a site reports one."""
    record: Floats = np.empty(0)
    """What `Forecaster.remember` takes. It is empty if there is nothing to learn from."""
    _tracer: "Tracer | None" = None

    def _replace(self, **changes: Any) -> Self:
        fields = {name: changes.pop(name) for name in self._fields if name in changes}
        if unknown := changes.keys() - Forecast.__annotations__.keys():
            raise ValueError(f"a forecast has no {', '.join(sorted(unknown))}")
        changed = super()._replace(**fields)
        vars(changed).update(vars(self), **changes)
        return changed
