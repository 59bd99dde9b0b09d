"""Which sites have sent their record of a step, on a feed of one record per site and step."""

from collections.abc import Sequence

from windcast.config.farm import SiteConfig
from windcast.core.signals import TABLE
from windcast.steps.packing import Cell, is_held, signals_in


class StepCompleteness:
    def __init__(self, sites: Sequence[SiteConfig], expected: dict[str, int]) -> None:
        self.expected = expected
        """The signals to wait for, from each site that sends a record in several messages."""
        self._targets = {site.name: 1 << TABLE[site.targets[0]].code for site in sites}
        self._present: dict[int, set[str]] = {}

    def __contains__(self, number: int) -> bool:
        return number in self._present

    def notice_growth(self, site: str, before: int, cell: Cell) -> None:
        """A cell that had the signals `before` has got another message."""
        if before and (signals := signals_in(cell)) != before:
            self.expected[site] = self.expected.get(site, 0) | signals

    def report(self, number: int, site: str, cell: Cell) -> bool:
        """Count a site's record as in, if it is whole. True if that completes the step."""
        present = self._present.setdefault(number, set())
        # Values that are sent by exception never say that they are all there.
        if site in present or any(map(is_held, cell.values())):
            return False
        if site in self.expected and self.expected[site] & ~signals_in(cell):
            return False
        present.add(site)
        return len(present) == len(self._targets)

    def lacks_target(self, site: str, cell: Cell) -> bool:
        """Whether the signal that is forecast has yet to come, in a message of its own."""
        return bool(self.expected.get(site, 0) & self._targets[site]) and not signals_in(cell) & self._targets[site]

    def forget(self, number: int) -> None:
        self._present.pop(number, None)

    def stop_waiting(self, cells: dict[str, Cell]) -> None:
        """Take the cells of a step whose deadline has come.

        A signal that has stopped coming holds up only that step, unless it is the one that is forecast.
        """
        for site in self.expected.keys() & cells.keys():
            self.expected[site] = signals_in(cells[site]) | self.expected[site] & self._targets[site]
