"""Time stamps in messages."""

from datetime import UTC, datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

from windcast.inputs.messages.decoded import RefusedError, quoted

_PER_SECOND = (1, 10**3, 10**6, 10**9)
# As seconds this is the year 5138 and as milliseconds 1973, so the size of a real stamp tells its unit.
_END_OF_TIME = 10**11
_LONGEST_STAMP = 100


class Arrival(NamedTuple):
    """What is needed to place one message's stamps in time."""

    received: float
    retained: bool
    zone: ZoneInfo
    time_format: str | None = None

    def time_of(self, stamp: object) -> float:
        """Seconds since the epoch for ISO 8601 text, an epoch number, or None for the time of arrival."""
        if stamp is None:
            if self.retained:
                raise RefusedError("retained_without_time", "a retained message with no stamp may be of any age")
            return self.received
        if isinstance(stamp, str) and len(stamp) <= _LONGEST_STAMP:
            seconds = self._from_text(stamp.strip())
        elif type(stamp) is int and self.time_format and stamp.bit_length() <= 64:
            seconds = self._from_text(str(stamp))
        elif type(stamp) is int or type(stamp) is float:
            seconds = self._from_epoch(stamp)
        else:
            seconds = None
        if seconds is None or not 0 <= seconds < _END_OF_TIME:
            expected = f"a time like {self.time_format}" if self.time_format else "an ISO 8601 time or an epoch number"
            raise RefusedError("bad_time", f"{quoted(stamp)} is not {expected} from 1970 on")
        return seconds

    def _from_epoch(self, number: float) -> float | None:
        for per_second in _PER_SECOND:
            if 0 <= number < _END_OF_TIME * per_second:
                return number / per_second
        return None

    def _from_text(self, text: str) -> float | None:
        try:
            if self.time_format:
                moment = datetime.strptime(text, self.time_format)
            elif text.replace(".", "", 1).isdigit():  # Before ISO: some epoch numbers are also valid compact dates.
                return self._from_epoch(float(text) if "." in text else int(text))
            else:
                moment = datetime.fromisoformat(text.upper())
            if moment.tzinfo is not None:
                return moment.timestamp()
            # An hour repeats when the clocks go back: take the pass nearer to the arrival.
            first, second = (moment.replace(tzinfo=self.zone, fold=fold).astimezone(UTC).timestamp() for fold in (0, 1))
        except (ValueError, OverflowError):
            return None
        return first if abs(first - self.received) <= abs(second - self.received) else second
