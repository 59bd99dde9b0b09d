"""One series' stored outcomes and forecasts, read without the bytes of the others."""

import math
from typing import NamedTuple

import numpy as np

from windcast.config import Config
from windcast.store.journal import Journal
from windcast_online.host import Floats

_OUTCOME = "SELECT origin, layout FROM outcomes WHERE origin = ?"
_FINAL_FORECAST = "SELECT id, layout FROM kept_forecasts WHERE origin = ? AND NOT late ORDER BY id DESC LIMIT 1"


class PastStep(NamedTuple):
    """A step's outcome beside what was forecast for it at one horizon. NaN where there is none."""

    time: int
    actual: float
    point: float
    provider: float
    quantiles: list[float]


class StoredSeries:
    def __init__(self, journal: Journal, config: Config, row: int) -> None:
        self._database, self._format, self._farm, self._row = journal.database, journal.issued.format, config.farm, row

    def span(self) -> tuple[float, float]:
        """From the first step with an outcome or a forecast to the end of the last. Empty if there is none."""
        ends = [
            origin
            for table in ("outcomes", "forecasts")
            for end in ("min", "max")
            if (origin := self._database.value(f"SELECT {end}(origin) FROM {table}")) is not None
        ]
        return (min(ends), max(ends) + (self._farm.horizons[-1] + 1) * self._farm.step_seconds) if ends else (0, 0)

    def step(self, time: int, horizon: int) -> PastStep:
        """The forecast is the last revision that was not late, which is the one that is scored."""
        farm, column = self._farm, self._farm.horizons.index(horizon)
        origin = time - horizon * farm.step_seconds
        with self._database.frozen():
            outcome = self._fields("outcomes", _OUTCOME, time, "actual")
            # A step that waits for one site has no outcome yet, but its forecast has seen the others' values.
            outcome = outcome or self._fields("forecasts", _FINAL_FORECAST, time, "actual")
            forecast = self._fields("forecasts", _FINAL_FORECAST, origin, "point", "provider", "quantiles")
        point, provider = (
            float(forecast[key][column]) if key in forecast else math.nan for key in PastStep._fields[2:4]
        )
        quantiles = forecast["quantiles"][column] if "quantiles" in forecast else np.full(len(farm.quantiles), np.nan)
        return PastStep(time, float(outcome.get("actual", math.nan)), point, provider, quantiles.tolist())

    def _fields(self, table: str, query: str, origin: int, *names: str) -> dict[str, Floats]:
        for rowid, layout in self._database.read(query, origin):
            with self._database.blob(table, rowid) as read:
                return self._format.decode_series(layout, read, self._row, names)
        return {}
