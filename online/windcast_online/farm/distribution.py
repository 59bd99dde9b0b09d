"""What can be read off a forecast's quantiles: the chance of a ramp."""

import math

from windcast_online.core.arrays import Floats
from windcast_online.core.compiled import kernel, kernel_part

_LARGEST_EXPONENT = 50.0


@kernel
def ramp_chances(
    quantiles: Floats, log_odds: Floats, origin: Floats, ceiling: Floats, ramp: float, chances: Floats
) -> None:
    """Fill (series, horizon, 2) with the chances of ending more than `ramp` above, then below, the `origin` (series,).

    `quantiles` are (horizon, series, quantile), `ceiling` is (horizon, series), and `log_odds` are the levels'.
    """
    for h in range(quantiles.shape[0]):
        for series in range(quantiles.shape[1]):
            own, up, down = quantiles[h, series], origin[series] + ramp, origin[series] - ramp
            chances[series, h, 0] = 1 - _chance_below(own, log_odds, up) if up < ceiling[h, series] else 0.0
            chances[series, h, 1] = _chance_below(own, log_odds, down) if down > 0 else 0.0


@kernel_part
def _chance_below(quantiles: Floats, log_odds: Floats, value: float) -> float:
    """Log-odds are taken as linear between the quantiles, which gives exponential tails beyond them."""
    upper = 1
    while upper < len(log_odds) - 1 and quantiles[upper] < value:
        upper += 1
    share = (value - quantiles[upper - 1]) / max(quantiles[upper] - quantiles[upper - 1], 1e-9)
    odds_against = -log_odds[upper - 1] - share * (log_odds[upper] - log_odds[upper - 1])
    return 1 / (1 + math.exp(min(odds_against, _LARGEST_EXPONENT)))
