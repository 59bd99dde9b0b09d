"""The coarse clock on which everything far ahead is learned and forecast, whatever the farm's step."""

import math

import numpy as np

from windcast_online.core.arrays import Ints

NEVER = np.iinfo(np.int64).min
CONTEXT = 4
"""Hours of weather that are read on either side of a target."""


class Hours:
    """An hour is the whole number of steps that is nearest to one, and is represented by its first step."""

    def __init__(self, step_seconds: int, reach: int) -> None:
        self.stride = max(round(3600 / step_seconds), 1)
        """Steps per hour."""
        self.seconds = self.stride * step_seconds
        self.ahead = math.ceil((reach + self.stride - 1) / self.stride)
        """Hours after the origin's own that are forecast, so that every lead up to `reach` lies between two."""
        self.offsets: Ints = np.arange(-CONTEXT, self.ahead + CONTEXT + 1)
        """The hours, counted from the origin's, for which weather is read."""

    def is_sampled(self, index: int) -> bool:
        """True of one step in each hour. Its place moves on, as forecasts for a full hour are not typical."""
        hour, within = divmod(index, self.stride)
        return within == hour % self.stride
