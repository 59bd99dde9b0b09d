"""What is known about wind before any of a farm's data: the best linear forecast under a textbook spectrum."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from windcast_online import features
from windcast_online.core.arrays import Floats
from windcast_online.core.binding import bind
from windcast_online.core.compiled import kernel
from windcast_online.core.settings import Layout
from windcast_online.core.signals import RECENT_PARTS
from windcast_online.features.lags import DEPTH, MEAN_WEIGHTS

# The wind is a sum of Ornstein-Uhlenbeck processes, after the spectrum of Van der Hoven (1957). From the synoptic peak
# their variances fall almost in proportion to the time scale, into the spectral gap. The last is the turbulent peak.
_HOUR = 3600.0
_CASCADE = 32 * _HOUR / 4.0 ** np.arange(7)
_TIME_SCALES = np.append(_CASCADE, 60.0)
_VARIANCES = np.append((_CASCADE / _CASCADE[0]) ** 0.9, 0.05)
# A weather model resolves half of a process of six hours, and more of a slower one. It mistimes what it half resolves.
_RESOLVED = _TIME_SCALES**2 / (_TIME_SCALES**2 + (6 * _HOUR) ** 2)
_MISTIMED = 2 * _RESOLVED * (1 - _RESOLVED)
_NUGGET = 0.1  # Each feature is taken to have this share of noise, as no farm is the textbook's.

_OWN = ("change", "change_2", "from_mean_3", "from_mean_8", "from_mean_24")
_WITHIN_STEP = tuple(f"last_1_{part}" for part in RECENT_PARTS)
_WEATHER = ("from_weather", "weather_change", "weather_next")
_NAMES = (*_OWN, *_WITHIN_STEP, *_WEATHER)
_COLUMNS = features.columns(*_NAMES)
_SUMMARISED, _HAS_WEATHER = features.columns("summarised", "weather_level")


def prior_predictor(layout: Layout, values: Floats, change: Floats) -> Callable[[], None]:
    """From features (horizon, site, feature) to changes (horizon, site).

    The prior is set in physical time, so it serves any step. The linear experts learn only what it misses.
    """
    return bind(
        _predict, values, np.array([_kriging(layout.step_seconds, h) for h in layout.horizons.tolist()]), change
    )


@lru_cache(maxsize=256)
def _kriging(step_seconds: int, horizon: int) -> Floats:
    """Coefficients by (has summaries, has weather, feature): β = Cov(x, x)⁻¹ Cov(x, change).

    Every feature is a weighted sum of the means of the wind, or of its forecast, over some windows of time.
    """
    ends = np.array([*-np.arange(DEPTH), *[0] * len(RECENT_PARTS), horizon, horizon + 1], np.float64)
    lengths = np.array([*[1] * DEPTH, *(1 / part for part in RECENT_PARTS), 1, 1])
    by_process = _window_covariances(step_seconds * (ends - lengths), step_seconds * ends)
    wind, resolved = by_process @ _VARIANCES, by_process @ (_VARIANCES * _RESOLVED)
    covariance = np.block([[wind, resolved], [resolved, resolved + by_process @ (_VARIANCES * _MISTIMED)]])

    measured, forecast = np.eye(len(covariance)).reshape(2, len(ends), -1)
    latest, target, after_target = measured[0], -2, -1
    from_means = MEAN_WEIGHTS @ measured[: MEAN_WEIGHTS.shape[1]] - latest
    weights = {
        "change": latest - measured[1],
        "change_2": measured[1] - measured[2],
        **dict(zip(("from_mean_3", "from_mean_8", "from_mean_24"), from_means, strict=True)),
        **{name: measured[DEPTH + part] - latest for part, name in enumerate(_WITHIN_STEP)},
        "from_weather": forecast[target] - latest,
        "weather_change": forecast[target] - forecast[0],
        "weather_next": forecast[after_target] - forecast[target],
    }
    coefficients = np.zeros((2, 2, len(_NAMES)))
    for summarised, has_weather in np.ndindex(2, 2):
        names = _OWN + _WITHIN_STEP * summarised + _WEATHER * has_weather
        x = np.array([weights[name] for name in names])
        gram, moment = x @ covariance @ x.T, x @ covariance @ (measured[target] - latest)
        solution = np.linalg.solve(gram + _NUGGET * np.diag(gram.diagonal()), moment)
        coefficients[summarised, has_weather, [_NAMES.index(name) for name in names]] = solution
    return coefficients


def _window_covariances(starts: Floats, ends: Floats) -> Floats:
    """(window, window, process), of the means of processes with covariance exp(−|τ| / T).

    That has the second antiderivative G(τ) = T² (exp(−|τ| / T) − 1 + |τ| / T).
    """

    def antiderivative(first: Floats, second: Floats) -> Floats:
        lags = np.abs(first[:, None] - second)[..., None] / _TIME_SCALES
        return np.asarray(_TIME_SCALES**2 * (np.expm1(-lags) + lags))

    across = antiderivative(ends, starts) + antiderivative(starts, ends)
    integral = across - antiderivative(starts, starts) - antiderivative(ends, ends)
    return np.asarray(integral / np.outer(ends - starts, ends - starts)[..., None])


@kernel
def _predict(values: Floats, coefficients: Floats, change: Floats) -> None:
    """A row's coefficients depend on whether it has summaries, and weather."""
    for h in range(values.shape[0]):
        for site in range(values.shape[1]):
            row = values[h, site]
            own = coefficients[h, int(row[_SUMMARISED] != 0), int(row[_HAS_WEATHER] != 0)]
            change[h, site] = 0.0
            for j in range(len(_COLUMNS)):
                change[h, site] += own[j] * row[_COLUMNS[j]]
