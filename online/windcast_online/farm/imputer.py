"""Estimates the value of a site that was not measured, and how wrong the estimate may be."""

import math
from typing import NamedTuple

import numpy as np

from windcast_online.core.arrays import Bools, Floats, Ints
from windcast_online.core.binding import bind
from windcast_online.core.compiled import kernel, kernel_part
from windcast_online.core.graph import Graph
from windcast_online.core.settings import Layout
from windcast_online.core.state import Stateful
from windcast_online.learners.dictionary import OnlineDictionary

_SITES_PER_ATOM, _MOST_ATOMS = 3, 12
_SMOOTHING = 2.5e-4  # the weight of the graph Laplacian
_DICTIONARY_MEMORY = 0.05  # of the half-life
_FOLDS = 8
_PROBE_EVERY = 7  # steps, once the first probes are in
_FIRST_PROBES = 300
_MEMORY = 400.0  # probes per site

# Running means of a site's value y and its reconstruction r, and of their surprises dy and dr against the forecast.
_COUNT, _Y, _R, _YY, _RR, _YR, _DYDY, _DRDR, _DYDR = range(9)
# Before any probe: a usual capacity factor and its variance, and a usual one-step error, each shared in part.
_PRIOR_MEAN, _PRIOR_VARIANCE, _PRIOR_COVARIANCE = 0.3, 0.08, 0.07
_PRIOR_STEP_VARIANCE, _PRIOR_STEP_COVARIANCE = 0.005, 0.003
_PRIOR_PROBES = 1.0
_LEAST_VARIANCE, _LEAST_STEP_VARIANCE = 1e-4, 1e-5
_STEEPEST = 2.0  # slope of y on r
_LONGEST_MEMORY = 0.998  # per step
_FULL_HELP = 0.25  # of the sites. A reconstruction from fewer counts in proportion.


class Unmeasured(NamedTuple):
    """A step with gaps, by site."""

    measured: Floats
    """NaN where it is to be estimated."""
    forecast: Floats
    """Of this step, from the one before. NaN at the very first."""
    ages: Ints
    """At the step before."""


