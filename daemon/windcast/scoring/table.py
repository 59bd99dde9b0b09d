"""Scores, pooled or broken down."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from windcast.config import Config
from windcast.engine.forecasts import farm_series
from windcast.scoring.groups import POWER, SHIFTS, Group, farm_groups
from windcast.scoring.scores import Scores, scores_from
from windcast.scoring.sums import FATES, PAIRS

DIMENSIONS = ("site", "horizon", "level", "shift")


class Row(NamedTuple):
    """Scores and what they are of. None means pooled over that dimension; a sum is never pooled with sites."""

    signal: str
    site: str | None
    horizon: int | None
    level: str | None
    shift: str | None
    scores: Scores


@dataclass(frozen=True)
class ScoreTable:
    config: Config
    sums: NDArray[np.float64]
    """(series, horizon, level, shift, sum)."""
    fates: NDArray[np.int64]
    """(series, horizon, entry of `FATES`)."""
    extremes: NDArray[np.float64]
    """(series, 2): the lowest and the highest outcome."""
    error_counts: NDArray[np.float64]
    """(group, horizon, level, shift, bin of `BIN_EDGES`): outcome minus point forecast."""

    @property
    def groups(self) -> list[Group]:
        """Those with anything scored."""
        return [group for group in farm_groups(self.config) if self.sums[list(group.rows), ..., PAIRS].any()]

    def fates_of(self, group: Group) -> dict[str, int]:
        """How many of a group's pairs were scored, and how many were left out for each reason."""
        return dict(zip(FATES, self.fates[list(group.rows)].sum(axis=(0, 1)).tolist(), strict=True))

    def rows(self, by: Collection[str] = ("horizon",), group: Group | None = None) -> list[Row]:
        """A row for each combination of the `DIMENSIONS` in `by` that has pairs, for one group or for all."""
        if unknown := set(by) - set(DIMENSIONS):
            raise ValueError(f"cannot break scores down by {sorted(unknown)}; choose from {DIMENSIONS}")
        return [row for one in ([group] if group else self.groups) for row in self._rows(one, by)]

    def _rows(self, group: Group, by: Collection[str]) -> Iterator[Row]:
        farm, series, members = self.config.farm, farm_series(self.config), list(group.rows)
        pooled = tuple(axis for axis, dimension in enumerate(DIMENSIONS) if dimension not in by)
        sums = self.sums[members].sum(axis=pooled, keepdims=True)
        spread = self.extremes[members, 1].max() - self.extremes[members, 0].min()
        outcome_range = 1.0 if group.scale is POWER or spread <= 0 else spread
        labels = product(
            [series[row].site for row in members] if "site" in by else [group.sum_name],
            farm.horizons if "horizon" in by else [None],
            group.scale.levels if "level" in by else [None],
            SHIFTS if "shift" in by else [None],
        )
        for label, cell in zip(labels, sums.reshape(-1, sums.shape[-1]), strict=True):
            if cell[PAIRS]:
                yield Row(group.signal, *label, scores_from(cell, farm.quantiles, outcome_range))
