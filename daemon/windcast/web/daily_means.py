"""A chart's lines, averaged by local day."""

from collections.abc import Sequence

import numpy as np

from windcast.core.local_time import day_start
from windcast_online.host import Floats


def daily_means(columns: Sequence[Floats], timezone: str) -> list[Floats]:
    """The first column holds the times, so each day's means lie at the middle of its values."""
    _, days = np.unique([day_start(time, timezone) for time in columns[0].tolist()], return_inverse=True)
    with np.errstate(invalid="ignore"):
        return [np.bincount(days, np.nan_to_num(one)) / np.bincount(days, np.isfinite(one)) for one in columns]
