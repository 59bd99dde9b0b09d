"""What is said of each row of a forecast beside its numbers: the origin, its age and its status."""

import math

import numpy as np

from windcast_online.core.arrays import Bytes, Floats
from windcast_online.core.compiled import kernel, kernel_part
from windcast_online.core.signals import IMPUTED, OK, STALE, WARMING_UP

ORIGIN, ACTUAL, OUTCOME, ALLOWED, AGE, EXPERIENCE, ESTIMATED, FACTS = range(8)
"""The facts of a row: four normalised values, the steps since a reading and those with one, and the share of a sum's
capacity that was estimated."""

_WARM_AFTER = 100  # steps with a reading
_STALE_AFTER = 12  # steps without one
_QUORUM = 0.5  # of the counted capacity
_ROUNDING = 1e-9  # of a sum of shares


@kernel
def label(facts: Floats, site_flags: Bytes, shares: Floats, status: Bytes, flags: Bytes) -> None:
    """Fill each row's status and flags, and the sums' `facts` (fact, row). `shares` are (sum, site)."""
    sites = len(site_flags)
    for site in range(sites):
        age, flags[site] = facts[AGE, site], site_flags[site]
        if age == 0:
            status[site] = OK if facts[EXPERIENCE, site] > _WARM_AFTER else WARMING_UP
        else:
            status[site] = IMPUTED if age <= _STALE_AFTER else STALE
    for row in range(sites, len(status)):
        status[row] = flags[row] = 0
        _label_sum(facts, status, shares[row - sites], row)


@kernel
def possible_sums(known: Floats, estimates: Floats, shares: Floats, sums: Floats) -> None:
    """Each sum of the sites' `estimates`, or NaN unless at least half of its capacity is `known`."""
    for number in range(len(shares)):
        total = estimated = 0.0
        for site in range(len(known)):
            total += shares[number, site] * estimates[site]
            estimated += shares[number, site] * math.isnan(known[site])
        sums[number] = np.nan if estimated > 1 - _QUORUM + _ROUNDING else 1.0 if total > 1 - _ROUNDING else total


@kernel_part
def _label_sum(facts: Floats, status: Bytes, shares: Floats, row: int) -> None:
    estimated = stale = 0.0
    facts[ORIGIN, row] = facts[ACTUAL, row] = facts[OUTCOME, row] = facts[ALLOWED, row] = 0.0
    facts[AGE, row] = np.nan
    for site in range(len(shares)):
        if shares[site] > 0:
            measured = math.isfinite(facts[OUTCOME, site])
            for fact in (ORIGIN, ACTUAL):
                facts[fact, row] += shares[site] * facts[fact, site]
            for fact in (OUTCOME, ALLOWED):
                facts[fact, row] += shares[site] * facts[fact if measured else ORIGIN, site]
            if math.isnan(facts[AGE, row]) or facts[AGE, site] > facts[AGE, row]:
                facts[AGE, row] = facts[AGE, site]
            estimated += shares[site] * (not measured)
            stale += shares[site] * (status[site] == STALE)
            status[row] = max(status[row], min(status[site], IMPUTED))
    for fact in (ORIGIN, ACTUAL, OUTCOME, ALLOWED):
        if facts[fact, row] > 1 - _ROUNDING:
            facts[fact, row] = 1.0
    if estimated > 1 - _QUORUM + _ROUNDING:
        facts[OUTCOME, row] = facts[ALLOWED, row] = np.nan
    if stale > 1 - _QUORUM + _ROUNDING:
        status[row] = STALE
    facts[ESTIMATED, row] = 1.0 if estimated > 1 - _ROUNDING else estimated
