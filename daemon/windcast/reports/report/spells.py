"""Stretches of time in which a condition held at a site, kept in a fixed size however many there are."""

from dataclasses import dataclass, field

import numpy as np

from windcast_online.host import Bools, Floats, Ints

LONGEST_KEPT = 3


@dataclass
class SiteSpells:
    count: int = 0
    seconds: int = 0
    scored_seconds: float = 0
    """Those that lie in the scored period."""
    unscored: int = 0
    """Readings in them that were not trusted."""
    longest: list[tuple[int, int]] = field(default_factory=list)
    """The start and end of a few."""


class SpellTracker:
    """A spell counts once `least_evidence` seconds of it have borne it out, and it has lasted `shortest`."""

    def __init__(self, sites: int, score_from: float, shortest: int = 0, least_evidence: int = 1) -> None:
        self.sites = [SiteSpells() for _ in range(sites)]
        self._score_from, self._shortest, self.least_evidence = score_from, shortest, least_evidence
        self._holds = np.zeros(sites, np.bool_)
        self._starts = np.zeros(sites, np.int64)
        self._sums, self._sums_at_start = np.zeros((2, sites, 2))
        """Running sums of the evidence and of the untrusted readings."""

    def add(self, edges: Ints, holds: Bools, evidence: Bools, untrusted: Bools) -> None:
        """The others are (row, site), and each row lasts from one of the `edges` to the next."""
        terms = np.stack([evidence * np.diff(edges)[:, None], untrusted], axis=-1)
        sums = np.concatenate([self._sums[None], terms]).cumsum(axis=0)
        for row, site in np.argwhere(np.diff(holds, axis=0, prepend=self._holds[None])).tolist():
            if holds[row, site]:
                self._starts[site], self._sums_at_start[site] = edges[row], sums[row, site]
            else:
                self._close(site, int(edges[row]), sums[row, site])
        self._holds, self._sums = holds[-1], sums[-1]

    def finish(self, end: int) -> None:
        for site in np.flatnonzero(self._holds).tolist():
            self._close(site, end, self._sums[site])
        self._holds = np.zeros_like(self._holds)

    def _close(self, site: int, end: int, sums: Floats) -> None:
        start, (evidence, untrusted) = int(self._starts[site]), (sums - self._sums_at_start[site]).tolist()
        if end - start < self._shortest or evidence < self.least_evidence:
            return
        spells = self.sites[site]
        spells.count += 1
        spells.seconds += end - start
        spells.scored_seconds += max(end - max(start, self._score_from), 0)
        spells.unscored += int(untrusted)
        spells.longest = sorted([*spells.longest, (start, end)], key=lambda one: one[0] - one[1])[:LONGEST_KEPT]
