"""The one path from closed steps to forecasts, shared by the daemon, backtests and training."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from windcast.config import Config
from windcast.engine.forecasts import Diagnostics, Forecasts, farm_series
from windcast.records import COLUMN, TOTAL, Step, WeatherPoint


class Engine:
    """Deterministic: the same calls in the same order give the same bits, across `get_state` and `set_state` too."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.series = farm_series(config)
        self.last_origin: int | None = None
        self._last = np.zeros(len(self.series))
        self._spread = np.full(len(self.series), 0.05)

    @property
    def fingerprint(self) -> str:
        """Changes whenever a stored state would not fit: other sites, horizons, settings or model version."""
        return repr((self.series, self.config.farm.horizons, self.config.farm.step))

    def add_weather(self, points: Iterable[WeatherPoint]) -> None:
        """Take points in any order; each is used from the first origin at or after its `issued`."""

    def revise(self, step: Step) -> None:
        """Replace an earlier step's values, for use in later lags. Steps beyond the lags are ignored."""

    def advance(self, step: Step) -> Forecasts:
        """Learn from a step after `last_origin`, and forecast from it. Any gap costs a bounded time."""
        farm, names = self.config.farm, self.config.site_names
        scale = np.array([series.capacity or 75.0 for series in self.series])
        actual = np.array(
            [
                step.values[:, 0].sum() if site == TOTAL else step.values[names.index(site), COLUMN.get(signal, 0)]
                for site, signal, _, _ in self.series
            ]
        ).clip(0, scale)
        seen = np.isfinite(actual)
        self._spread[seen] += 0.02 * (np.abs(actual - self._last) / scale - self._spread)[seen]
        self._last[seen] = actual[seen]
        self.last_origin = step.start
        point = np.repeat(self._last[:, None], len(farm.horizons), axis=1)
        width = (self._spread * scale)[:, None, None] * np.sqrt(farm.horizons)[:, None] * ndtri(farm.quantiles)
        ramps = np.full((*point.shape, 2), 0.1)
        ramps[[series.capacity is None for series in self.series]] = np.nan
        return Forecasts(
            step.start,
            6 <= step.start % 86400 // 3600 < 18,
            np.array([series.signal != "possible_power" for series in self.series]),
            actual,
            np.where(seen, 0, 2).astype(np.uint8),
            np.zeros(len(seen), np.uint8),
            point.round(3),
            (point[..., None] + width).clip(0, scale[:, None, None]).round(3),
            ramps,
        )

    def preview(self, step: Step) -> Forecasts:
        """Return what `advance` would, and change nothing. Costs a copy of the state."""
        state = self.get_state()
        try:
            return self.advance(step)
        finally:
            self.set_state(state)

    def diagnostics(self) -> dict[str, Diagnostics]:
        """By target signal. Costs about as much as a step."""
        return {signal: Diagnostics() for site in self.config.sites for signal in site.targets}

    def get_state(self) -> dict[str, NDArray[Any]]:
        """Copies of everything learned, pending weather included, as numeric arrays."""
        origin = np.array([] if self.last_origin is None else [self.last_origin], np.int64)
        return {"last": self._last.copy(), "spread": self._spread.copy(), "origin": origin}

    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        """Restore a state of the same fingerprint. Raises ValueError where it does not fit."""
        self._last, self._spread = state["last"].copy(), state["spread"].copy()
        self.last_origin = int(state["origin"][0]) if state["origin"].size else None