class Imputer(Stateful):
    """A missing site is its own forecast, corrected by how far the others departed from theirs.

    A dictionary over the sites (Zhang et al., 2015) says what the others imply for it. Sites that did report are hidden
    in turn to measure what that is worth, so a site that the others say nothing about drifts to its own mean.
    """

    _learned = ("_dictionary", "_moments", "_probes")

    def __init__(self, layout: Layout, step: Unmeasured) -> None:
        sites, settings = layout.n_sites, layout.settings
        self._located, self._top, self._reach = layout.coordinates is not None, layout.top, int(layout.horizons[-1])
        self._dictionary = OnlineDictionary(
            sites,
            min(1 + sites // _SITES_PER_ATOM, _MOST_ATOMS),
            smoothing=_SMOOTHING * settings.laplacian,
            forgetting=settings.forgetting(_DICTIONARY_MEMORY),
            links=layout.links,
        )
        if layout.coordinates is not None:
            self._dictionary.set_graph(Graph.from_coordinates(layout.coordinates, layout.links))
        self._folds = folds = min(sites, _FOLDS)
        hidden = np.arange(sites) % folds == np.arange(folds + 1)[:, None]  # The last hides nothing.
        self._moments = moments = np.empty((sites, _DYDR + 1))
        moments[:, _COUNT], moments[:, [_Y, _R]] = _PRIOR_PROBES, _PRIOR_MEAN
        moments[:, [_YY, _RR]], moments[:, _YR] = _PRIOR_MEAN**2 + _PRIOR_VARIANCE, _PRIOR_MEAN**2 + _PRIOR_COVARIANCE
        moments[:, [_DYDY, _DRDR]], moments[:, _DYDR] = _PRIOR_STEP_VARIANCE, _PRIOR_STEP_COVARIANCE
        self._probes = 0
        self._step, (self._shown, self._shown_forecast, of_shown, of_forecast) = step, np.zeros((4, sites))
        self._reconstructions = of_shown, of_forecast
        self._hide = bind(_hide, step, hidden, self._shown, self._shown_forecast)
        self._measure = bind(_measure, moments, step, self._shown, self._reconstructions)

    @property
    def step_variances(self) -> Floats:
        """Each site's mean squared error one step ahead."""
        return self._moments[:, _DYDY] + _LEAST_STEP_VARIANCE

    @property
    def deviations(self) -> Floats:
        """Each site's standard deviation over the last months."""
        return np.sqrt(np.maximum(self._moments[:, _YY] - self._moments[:, _Y] ** 2, _LEAST_VARIANCE))

    def relink(self, graph: Graph) -> None:
        """Correlation stands in for coordinates where there are none."""
        if not self._located:
            self._dictionary.set_graph(graph)

    def probes_at(self, index: int) -> bool:
        return index % _PROBE_EVERY == 0 or self._probes < _FIRST_PROBES

    def probe(self) -> None:
        """Hide a fold of the sites, and learn from how the others would have estimated them."""
        self._reconstruct(self._probes % self._folds)
        self._probes += 1
        self._measure()
        self._dictionary.update(self._step.measured)

    def fill(self, elapsed: int, values: Floats, variance: Floats) -> None:
        """Estimate the gaps in the step's `values`, and carry their `variance` forward by the steps `elapsed`."""
        self._reconstruct(self._folds)
        _fill(self._moments, self._step, self._reconstructions, self._reach, self._top, values, variance, elapsed)

    def _reconstruct(self, hidden_fold: int) -> None:
        """The values and their forecasts from the same sites, so that they differ by the wind and not by the mask."""
        self._hide(hidden_fold)
        of_shown, of_forecast = self._reconstructions
        of_shown[:] = self._dictionary.reconstruct(self._shown)
        of_forecast[:] = self._dictionary.reconstruct(self._shown_forecast)


@kernel_part
def _share_known(values: Floats) -> float:
    known = 0
    for value in values:
        known += math.isfinite(value)
    return known / len(values)


@kernel
def _hide(step: Unmeasured, hidden: Bools, shown: Floats, shown_forecast: Floats, fold: int) -> None:
    """`hidden` is (fold, site)."""
    for site in range(len(shown)):
        shown[site] = np.nan if hidden[fold, site] else step.measured[site]
        shown_forecast[site] = np.nan if math.isnan(shown[site]) else step.forecast[site]


@kernel
def _measure(moments: Floats, step: Unmeasured, shown: Floats, reconstructions: tuple[Floats, Floats]) -> None:
    """Add to the `moments` the values that were measured, now and a step ago, but not `shown`."""
    helped, (of_shown, of_forecast) = _share_known(shown) > 0, reconstructions
    for site in range(len(shown)):
        y, dy, mean = step.measured[site], step.measured[site] - step.forecast[site], moments[site]
        if math.isfinite(dy) and math.isnan(shown[site]) and step.ages[site] == 0:
            r, dr = (of_shown[site], of_shown[site] - of_forecast[site]) if helped else (mean[_R], 0.0)
            mean[_COUNT] = min(mean[_COUNT] + 1, _MEMORY)
            of_levels = (_Y, y), (_R, r), (_YY, y * y), (_RR, r * r), (_YR, y * r)
            of_changes = (_DYDY, dy * dy), (_DRDR, dr * dr), (_DYDR, dy * dr)
            for moment, term in of_levels + of_changes:
                mean[moment] += (term - mean[moment]) / mean[_COUNT]


@kernel
def _fill(
    moments: Floats,
    step: Unmeasured,
    reconstructions: tuple[Floats, Floats],
    reach: int,
    top: float,
    filled: Floats,
    variance: Floats,
    elapsed: int,
) -> None:
    """With f the forecast, r the reconstruction from the measured sites and r_f that from their forecasts:

    - no site measured: ŷ = f, fading to the site's mean μ once it is older than the `reach` of the horizons;
    - the site measured a step ago: ŷ = f + b (r − r_f), with b the slope of dy on dr;
    - otherwise: ŷ = μ + β (r − μ_r) + φ (f − μ − β (r_f − μ_r)), with β the slope of y on r. The residual is taken
      as a first-order autoregression, whose mean squared step 2 σ² (1 − φ) gives its memory φ.
    """
    of_measured, of_forecast = reconstructions
    help_share = min(_share_known(step.measured) / _FULL_HELP, 1.0)
    for site in range(len(filled)):
        if math.isfinite(filled[site]):
            continue
        mean, forecast, age = moments[site], step.forecast[site], step.ages[site] + elapsed
        covariance, r_variance = mean[_YR] - mean[_Y] * mean[_R], mean[_RR] - mean[_R] ** 2
        slope = help_share * _slope(covariance, r_variance)
        residual = max(mean[_YY] - mean[_Y] ** 2 - 2 * slope * covariance + slope**2 * r_variance, _LEAST_VARIANCE)
        memory = min(max(1 - _unexplained(mean, slope) / (2 * residual), 0.0), _LONGEST_MEMORY)
        estimate = mean[_Y] + slope * (of_measured[site] - mean[_R])
        if math.isnan(forecast):
            variance[site] = residual
        elif help_share == 0:
            estimate += memory ** float(min(max(age - reach, 0), elapsed)) * (forecast - mean[_Y])
            variance[site] += elapsed * _unexplained(mean, 0.0)
        elif age == 1:
            gain = help_share * _slope(mean[_DYDR], mean[_DRDR])
            estimate = forecast + gain * (of_measured[site] - of_forecast[site])
            variance[site] = _unexplained(mean, gain)
        else:
            kept = memory ** float(elapsed)
            estimate += kept * (forecast - mean[_Y] - slope * (of_forecast[site] - mean[_R]))
            variance[site] = kept**2 * min(variance[site], residual) + (1 - kept**2) * residual
        filled[site] = min(max(estimate, 0.0), top)


@kernel_part
def _slope(covariance: float, variance: float) -> float:
    return min(max(covariance / (variance + _LEAST_STEP_VARIANCE), 0.0), _STEEPEST)


@kernel_part
def _unexplained(mean: Floats, slope: float) -> float:
    """The mean of (dy − slope · dr)²."""
    return float(max(mean[_DYDY] - 2 * slope * mean[_DYDR] + slope**2 * mean[_DRDR], 0.0)) + _LEAST_STEP_VARIANCE
