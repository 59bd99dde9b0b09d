"""What a forecaster is told: the farm's layout, and the model's settings."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Self

import numpy as np

from windcast_online.core.arrays import Floats, Ints
from windcast_online.core.declaration import check_setting, setting
from windcast_online.core.graph import partition, to_kilometres
from windcast_online.core.presets import PRESETS

WEATHER_BEHIND = 1
"""Steps of weather forecast that the model reads before the origin..."""
WEATHER_BEYOND = 4
"""...and after the last horizon."""

EXPERT_NAMES = ("ridge", "lasso", "dictionary", "regimes", "svr", "lv", "zhang", "zhou", "alhajj", "qin")
_QIN_NETWORKS = ("siso", "simo", "miso", "mimo")
_MAX_LINKS = 8
_MAX_POOLED_SITES = 16
_MAX_WIND_SPEED = 75.0  # m/s


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The defaults serve every farm; docs/model.md and docs/papers.md explain each."""

    experts: tuple[str, ...] = setting(
        ("ridge", "lasso"),
        "The first-stage forecasters that the stack weighs. `zhou` and `qin` need the extra `deep`.",
        choices=EXPERT_NAMES,
        registered=True,
    )
    network: bool = setting(True, "Let a small network correct the stack and shape the intervals.")
    half_life: float = setting(
        10_000.0, "Steps after which the linear experts give a sample half its weight.", minimum=100
    )
    neighbourhood: int = setting(
        150,
        "The most sites that inform each other. A larger farm is split by position, or else by the order of its sites.",
        minimum=1,
    )
    error_window: int = setting(
        2000, "Errors kept per horizon, shift and power level, for each site up to 16.", minimum=1
    )
    cleaning: bool = setting(
        True, "Check for frozen sensors, points off the power curve, and errors beyond the quartile fences."
    )
    states: bool = setting(True, "Infer stops, storms, deratings and ice, and forecast how long they last.")
    scaling: bool = setting(True, "Scale the intervals by recent volatility.")
    recalibration: bool = setting(True, "Move each quantile by how often it has been missed.")
    drift: bool = setting(True, "Forget faster for a while when the drift detector fires.")
    svr_selection: str = setting(
        "univariate",
        "How the `svr` and `alhajj` experts choose their features.",
        choices=("univariate", "recursive", "none"),
    )
    combine: str = setting(
        "stack",
        "How the experts are weighed: by the forgetting stack, equally, or by a daily ridge on the last ten days.",
        choices=("stack", "mean", "daily_ridge"),
    )
    shifts: bool = setting(True, "Keep day and night apart, in the error tables and in the `svr` and `alhajj` experts.")
    errors_by_level: bool = setting(True, "Keep an error table for each level of the forecast.")
    error_density: str = setting(
        "epanechnikov",
        "The kernel of the error tables' density estimate, or `normal` to fit a normal distribution instead.",
        choices=("epanechnikov", "gaussian", "normal"),
    )
    laplacian: bool = setting(True, "Smooth the dictionaries over neighbouring sites.")
    retrain_days: float = setting(
        10.0, "Days of data between fits of the `lv`, `zhou`, `alhajj` and `qin` experts.", minimum=1, maximum=3650
    )
    training_days: float = setting(365.0, "Days of data that those experts are fitted to.", minimum=1, maximum=3650)
    lv_penalty: str = setting("lasso", "The penalty of the `lv` expert.", choices=("lasso", "ridge"))
    zhou_clusters: int = setting(6, "The regimes of the `zhou` expert, each with a network.", minimum=1)
    qin_networks: tuple[str, ...] = setting(_QIN_NETWORKS, "The networks of the `qin` expert.", choices=_QIN_NETWORKS)

    def __post_init__(self) -> None:
        for field in fields(Settings):
            check_setting(field, getattr(self, field.name))

    @classmethod
    def preset(cls, name: str, **overrides: Any) -> Self:
        """A paper's own configuration.

        >>> Settings.preset("lv", lv_penalty="ridge").experts
        ('lv',)
        """
        if name not in PRESETS:
            raise ValueError(f"there is no preset {name!r}; choose from {', '.join(PRESETS)}")
        return cls(**(PRESETS[name] | overrides))

    def forgetting(self, share: float = 1.0) -> float:
        """The factor per step for a model with that share of the half-life."""
        return float(0.5 ** (1 / (share * self.half_life)))


@dataclass(frozen=True, eq=False)
class Layout:
    """The sites of one target signal, as every part of the model sees them.

    The model works on normalised values: power as a share of capacity, or wind speed as a share of `WIND_UNIT`.
    """

    names: tuple[str, ...]
    units: Floats
    """(site,): what a normalised value of 1 is, in the readings' unit."""
    is_power: bool
    step_seconds: int
    horizons: Ints
    quantile_levels: Floats
    """The levels of the quantiles that the model tracks."""
    coordinates: Floats | None
    settings: Settings
    sees_weather: bool = True
    """False for a model whose weather features are always zero."""
    n_sums: int = 0
    """The rows after the sites': for power, the total and each group."""

    WIND_UNIT = 15.0

    @cached_property
    def n_sites(self) -> int:
        return len(self.names)

    @cached_property
    def shape(self) -> tuple[int, int]:
        return len(self.horizons), len(self.names)

    @cached_property
    def top(self) -> float:
        """The highest normalised value: capacity, or the strongest believable wind."""
        return 1.0 if self.is_power else _MAX_WIND_SPEED / self.WIND_UNIT

    @property
    def leads(self) -> Ints:
        """The steps, from the origin, for which weather is read."""
        return np.arange(-WEATHER_BEHIND, self.horizons[-1] + WEATHER_BEYOND + 1)

    @property
    def links(self) -> int:
        """How many neighbours each site has."""
        return min(_MAX_LINKS, self.n_sites - 1)

    @property
    def error_window(self) -> int:
        """Sites err together, so a table that pools them needs more errors to span the same weather."""
        return self.settings.error_window * min(self.n_sites, _MAX_POOLED_SITES)

    @cached_property
    def groups(self) -> list[Ints]:
        """Neighbourhoods, by position or else by order. Whatever is quadratic in sites stays within one."""
        by_order = np.arange(self.n_sites, dtype=np.float64)[:, None]
        points = by_order if self.coordinates is None else to_kilometres(self.coordinates)
        return partition(points, self.settings.neighbourhood)

    def steps_in(self, days: float) -> int:
        return max(round(days * 86400 / self.step_seconds), 1)

    @cached_property
    def knots(self) -> Floats:
        """The normalised values at which a gated linear model's coefficients are learned."""
        return _POWER_KNOTS if self.is_power else _WIND_KNOTS


_POWER_KNOTS = np.array([0.0, 0.08, 0.4, 0.85, 1.0])
_WIND_KNOTS = np.array([0.5, 1.5, 3.5, 8.0, 16.0]) / Layout.WIND_UNIT
GATE_KNOTS = len(_POWER_KNOTS)
