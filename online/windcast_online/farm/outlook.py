"""The sites' forecasts from one origin, and the totals that are made of them."""

from typing import NamedTuple

import numpy as np

from windcast_online.core.arrays import Bools, Floats, Ints
from windcast_online.farm.short_range import SiteForecasts
from windcast_online.farm.total import Total


class TotalModels(NamedTuple):
    """Sites err together less with weather than without, so each case has a total of its own."""

    horizons: Ints
    plain: Total
    guided: Total | None
    """None at an origin without weather."""

    def learn(self, index: int, outcome: float, counted: Bools) -> None:
        self.plain.learn(index, outcome, counted)
        if self.guided is not None:
            self.guided.learn(index, outcome, counted)

    def issue(self, outlook: "Outlook", shares: Floats, day: bool) -> tuple[Floats, Floats]:
        """The mean (horizon, 1) and quantiles. The forecasts at the knots wait to be learned from."""
        plain = self.plain.issue(outlook.plain, shares, day)
        if outlook.at_horizons is outlook.plain:
            return plain
        if self.guided is not None and outlook.guided is not None:
            self.guided.issue(outlook.guided, shares, day)
        return self.at(self.horizons, outlook.at_horizons, outlook.presence, shares, day)

    def at(
        self, leads: Ints, sites: SiteForecasts, presence: Floats | None, shares: Floats, day: bool
    ) -> tuple[Floats, Floats]:
        """`presence` is (lead, site, 1): how far the sites' forecasts rest on weather."""
        if self.guided is None or presence is None:
            return self.plain.at(leads, sites, shares, day)
        mean, quantiles = self.guided.at(leads, sites, shares, day)
        if presence.min() < 1:
            absent = np.maximum(1 - presence[..., 0] @ shares, 0.0)[:, None, None]
            quantiles += absent * (self.plain.at(leads, sites, shares, day)[1] - quantiles)
        return mean, quantiles


class Outlook(NamedTuple):
    """Where the horizons are the knots, `at_horizons` is the same object as `guided`, or else as `plain`."""

    at_horizons: SiteForecasts
    presence: Floats | None
    """(horizon, site, 1): how far those rest on weather. None without any."""
    plain: SiteForecasts
    """At the knots, without weather..."""
    guided: SiteForecasts | None
    """...and with it."""
    totals: list[TotalModels]
    """For the total and each group."""


def as_table(sites: SiteForecasts) -> Floats:
    """(the origin and then each horizon, site, the mean and then each quantile)."""
    horizons, n_sites, levels = sites.quantiles.shape
    table = np.empty((1 + horizons, n_sites, 1 + levels))
    table[0], table[1:, :, 0], table[1:, :, 1:] = sites.origin[:, None], sites.mean, sites.quantiles
    return table


def from_table(table: Floats, like: SiteForecasts) -> SiteForecasts:
    """From (lead, site, the mean and then quantiles)."""
    return SiteForecasts(table[..., 0].copy(), table[..., 1:].copy(), like.origin, like.staleness)
