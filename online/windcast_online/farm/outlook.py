"""The sites' forecasts from one origin, and the totals that are made of them."""

from typing import NamedTuple

import numpy as np

from windcast_online.core.arrays import Bools, Floats, Ints
from windcast_online.farm.total import Total
from windcast_online.weather.all_leads import SiteForecasts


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
        mean, quantiles = self.plain.issue(outlook.plain, shares, day)
        (table, staleness, presence, guided_leads), rows = outlook.sites, outlook.horizon_rows
        if self.guided is not None:
            mean, quantiles = self.guided.issue(outlook.sites, shares, day)
        if rows.start == 0 and (presence is None or guided_leads >= rows.stop):
            return mean[rows], quantiles[rows]
        sites = SiteForecasts(table[rows], staleness, None if presence is None else presence[rows])
        return self.at(self.horizons, sites, shares, day)

    def at(self, leads: Ints, sites: SiteForecasts, shares: Floats, day: bool) -> tuple[Floats, Floats]:
        if self.guided is None or sites.presence is None:
            return self.plain.at(leads, sites, shares, day)
        mean, quantiles = self.guided.at(leads, sites, shares, day)
        if sites.guided_leads < len(leads) and sites.presence.min() < 1:
            absent = np.maximum(1 - sites.presence @ shares, 0.0)[:, None, None]
            quantiles += absent * (self.plain.at(leads, sites, shares, day)[1] - quantiles)
        return mean, quantiles


class Outlook(NamedTuple):
    """Its leads are the knots, and then the horizons unless those are the first of the knots."""

    sites: SiteForecasts
    """With weather, if there is any."""
    plain: SiteForecasts
    """Without."""
    horizon_rows: slice
    totals: list[TotalModels]
    """For the total and each group."""
