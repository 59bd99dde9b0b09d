"""The wind that each site may see at each lead, as far as storms need it, and the loss to expect from it."""

import math
from typing import NamedTuple

import numpy as np

from windcast_online.core.arrays import Floats
from windcast_online.core.compiled import kernel, kernel_part
from windcast_online.core.context import Rolling
from windcast_online.core.settings import Layout
from windcast_online.core.signals import SPEED
from windcast_online.plant.storms import IS_OUT, RUNS, Storms, loss_at, share_out
from windcast_online.weather.leads import Leads
from windcast_online.weather.mapping import WeatherForecast

_SCORES = np.linspace(-3, 3, 9)  # of the paths that the wind may take
_PATH_WEIGHTS = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()
_USUAL_WIND, _USUAL_SPREAD, _TO_USUAL_HOURS = 8.0, 4.0, 16.0  # where the wind goes without a weather forecast
_TO_FORECAST_HOURS, _ERROR_DOUBLES_HOURS = 4.0, 120.0
_PRIOR_ERROR = 0.55  # σ / √v of a forecast wind: 2.7 m/s at 24
_PRIOR_WEIGHT, _PRIOR_WEIGHT_OF_ERROR, _MEMORY = 5.0, 30.0, 3000.0  # in hours at 10 m/s
_REACH_IN_SIGMAS, _WORTH_TRACING = 2.3, 0.15
_UNDER_CUT_OUT = 1.0  # m/s
_RATIO, _RATIO_WEIGHT, _VARIANCE, _VARIANCE_WEIGHT = range(4)
_NO_WEATHER = np.empty((0, 0))


class _Clock(NamedTuple):
    hours: float
    """Of a step."""
    stride: int
    """Steps between the rows of the weather."""
    farthest: int


class WindAhead(Rolling):
    """The forecast wind is scaled to each anemometer by their ratio in strong winds, which also gives its error."""

    _learned = ("_fits", "_next")
    _context = ("_next",)

    def __init__(self, layout: Layout, leads: Leads, readings: Floats) -> None:
        self._readings = readings
        self._clock = _Clock(layout.step_seconds / 3600, leads.hours.stride, int(leads.knots[-1]))
        self._fits = np.tile([1.0, _PRIOR_WEIGHT, _PRIOR_ERROR**2, _PRIOR_WEIGHT_OF_ERROR], (layout.n_sites, 1))
        self._next = np.full((2, layout.n_sites), np.nan)
        self.next_wind, self.next_floor = self._next
        """What the weather says of the next step: the wind, and the lowest quantile of the power."""
        self._wind, self._within = _NO_WEATHER, 0

    def update(self, index: int, weather: WeatherForecast | None) -> None:
        self._within = index % self._clock.stride
        if weather is None:
            self.forget_next()
            self._wind = _NO_WEATHER
            return
        self._wind = weather.wind
        _compare(
            self._readings,
            weather.wind,
            weather.table,
            self._fits,
            self._next,
            self._clock,
            self._within,
            self.learning,
        )

    def forget_next(self) -> None:
        self._next.fill(np.nan)

    def storm_losses(self, storms: Storms, episodes: Floats) -> Floats | None:
        """(lead from 1, site): the share of the power that storms are expected to take. None if there is no risk."""
        known = self._readings, self._wind, self._fits, storms.cut_outs, storms.losses, episodes
        if not _is_risky(*known):
            return None
        losses = np.zeros((self._clock.farthest, len(episodes)))
        _trace(*known, self._clock, self._within, np.empty(len(_SCORES)), losses)
        return losses


