"""Turns the sites' forecasts of possible power into what is published: summed, mixed, labelled and in their unit."""

import numpy as np
from scipy.special import logit

from windcast_online.core.arrays import Floats, Ints
from windcast_online.core.binding import bind
from windcast_online.core.compiled import kernel
from windcast_online.core.context import Rolling
from windcast_online.core.settings import Layout
from windcast_online.core.signals import Screened
from windcast_online.farm.counted import Occasion
from windcast_online.farm.distribution import ramp_chances
from windcast_online.farm.forecast import Forecast
from windcast_online.farm.history import UNSEEN_AGE, FilledHistory
from windcast_online.farm.labels import (
    ACTUAL,
    AGE,
    ALLOWED,
    ESTIMATED,
    EXPERIENCE,
    FACTS,
    ORIGIN,
    OUTCOME,
    label,
    possible_sums,
)
from windcast_online.farm.outlook import Outlook
from windcast_online.plant.mixer import Mixer
from windcast_online.plant.mixture import Mixed, Spread
from windcast_online.plant.outlook import PlantOutlook
from windcast_online.plant.pieces import Pieces
from windcast_online.plant.stage import PlantStage


class ForecastAssembler(Rolling):
    _learned = _context = ("_ages", "_experience")

    def __init__(
        self,
        layout: Layout,
        screened: Screened,
        history: FilledHistory,
        plant: PlantStage | None,
        horizons: Ints,
        published: Ints,
        ramp: float,
    ) -> None:
        """`published` picks from the layout's quantile levels."""
        self._layout, self._horizons, self._published, self._ramp = layout, horizons, published, ramp
        self._screened, self._latest, self._log_odds = screened, history.latest, logit(layout.quantile_levels)
        self._ages = np.full(layout.n_sites, UNSEEN_AGE)  # Unlike the history's, a curtailed value renews these.
        self._experience = np.zeros(layout.n_sites, np.int64)
        sites, shape = layout.n_sites, (len(horizons), layout.n_sites + layout.n_sums)
        self._possible = mean, quantiles = Spread(np.zeros(shape), np.zeros((*shape, len(self._log_odds))))
        self._of_sites = mean[:, :sites], quantiles[:, :sites]
        self._of_sums = [(mean[:, row : row + 1], quantiles[:, row : row + 1]) for row in range(sites, shape[1])]
        self._unheld = Mixed(mean, quantiles, np.zeros(shape), np.full(shape, layout.top))
        self._all_rows, self._sum_outcomes = np.ones(shape[1], np.bool_), np.zeros(layout.n_sums)
        self._facts = np.zeros((FACTS, shape[1]))
        self._site_facts = self._facts[:, :sites]
        self._all_measured = False
        if plant:
            self._mixer = Mixer(plant.outlook(), self._possible, horizons, self._all_rows)
        counts = self._ages, self._experience
        self._observe = bind(_observe, screened, history.ages, history.latest, counts, self._facts)

    def observe(self, elapsed: int) -> None:
        """Call it for each step, whether or not a forecast is issued from it."""
        self._all_measured = self._observe(elapsed)

    def issue_wind(self, occasion: Occasion, outlook: Outlook) -> Forecast:
        self._add_up(occasion, outlook)
        return self._publish(occasion, self._unheld)

    def issue_power(self, occasion: Occasion, outlook: Outlook, plant: PlantStage, ahead: PlantOutlook) -> Forecast:
        self._add_up(occasion, outlook)
        screened, facts, states = self._screened, self._site_facts, plant.states.sites
        if not self._all_measured:
            facts[ORIGIN] = np.where(np.isnan(screened.outcome), plant.power_left(self._latest), screened.outcome)
        power = self._mix(occasion, ahead)
        forecast = self._publish(occasion, power)
        forecast.stop_chance = power.stop_chance.T.copy()
        forecast.states, forecast.states_since = states.state.copy(), states.since.copy()
        forecast.causes, forecast.storm_warning = states.cause.copy(), ahead.storm_warning()
        if not plant.limits.any_reported:
            return forecast

        forecast.caps, measured = plant.limits.caps.copy(), np.isfinite(screened.outcome)
        facts[ORIGIN], facts[OUTCOME] = self._latest, screened.running
        facts[ACTUAL] = np.where(measured, screened.running, screened.actual)
        # Its own anemometer or its neighbours keep the estimate of a curtailed site fresh for as long as it reports.
        facts[AGE] += measured & np.isnan(screened.running)
        return forecast._replace(possible=self._publish(occasion, self._unheld))

    def _add_up(self, occasion: Occasion, outlook: Outlook) -> None:
        """Fill the possible power of the sites and of their sums, which learn from this step first."""
        (step, day, counted), (mean, quantiles) = occasion, self._of_sites
        table = outlook.sites.table[outlook.horizon_rows]
        mean[...], quantiles[...] = table[..., 0], table[..., 1:]
        shares = counted.sums.shares
        if self.learning:
            possible_sums(self._screened.uncurtailed, self._latest, shares, self._sum_outcomes)
        for number, totals in enumerate(outlook.totals):
            if self.learning:
                totals.learn(step, self._sum_outcomes.item(number), counted.members[number])
            mean, quantiles = self._of_sums[number]
            mean[...], quantiles[...] = totals.issue(outlook, shares[number], day)
        counted.copy_single_sites(self._possible)

    def _mix(self, occasion: Occasion, ahead: PlantOutlook) -> Mixed:
        counted, seconds, pieces = occasion.counted, self._layout.step_seconds, None
        if ahead.restrictions:
            starts = (occasion.step + self._horizons) * seconds
            pieces = Pieces(starts, starts + seconds, seconds, ahead.restrictions)
        if pieces is None or len(pieces.starts) == len(self._horizons):
            power = self._mixer.run(ahead, counted.sums, pieces.starts if pieces else None)
        else:
            possible = Spread(*(values[pieces.periods] for values in self._possible))
            mixer = Mixer(ahead, possible, pieces.steps - occasion.step, self._all_rows)
            power = Mixed(*map(pieces.mean, mixer.run(ahead, counted.sums, pieces.starts)))
        counted.copy_single_sites(power)
        return power

    def _publish(self, occasion: Occasion, table: Mixed) -> Forecast:
        (horizons, rows), (shares, units, _, _) = table.mean.shape, occasion.counted.sums
        status, flags, ramps = np.empty(rows, np.uint8), np.empty(rows, np.uint8), np.empty((rows, horizons, 2))
        facts = self._facts.copy()
        label(facts, self._screened.flags, shares, status, flags)
        if self._layout.is_power:
            ramp_chances(table.quantiles, self._log_odds, facts[ORIGIN], table.ceiling, self._ramp, ramps)
        else:
            ramps.fill(np.nan)
        point, published = np.empty((rows, horizons)), np.empty((rows, horizons, len(self._published)))
        _to_units(table.mean, table.quantiles, facts, self._published, units, point, published)
        forecast = Forecast(point, published, ramps, facts[ACTUAL], status, flags)
        forecast.ages, forecast.outcome, forecast.allowed = facts[AGE], facts[OUTCOME], facts[ALLOWED]
        if len(shares):
            forecast.estimated_shares = facts[ESTIMATED]
            forecast.estimated_share = facts.item(ESTIMATED, self._layout.n_sites)
        return forecast


