"""Scores a stream of forecasts in bounded memory."""

import math

import numpy as np

from windcast.config import Config
from windcast.core.records import TOTAL
from windcast.core.times import BEFORE_ALL
from windcast.engine.blocks import ForecastBlock
from windcast.engine.forecasts import farm_series
from windcast.scoring.groups import LEVELS, SHIFTS, farm_groups
from windcast.scoring.intervals import central_intervals
from windcast.scoring.sums import (
    BINS,
    FATES,
    PLAIN_SUMS,
    POINT,
    QUANTILE_SUMS,
    WAITING_HEAD,
    Rules,
    ScoreTotals,
    Settled,
    add_block,
)
from windcast.scoring.table import ScoreTable


class Scorer:
    """Takes settled forecasts. Scores those issued in time, where both origin and target have a trusted value."""

    def __init__(
        self, config: Config, score_from: float | None = None, half_life: float | None = None, *, pooled: bool = False
    ) -> None:
        """With a `half_life`, in a series' scored steps, old pairs fade. `pooled` is over levels and shifts."""
        self._config = config
        farm, series, groups = config.farm, farm_series(config), farm_groups(config)
        group_of = np.zeros(len(series), np.int64)
        for number, group in enumerate(groups):
            group_of[list(group.rows)] = number
        self._is_total = np.array([one.site == TOTAL for one in series])
        partners = np.full(len(farm.quantiles), -1)
        for interval in central_intervals(farm.quantiles):
            partners[interval.lower] = interval.upper
        cells = (1, 1) if pooled else (LEVELS, len(SHIFTS))
        self.rules = Rules(
            step=farm.step_seconds,
            first_origin=BEFORE_ALL + 1 if score_from is None else math.ceil(score_from),
            ramp=farm.ramp,
            horizons=np.array(farm.horizons),
            ring_starts=np.cumsum([0, *farm.horizons]),
            levels=np.array(farm.quantiles),
            partners=partners,
            median=WAITING_HEAD + farm.quantiles.index(0.5) if 0.5 in farm.quantiles else POINT,
            group=group_of,
            scale=np.array([one.capacity or 1.0 for one in series]),
            ceiling=np.array([group.scale.ceiling for group in groups]),
            mape_floor=np.array([group.scale.mape_floor for group in groups]),
            level_edges=np.array([group.scale.level_edges[: cells[0] - 1] for group in groups], np.float64),
            by_shift=not pooled,
            forgetting=0.5 ** (1 / half_life) if half_life else 1.0,
        )
        slots, horizons, quantiles = sum(farm.horizons), len(farm.horizons), len(farm.quantiles)
        self.totals = ScoreTotals(
            origins=np.full(slots, BEFORE_ALL),
            days=np.zeros(slots, np.int64),
            waiting=np.zeros((slots, len(series), WAITING_HEAD + quantiles)),
            waiting_offsets=np.zeros((slots, len(groups), quantiles)),
            changes=np.zeros((len(groups), horizons, BINS)),
            change_counts=np.zeros((len(groups), horizons, 2)),
            offsets=np.zeros((len(groups), horizons, quantiles)),
            sums=np.zeros((len(series), horizons, *cells, PLAIN_SUMS + QUANTILE_SUMS * quantiles)),
            fates=np.zeros((len(series), horizons, len(FATES)), np.int64),
            extremes=np.tile([np.inf, -np.inf], (len(series), 1)),
            error_counts=np.zeros((len(groups), horizons, *cells, BINS)),
        )

    def add(self, block: ForecastBlock, rows: slice = slice(None)) -> None:
        estimated = np.where(self._is_total, block.estimated_share[rows, None], block.group_estimated[rows]) > 0
        fields = {name: getattr(block, name)[rows] for name in Settled._fields if name != "estimated"}
        add_block(self.rules, self.totals, Settled(**fields, estimated=estimated))

    def table(self) -> ScoreTable:
        totals = self.totals
        return ScoreTable(self._config, totals.sums, totals.fates, totals.extremes, totals.error_counts)
