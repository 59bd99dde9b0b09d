"""Lost energy as the rows of a file, or of the API's table."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from windcast.config import Config
from windcast.core.spreadsheet import as_text
from windcast.engine.forecasts import STATES, Series
from windcast.scoring.losses import DAY_PATTERN, HOURS, LossDay, LossPeriod, by_period, loss_series

COLUMNS = ("site", "state", "hours", "energy", "possible_energy", "lost_energy")
"""They follow the period's name."""


def loss_records(periods: Iterable[LossPeriod], sites: Sequence[Series]) -> Iterator[list[str | float]]:
    """One for each state that a site was in. `sites` are those of the sums."""
    for name, sums in periods:
        for site, state in np.argwhere(sums[..., HOURS] > 0).tolist():
            (hours, energy, lost), decimals = sums[site, state].tolist(), sites[site].decimals
            energy, lost = round(energy, decimals), round(lost, decimals)
            yield [name, sites[site].site, STATES[state], round(hours, 4), energy, round(energy + lost, decimals), lost]


def loss_rows(config: Config, days: Iterable[LossDay]) -> Iterator[list[str]]:
    """With a header."""
    yield ["day", *COLUMNS]
    periods = by_period(days, config.farm.timezone, DAY_PATTERN)
    for day, site, *rest in loss_records(periods, list(loss_series(config).values())):
        yield [str(day), as_text(str(site)), *map(str, rest)]
