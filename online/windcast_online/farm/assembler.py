"""Turns the sites' uncurtailed forecasts into what is published: capped, summed, labelled and in the readings' unit."""

from typing import NamedTuple

import numpy as np
from scipy.special import logit

from windcast_online.core.arrays import Bools, Floats, Ints
from windcast_online.core.binding import bind
from windcast_online.core.capping import capped
from windcast_online.core.compiled import kernel
from windcast_online.core.context import Rolling
from windcast_online.core.settings import Layout
from windcast_online.farm.curtailment import Curtailment
from windcast_online.farm.distribution import ramp_chances
from windcast_online.farm.forecast import Forecast
from windcast_online.farm.history import UNSEEN_AGE
from windcast_online.farm.labels import ACTUAL, AGE, CEILING, EXPERIENCE, FACTS, ORIGIN, OUTCOME, label
from windcast_online.farm.outlook import Outlook
from windcast_online.farm.screen import Screened
from windcast_online.farm.short_range import SiteForecasts


class Counted(NamedTuple):
    """The sites that make up the total."""

    sites: Bools
    shares: Floats
    """(site,): of their capacity. Empty for wind speed, which has no total."""
    units: Floats
    """(row,): what a normalised value of 1 is."""

    @classmethod
    def of(cls, layout: Layout, sites: Bools) -> "Counted":
        if not layout.is_power:
            return cls(sites, np.empty(0), layout.units)
        capacities = layout.units * sites
        return cls(sites, capacities / capacities.sum(), np.append(layout.units, capacities.sum()))


class Occasion(NamedTuple):
    """The origin that a forecast is assembled for."""

    step: int
    day: bool
    counted: Counted


class ForecastAssembler(Rolling):
    _learned = _context = ("_ages", "_experience")

    def __init__(
        self, layout: Layout, screened: Screened, history_ages: Ints, horizons: int, published: Ints, ramp: float
    ) -> None:
        """`horizons` is how many are published, and `published` picks from the layout's quantile levels."""
        self._levels, self._published, self._ramp = layout.quantile_levels, published, ramp
        self._screened, self._log_odds = screened, logit(layout.quantile_levels)
        self._ages = np.full(layout.n_sites, UNSEEN_AGE)  # Unlike the history's, a curtailed value renews these.
        self._experience = np.zeros(layout.n_sites, np.int64)
        sites, rows = layout.n_sites, layout.n_sites + layout.is_power
        self._mean, self._quantiles = np.zeros((horizons, rows)), np.zeros((horizons, rows, len(self._levels)))
        self._site_mean, self._total_mean = np.split(self._mean, [sites], 1)
        self._site_quantiles, self._total_quantiles = np.split(self._quantiles, [sites], 1)
        self._facts = np.zeros((FACTS, rows))
        self._site_facts = self._facts[:, :sites]
        self._origin, self._ceiling = self._facts[ORIGIN], self._facts[CEILING]
        self._site_origin = self._site_facts[ORIGIN]
        self.observe = bind(_observe, screened, history_ages, layout.top, self._ages, self._experience, self._facts)
        """Call it for each step, with the steps elapsed, whether or not a forecast is issued from it."""

    def issue(self, occasion: Occasion, outlook: Outlook, curtailment: Curtailment) -> Forecast:
        if not curtailment.any_reported:
            return self._assemble(occasion, outlook, published_power=True)

        screened, facts, (limit, available) = self._screened, self._site_facts, curtailment.caps
        measured = screened.outcome == screened.outcome
        origin = np.where(measured, screened.outcome, np.minimum(limit, available * outlook.at_horizons.origin))
        power = outlook.map(
            lambda sites: SiteForecasts(
                *capped(sites.mean, sites.quantiles, self._levels, curtailment.caps),
                origin,
                sites.staleness * ~measured,
            )
        )
        top, facts[CEILING] = facts[CEILING].copy(), np.minimum(limit, available)
        # This order lets the total learn before either is issued.
        forecast = self._assemble(occasion, power, published_power=True)
        forecast.caps = curtailment.caps.copy()

        facts[CEILING], facts[OUTCOME] = top, screened.uncurtailed
        facts[ACTUAL] = np.where(measured, screened.uncurtailed, screened.actual)
        # Its own anemometer or its neighbours keep the estimate of a curtailed site fresh for as long as it reports.
        facts[AGE] += measured & np.isnan(screened.uncurtailed)
        return forecast._replace(possible=self._assemble(occasion, outlook, published_power=False))

    def _assemble(self, occasion: Occasion, outlook: Outlook, *, published_power: bool) -> Forecast:
        """The total learns from the `published_power`, and not from the possible power."""
        (step, day, (counted, shares, units)), facts = occasion, self._facts
        self._site_mean[...], self._site_quantiles[...], self._site_origin[...], _ = outlook.at_horizons
        (horizons, rows), totals = self._mean.shape, outlook.totals
        status, flags, ramps = np.empty(rows, np.uint8), np.empty(rows, np.uint8), np.empty((rows, horizons, 2))
        estimated_share = label(facts, self._screened.flags, shares, status, flags)
        if totals is None:
            ramps.fill(np.nan)
        else:
            if self.learning and published_power:
                totals.learn(step, facts.item(OUTCOME, -1), counted)
            self._total_mean[...], self._total_quantiles[...] = totals.issue(outlook, shares, day, keep=published_power)
            ramp_chances(self._quantiles, self._log_odds, self._origin, self._ceiling, self._ramp, ramps)
        point, published = np.empty((rows, horizons)), np.empty((rows, horizons, len(self._published)))
        facts = facts.copy()
        _to_units(self._mean, self._quantiles, facts, self._published, units, point, published)
        forecast = Forecast(point, published, ramps, facts[ACTUAL], status, flags)
        forecast.ages, forecast.outcome, forecast.estimated_share = facts[AGE], facts[OUTCOME], estimated_share
        return forecast


@kernel
def _observe(
    screened: Screened, history_ages: Ints, top: float, ages: Ints, experience: Ints, facts: Floats, elapsed: int
) -> None:
    """Count each site's steps with and without a reading, and note its `facts` (fact, row) as if it had no limit."""
    for site in range(len(ages)):
        if np.isnan(screened.outcome[site]):
            ages[site] = min(ages[site] + elapsed, history_ages[site])  # The history knows of late readings.
        else:
            ages[site] = 0
            experience[site] += 1
        facts[CEILING, site], facts[EXPERIENCE, site] = top, experience[site]
        facts[ACTUAL, site], facts[OUTCOME, site] = screened.actual[site], screened.outcome[site]
        facts[AGE, site] = ages[site] if ages[site] < UNSEEN_AGE else np.nan


@kernel
def _to_units(
    mean: Floats, quantiles: Floats, facts: Floats, chosen: Ints, units: Floats, point: Floats, published: Floats
) -> None:
    """From (horizon, row) to (row, horizon), with only the `chosen` quantiles, each under its row's ceiling.

    The actual values and the outcomes among the `facts` are converted in place.
    """
    for row in range(len(units)):
        ceiling = facts[CEILING, row]
        facts[ACTUAL, row] *= units[row]
        facts[OUTCOME, row] *= units[row]
        for h in range(len(mean)):
            point[row, h] = units[row] * min(mean[h, row], ceiling)
            for q in range(len(chosen)):
                published[row, h, q] = units[row] * min(quantiles[h, row, chosen[q]], ceiling)