@kernel
def _observe(
    screened: Screened, history_ages: Ints, latest: Floats, counts: tuple[Ints, Ints], facts: Floats, elapsed: int
) -> bool:
    """Count each site's steps with and without a reading, and note its `facts` (fact, row).

    Returns whether all were measured.
    """
    (ages, experience), all_measured = counts, True
    for site in range(len(ages)):
        outcome = screened.outcome[site]
        if np.isnan(outcome):
            ages[site] = min(ages[site] + elapsed, history_ages[site])  # The history knows of late readings.
            facts[ORIGIN, site], facts[ALLOWED, site], all_measured = latest[site], np.nan, False
        else:
            ages[site] = 0
            experience[site] += 1
            facts[ORIGIN, site], facts[ALLOWED, site] = outcome, max(latest[site], outcome)
        facts[EXPERIENCE, site], facts[ESTIMATED, site] = experience[site], np.isnan(outcome)
        facts[ACTUAL, site], facts[OUTCOME, site] = screened.actual[site], outcome
        facts[AGE, site] = ages[site] if ages[site] < UNSEEN_AGE else np.nan
    return all_measured


@kernel
def _to_units(
    mean: Floats, quantiles: Floats, facts: Floats, chosen: Ints, units: Floats, point: Floats, published: Floats
) -> None:
    """From (horizon, row) to (row, horizon), with only the `chosen` quantiles. The `facts` are converted in place."""
    for row in range(len(units)):
        for fact in (ACTUAL, OUTCOME, ALLOWED):
            facts[fact, row] *= units[row]
        for h in range(len(mean)):
            point[row, h] = units[row] * mean[h, row]
            for q in range(len(chosen)):
                published[row, h, q] = units[row] * quantiles[h, row, chosen[q]]
