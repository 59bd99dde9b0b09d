"""Every site's recent normalised values, with the gaps filled."""

import math

import numpy as np

from windcast_online.core.arrays import Bools, Floats, Ints
from windcast_online.core.binding import bind
from windcast_online.core.compiled import kernel
from windcast_online.core.context import Rolling
from windcast_online.core.curves import Curve, value_at
from windcast_online.core.elementwise import subtract
from windcast_online.core.settings import Layout
from windcast_online.core.signals import SPEED, Screened
from windcast_online.farm.ageing import Staleness
from windcast_online.farm.correlation import CorrelationGraph
from windcast_online.farm.imputer import Imputer, Unmeasured
from windcast_online.features.lags import DEPTH
from windcast_online.learners.power_curve import PowerCurve
from windcast_online.plant.expectation import allowed_by

UNSEEN_AGE = 2**40
"""The age, in steps, of a site that was never measured."""

_ANEMOMETER_MARGIN = 1e-3  # A site's own wind is preferred unless its variance is worse by this much.
_LEAST_VARIANCE = 1e-5


class FilledHistory(Rolling):
    _context = ("normalised", "ages", "_variance", "_expected_changes")
    _learned = (*_context, "correlation", "_imputer")

    def __init__(self, layout: Layout, screened: Screened, curve: PowerCurve) -> None:
        sites, self._measured = layout.n_sites, screened.uncurtailed
        self.normalised = np.full((sites, DEPTH), np.nan)
        """(site, lag), the latest first."""
        self.ages = np.full(sites, UNSEEN_AGE)
        """Steps since each site's value was measured."""
        self.latest, self.trusted = np.zeros(sites), np.zeros(sites, np.bool_)
        """Each site's value in the latest step, and whether it was measured."""
        self._variance = np.zeros(sites)  # of the latest value: zero where it was measured
        self._expected_changes, self._forecast = np.zeros(layout.shape), np.zeros(sites)
        self.correlation = CorrelationGraph(layout, self.normalised, self.trusted)
        self._imputer = Imputer(layout, Unmeasured(self._measured, self._forecast, self.ages))
        self._begin = bind(_begin, self._measured, self.latest, self.trusted, self._variance)
        self._forecast_at = bind(
            _forecast_at, self.normalised, self._expected_changes, layout.horizons, layout.top, self._forecast
        )
        curves = curve.mean.parts, curve.variance.parts
        self._use_own_readings = bind(_use_own_readings, screened, *curves, self.latest, self._variance)
        self._push = bind(_push, self.normalised, self.ages, self.latest, self._measured)

    def update(self, index: int, elapsed: int) -> Staleness | None:
        """Take the screened step. Returns what its estimates are worth, if it has any."""
        imputer, staleness = self._imputer, None
        if not self._begin():
            self._forecast_at(elapsed)
            imputer.fill(elapsed, self.latest, self._variance)
            self._use_own_readings()
            staleness = Staleness(self._variance / imputer.step_variances, imputer.deviations)
        if self.learning and elapsed == 1 and imputer.probes_at(index):
            self._forecast_at(elapsed)
            imputer.probe()
        self._push(elapsed)
        if self.learning and self.correlation.update():
            imputer.relink(self.correlation.graph)
        return staleness

    def expect(self, mean: Floats) -> None:
        """Take the forecast (horizon, site) from the latest step, from which the next step's gaps are filled."""
        subtract(mean, self.latest[None], self._expected_changes)

    def revise(self, lag: int, normalised: Floats) -> None:
        """Put late values, NaN where there is none, in place of those `lag` steps before the latest."""
        if 0 <= lag < self.normalised.shape[1]:
            for site in np.flatnonzero(np.isfinite(normalised)):
                # Where nothing has been measured since, the newer estimates start again from this value.
                newest = 0 if self.ages[site] > lag else lag
                self.normalised[site, newest : lag + 1] = normalised[site]
                self.ages[site] = min(self.ages[site], lag)


@kernel
def _begin(measured: Floats, latest: Floats, trusted: Bools, variance: Floats) -> bool:
    """Take the sites that were measured, and return whether all were."""
    complete = True
    for site in range(len(measured)):
        latest[site], trusted[site] = measured[site], math.isfinite(measured[site])
        complete &= trusted[site]
        if trusted[site]:
            variance[site] = 0.0
    return complete


@kernel
def _forecast_at(history: Floats, changes: Floats, horizons: Ints, top: float, forecast: Floats, lead: int) -> None:
    """Each site's forecast at `lead`: `changes` (horizon, site) are linear between horizons, and flat past the last."""
    upper = 0
    while upper < len(horizons) - 1 and horizons[upper] < lead:
        upper += 1
    start = horizons[upper - 1] if upper else 0
    share = min((lead - start) / (horizons[upper] - start), 1.0)
    for site in range(len(history)):
        change = share * changes[upper, site] + (1 - share) * (changes[upper - 1, site] if upper else 0.0)
        forecast[site] = min(max(history[site, 0] + change, 0.0), top) if math.isfinite(history[site, 0]) else np.nan


@kernel
def _use_own_readings(screened: Screened, mean: Curve, spread: Curve, latest: Floats, variance: Floats) -> None:
    """A site's own anemometer beats its neighbours, and a curtailed site could make at least what it does."""
    for site in range(len(latest)):
        if math.isnan(screened.uncurtailed[site]):
            speed = screened.readings[site, SPEED]
            curve_variance = value_at(spread, site, speed)
            if curve_variance < variance[site] + _ANEMOMETER_MARGIN:
                latest[site] = allowed_by(mean, site, speed)
                variance[site] = max(curve_variance, _LEAST_VARIANCE)
            if math.isfinite(screened.implied[site]):
                latest[site] = min(max(screened.implied[site], 0.0), 1.0)
            if screened.outcome[site] > latest[site]:
                latest[site] = screened.outcome[site]


@kernel
def _push(history: Floats, ages: Ints, latest: Floats, measured: Floats, elapsed: int) -> None:
    """Shift `history` (site, lag) by `elapsed` steps, and put `latest` in front."""
    depth = history.shape[1]
    for site in range(len(latest)):
        lags, last = history[site], history[site, 0]
        fresh = math.isfinite(measured[site])
        if math.isnan(last) or (fresh and ages[site] >= UNSEEN_AGE):
            for lag in range(depth):
                lags[lag] = latest[site]
        else:
            for lag in range(depth - 1, 0, -1):
                lags[lag] = lags[lag - elapsed] if lag >= elapsed else last
            lags[0] = latest[site]
            # What a site did while unseen is spread over the gap, or its return would look like one huge move.
            gap = ages[site] + elapsed if fresh else elapsed
            for lag in range(1, min(gap, depth)):
                lags[lag] = max(lags[lag] + (latest[site] - last) * (1 - lag / gap), 0.0)
        ages[site] = 0 if fresh else min(ages[site] + elapsed, UNSEEN_AGE)
