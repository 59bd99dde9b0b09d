"""Whether the day or the month comes first."""

from collections.abc import Iterable

from windcast.core.times import DAY, iso_time
from windcast.inputs.files.notes import AmbiguousError, Option, quoted
from windcast.inputs.files.times.stamps import ORDERS, day_number, split_stamp

ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


class DateEvidence:
    """Dates whose meaning depends on the order of their parts."""

    def __init__(self) -> None:
        self.dates: set[str] = set()
        self._first = ""

    def add(self, label: str, lines: Iterable[int], stamps: Iterable[str]) -> None:
        for line, stamp in zip(lines, stamps, strict=True):
            parts = split_stamp(stamp)
            if parts and parts[0] not in self.dates and len({day_number(parts[0], order) for order in ORDERS}) > 1:
                self.dates.add(parts[0])
                if not self._first and day_number(parts[0], "dmy") != day_number(parts[0], "mdy"):
                    self._first = f"{label}, line {line}: {quoted(stamp)}"

    def join(self, other: "DateEvidence") -> None:
        self.dates |= other.dates
        self._first = self._first or other._first

    def _days(self, order: str) -> set[int]:
        return {day for date in self.dates if (day := day_number(date, order)) is not None}

    def _valid(self) -> list[str]:
        counts = {order: sum(day_number(date, order) is not None for date in self.dates) for order in ORDERS}
        return [order for order in ORDERS if counts[order] == max(counts.values())]

    @property
    def proven(self) -> bool:
        """Whether the dates rule out all orders but one. Nobody who writes 01.02.2024 means January."""
        valid = self._valid()
        return len(valid) == 1 or (valid == ["dmy", "mdy"] and self._dotted())

    def _dotted(self) -> bool:
        return all("." in date for date in self.dates)

    def order(self) -> str | None:
        """The order that gives real dates; of several, the one in which days follow each other. None if that ties."""
        if self.proven:
            return self._valid()[0]
        days = {order: self._days(order) for order in self._valid()}
        runs = {order: sum(day + 1 in found for day in found) for order, found in days.items()}
        best = [order for order in days if runs[order] == max(runs.values())]
        if len(best) > 1 and "ymd" in best:
            best.remove("ymd")
        same = all(len({day_number(date, order) for order in best}) == 1 for date in self.dates)
        return best[0] if same or self._dotted() else None

    def required_order(self) -> str:
        if order := self.order():
            return order
        firsts = {order: iso_time(min(self._days(order), default=0) * DAY)[:10] for order in ("dmy", "mdy")}
        raise AmbiguousError(
            f"{self._first} may have the day or the month first",
            'under [files], set date_order = "dmy" or "mdy"',
            (Option("date_order", order, f"{ORDER_NAMES[order]}, from {day}") for order, day in firsts.items()),
        )
