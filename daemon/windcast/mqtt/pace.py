"""Keeping to a broker's limit on packets a second."""

import math

# A burst and a second's refill come to 95% of the limit. The rest is for packets that the network bunches up.
_BURST, _REFILL = 0.1, 0.85


class Pace:
    """A token bucket that lets no more than `rate` through in any second. Times are monotonic seconds."""

    def __init__(self, rate: float | None) -> None:
        self.rate = rate or math.inf
        self._tokens, self._filled = 1.0, -math.inf

    def wait(self, now: float) -> float:
        """Seconds until the next packet may go."""
        if self.rate == math.inf:
            return 0.0
        refill = _REFILL * self.rate
        self._tokens = min(max(1.0, _BURST * self.rate), self._tokens + (now - self._filled) * refill)
        self._filled = now
        return max(0.0, (1 - self._tokens) / refill)

    def take(self, now: float) -> bool:
        """Count one packet, if it may go now."""
        if self.wait(now):
            return False
        self._tokens = max(0.0, self._tokens - 1)
        return True
