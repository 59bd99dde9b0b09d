"""States and lost energy, as the page shows them for one series."""

from collections.abc import Iterator

import numpy as np

from windcast.core.local_time import day_start
from windcast.core.spelling import spell_percent
from windcast.core.times import DAY
from windcast.engine.forecasts import Series
from windcast.reports.charts import Plot
from windcast.reports.loss_summary import LossSummary, StateShares
from windcast.scoring.losses import CAUSES, loss_places, loss_series
from windcast.web.choice import RANGES, PageChoice
from windcast.web.reader import FarmReader

FEWEST_DAYS = 7

_CHART_COLUMNS = 600


def loss_summary(farm: FarmReader, choice: PageChoice) -> LossSummary | None:
    """Over the chosen range in whole local days, today included, and over a week at least."""
    if not (sites := _sites(farm, choice.series)):
        return None
    now, days = farm.snapshot.now, max(RANGES[choice.range] // DAY, FEWEST_DAYS)
    first = day_start(now - 1, farm.config.farm.timezone, 1 - days)
    series = list(loss_series(farm.config).values())
    summary = LossSummary(series, sites, farm.paced(farm.loss_days(first)), (first, now))
    return None if summary.is_empty else summary


class PastStates:
    """For the main chart: the share of a series' capacity that was in each state but running."""

    def __init__(self, farm: FarmReader, series: Series, first: int) -> None:
        sites, now = _sites(farm, series), farm.snapshot.now
        states = StateShares(sites, first, now, _CHART_COLUMNS)
        for day in farm.paced(farm.loss_days(day_start(first, farm.config.farm.timezone)) if sites else []):
            states.add(day)
        capacities = np.array([one.capacity for one in loss_series(farm.config).values()])[sites]
        shares = np.tensordot(capacities / capacities.sum(), states.shares, 1)
        self._edges, self._is_one_site = states.edges, len(sites) == 1
        self.shares = {state: shares[code] for code, state in CAUSES.items() if shares[code].any()}

    def draw(self, plot: Plot, top: float) -> None:
        """Stacked, as shares of `top`."""
        corners, below = self._edges.repeat(2)[1:-1], np.zeros(len(self._edges) - 1)
        for state, shares in self.shares.items():
            above = np.where(shares > 0, below + top * shares, np.nan)
            plot.band(corners, below.repeat(2), above.repeat(2), f"state-{state}", 0.25)
            below = below + top * shares

    def at(self, time: float) -> Iterator[tuple[str, str]]:
        if self._edges[0] <= time < self._edges[-1]:
            column = np.searchsorted(self._edges, time, "right") - 1
            for state, shares in self.shares.items():
                if share := shares[column]:
                    amount = spell_percent(share) if share >= 0.005 else "under 1%"
                    yield state, f"{amount} of {'the time' if self._is_one_site else 'capacity'}"


def _sites(farm: FarmReader, series: Series) -> list[int]:
    return [] if series.capacity is None else loss_places(farm.snapshot.rows, series.site)