@kernel_part
def _at(by_hour: Floats, stride: int, steps: int) -> float:
    """`steps` count from the start of the origin's hour."""
    hour = min(steps // stride, len(by_hour) - 1)
    later = by_hour[min(hour + 1, len(by_hour) - 1)]
    return float(
        by_hour[hour] + (later - by_hour[hour]) * (steps % stride) / stride if steps % stride else by_hour[hour]
    )


@kernel
def _compare(
    readings: Floats,
    wind: Floats,
    table: Floats,
    fits: Floats,
    ahead: Floats,
    clock: _Clock,
    within: int,
    learning: bool,
) -> None:
    for site in range(len(readings)):
        fit, forecast, speed = fits[site], _at(wind[:, site], clock.stride, within), readings[site, SPEED]
        if learning and forecast > 1 and speed > 1:
            weight = clock.hours * min(forecast / 10, 2.5) ** 4
            error = (speed - fit[_RATIO] * forecast) ** 2 / (fit[_RATIO] * forecast)
            fit[_RATIO_WEIGHT] = min(fit[_RATIO_WEIGHT] + weight, _MEMORY)
            fit[_VARIANCE_WEIGHT] = min(fit[_VARIANCE_WEIGHT] + weight, _MEMORY)
            fit[_RATIO] += (speed / forecast - fit[_RATIO]) * weight / fit[_RATIO_WEIGHT]
            fit[_VARIANCE] += (error - fit[_VARIANCE]) * weight / fit[_VARIANCE_WEIGHT]
        ahead[0, site] = fit[_RATIO] * _at(wind[:, site], clock.stride, within + 1)
        ahead[1, site] = _at(table[:, site, 1], clock.stride, within + 1) if math.isfinite(ahead[0, site]) else math.nan


@kernel
def _is_risky(readings: Floats, wind: Floats, fits: Floats, cut_outs: Floats, losses: Floats, episodes: Floats) -> bool:
    is_risky = False
    for site in range(len(readings)):
        is_risky = is_risky or _reaches_storm(site, readings, wind, fits, cut_outs, losses, episodes)
    return is_risky


@kernel_part
def _reaches_storm(
    site: int, readings: Floats, wind: Floats, fits: Floats, cut_outs: Floats, losses: Floats, episodes: Floats
) -> bool:
    strongest = readings[site, SPEED] if math.isfinite(readings[site, SPEED]) else 0.0
    for hour in range(len(wind)):
        if fits[site, _RATIO] * wind[hour, site] > strongest:
            strongest = fits[site, _RATIO] * wind[hour, site]
    reach = strongest + _REACH_IN_SIGMAS * max(math.sqrt(fits[site, _VARIANCE]), _PRIOR_ERROR) * math.sqrt(strongest)
    return share_out(episodes[site]) > 0 or loss_at(losses[site, RUNS], reach - cut_outs[site]) > _WORTH_TRACING


@kernel
def _trace(
    readings: Floats,
    wind: Floats,
    fits: Floats,
    cut_outs: Floats,
    losses: Floats,
    episodes: Floats,
    clock: _Clock,
    within: int,
    out: Floats,
    expected: Floats,
) -> None:
    """Along each of a few paths of the wind, the share that is `out` follows o ← (1 − o) runs(v) + o stays(v).

    So a site that is out restarts only once the wind has dropped well. The paths start from the measured wind, and
    spread around the forecast as the measurement's departure from it fades.
    """
    for site in range(len(readings)):
        if not _reaches_storm(site, readings, wind, fits, cut_outs, losses, episodes):
            continue
        speed, ratio = readings[site, SPEED], fits[site, _RATIO]
        for path in range(len(out)):
            out[path] = share_out(episodes[site])
        if math.isnan(speed) and out[0] > 0:
            speed = cut_outs[site] - _UNDER_CUT_OUT  # The site itself shows that the wind is about there.
        departure = speed - ratio * _at(wind[:, site], clock.stride, within) if len(wind) else math.nan
        for lead in range(1, clock.farthest + 1):
            hours = lead * clock.hours
            mean = ratio * _at(wind[:, site], clock.stride, within + lead) if len(wind) else math.nan
            if math.isfinite(mean):
                kept = math.exp(-hours / _TO_FORECAST_HOURS) if math.isfinite(departure) else 0.0
                spread = math.sqrt(fits[site, _VARIANCE] * max(mean, _USUAL_WIND)) * (1 + hours / _ERROR_DOUBLES_HOURS)
                mean += kept * departure if kept else 0.0
            else:
                kept = math.exp(-hours / _TO_USUAL_HOURS) if math.isfinite(speed) else 0.0
                mean, spread = _USUAL_WIND + (kept * (speed - _USUAL_WIND) if kept else 0.0), _USUAL_SPREAD
            spread *= math.sqrt(1 - kept * kept)
            for path in range(len(out)):
                above = mean + _SCORES[path] * spread - cut_outs[site]
                cuts, stays = loss_at(losses[site, RUNS], above), loss_at(losses[site, IS_OUT], above)
                out[path] = cuts + out[path] * (stays - cuts)
                expected[lead - 1, site] += _PATH_WEIGHTS[path] * out[path]
