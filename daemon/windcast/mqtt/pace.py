"""Keeping to a broker's limits on packets a second. Times are monotonic seconds."""

import math
from collections import deque

CONNECT_SECONDS = 1.2
"""Between two connections under one client id. AWS IoT Core and Azure Event Grid allow one a second."""
REQUESTS_AT_ONCE = 5
"""Azure Event Grid allows so many SUBSCRIBE and UNSUBSCRIBE packets a second."""
REQUEST_SECONDS = 1.2
FILTERS_AT_ONCE = 8
"""AWS IoT Core allows so many in one packet. Like the other limits, this one is not announced."""

# A burst and a second's refill come to 95% of the limit. The rest is for packets that the network bunches up.
_BURST, _REFILL = 0.1, 0.85


class MessagePace:
    """A token bucket that lets no more than `rate` messages through in any second."""

    def __init__(self, rate: float | None) -> None:
        self.rate = rate or math.inf
        self._tokens, self._filled = 1.0, -math.inf

    def take(self, now: float) -> bool:
        """Count one message, if it may go now."""
        if self.rate == math.inf:
            return True
        self._tokens = min(max(1.0, _BURST * self.rate), self._tokens + (now - self._filled) * _REFILL * self.rate)
        self._filled = now
        if self._tokens < 1:
            return False
        self._tokens -= 1
        return True


class RequestPace:
    """For SUBSCRIBE and UNSUBSCRIBE. The whole allowance may go at once, so that a connection is ready soon."""

    def __init__(self) -> None:
        self._sent: deque[float] = deque()

    def take(self, now: float, packets: int = 1) -> bool:
        """Count the packets, if they may go now."""
        while self._sent and now - self._sent[0] >= REQUEST_SECONDS:
            self._sent.popleft()
        if len(self._sent) + packets > REQUESTS_AT_ONCE:
            return False
        self._sent += [now] * packets
        return True
