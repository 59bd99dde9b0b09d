"""The parametric intervals that Zhou et al. compare their kernel density with."""

import math

from scipy.special import ndtri

from windcast_online.core.arrays import Floats, Ints
from windcast_online.learners.kde import ErrorTable


class NormalTable(ErrorTable):
    """The quantiles of a normal distribution with the mean and variance of each cell's errors."""

    def _estimate_quantiles(self, counts: Ints, quantiles: Floats) -> None:
        shares = counts / counts.sum()
        mean = shares @ self._centres
        variance = max(shares @ self._centres**2 - mean**2, 0.0)
        quantiles[:] = mean + math.sqrt(variance) * ndtri(self.levels)
