"""Whether the day or the month comes first."""

import re
from collections.abc import Iterable

from windcast.config.files import FilesConfig
from windcast.core.times import DAY, iso_time
from windcast.inputs.files.columns.layout import Frame
from windcast.inputs.files.notes import AmbiguousError, Notes, Option, quoted
from windcast.inputs.files.times.stamps import ORDERS, day_number, split_stamp

ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_ENOUGH_DATES = 40


class DateEvidence:
    """Dates whose meaning depends on the order of their parts."""

    def __init__(self, dates: Iterable[str] = ()) -> None:
        self.dates = set(dates)
        self._first = ""

    def add(self, label: str, lines: Iterable[int], stamps: Iterable[str]) -> None:
        for line, stamp in zip(lines, stamps, strict=True):
            parts = split_stamp(stamp)
            if parts and parts[0] not in self.dates and len({day_number(parts[0], order) for order in ORDERS}) > 1:
                self.dates.add(parts[0])
                if not self._first and day_number(parts[0], "dmy") != day_number(parts[0], "mdy"):
                    self._first = f"{label}, line {line}: {quoted(stamp)}"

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


def settle_date_orders(frames: list[Frame], settings: FilesConfig, notes: Notes) -> bool:
    """Gives each table its order, and says whether the dates prove it. A file of one day may lean on the others."""
    if settings.date_order or settings.time_format:
        return True
    own = [dates_of(frame, False) for frame in frames]
    pooled = DateEvidence(date for evidence in own for date in evidence.dates)
    shared = pooled.order()
    for frame, evidence in zip(frames, own, strict=True):
        if evidence.dates:
            stated = evidence.order() if evidence.proven else _order_in_heading(frame)
            frame.date_order = order = stated or shared or evidence.required_order()
            if not (stated or pooled.proven):
                notes.say(frame.label, f"dates are read {ORDER_NAMES[order]}, which fits best (files.date_order)")
    return pooled.proven


def _order_in_heading(frame: Frame) -> str | None:
    """As in "Date (MM/DD/YYYY)"."""
    heading = frame.table.headings[frame.time.columns[0]].lower()
    parts = re.search(r"([dmy])\1+[-/. ]([dmy])\2+[-/. ]([dmy])\3+", heading)
    return next((order for order in ORDER_NAMES if parts and tuple(order) == parts.groups()), None)


def dates_of(frame: Frame, search: bool) -> DateEvidence:
    """`search` is for a table that begins with plain dates and goes on with others, as joined or edited files do."""
    evidence = DateEvidence()
    for block in frame.table.scan(frame.keys):
        for time in frame.clocks.values():
            stamps = dict(zip(reversed(time.stamps(block)), reversed(block.lines), strict=True))
            unclear = {line: stamp for stamp, line in reversed(stamps.items()) if not stamp[:4].isdigit()}
            evidence.add(frame.label, unclear, unclear.values())
        if not (search or 0 < len(evidence.dates) < _ENOUGH_DATES):
            break
    return evidence
