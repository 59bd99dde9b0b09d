"""What is said of each row of a forecast beside its numbers: the origin, its age and its status."""

import math

import numpy as np

from windcast_online.core.arrays import Bytes, Floats
from windcast_online.core.compiled import kernel, kernel_part
from windcast_online.core.signals import IMPUTED, OK, STALE, WARMING_UP

ORIGIN, CEILING, ACTUAL, OUTCOME, AGE, EXPERIENCE, FACTS = range(7)
"""The facts of a row: four normalised values, and then the steps since a reading and those with one."""

_WARM_AFTER = 100  # steps with a reading
_STALE_AFTER = 12  # steps without one
_QUORUM = 0.5  # of the counted capacity
_ROUNDING = 1e-9  # of a sum of shares


@kernel
def label(facts: Floats, site_flags: Bytes, shares: Floats, status: Bytes, flags: Bytes) -> float:
    """Fill each row's status and flags, and the total's `facts` (fact, row). Returns the share that was estimated.

    `shares` are the sites' of the total, or empty if there is none.
    """
    for site in range(len(site_flags)):
        age, flags[site] = facts[AGE, site], site_flags[site]
        if age == 0:
            status[site] = OK if facts[EXPERIENCE, site] > _WARM_AFTER else WARMING_UP
        else:
            status[site] = IMPUTED if age <= _STALE_AFTER else STALE
    if not len(shares):
        return 0.0
    status[-1] = flags[-1] = 0
    return _label_total(facts, status, shares)


@kernel_part
def _label_total(facts: Floats, status: Bytes, shares: Floats) -> float:
    """Fill the last row from the counted sites, and return the share that was estimated."""
    estimated = stale = 0.0
    facts[ORIGIN, -1] = facts[CEILING, -1] = facts[ACTUAL, -1] = facts[OUTCOME, -1] = 0.0
    facts[AGE, -1] = np.nan
    for site in range(len(shares)):
        if shares[site] > 0:
            measured = math.isfinite(facts[OUTCOME, site])
            for fact in (ORIGIN, CEILING, ACTUAL):
                facts[fact, -1] += shares[site] * facts[fact, site]
            facts[OUTCOME, -1] += shares[site] * facts[OUTCOME if measured else ORIGIN, site]
            if math.isnan(facts[AGE, -1]) or facts[AGE, site] > facts[AGE, -1]:
                facts[AGE, -1] = facts[AGE, site]
            estimated += shares[site] * (not measured)
            stale += shares[site] * (status[site] == STALE)
            status[-1] = max(status[-1], min(status[site], IMPUTED))
    for fact in (ORIGIN, CEILING, ACTUAL, OUTCOME):
        if facts[fact, -1] > 1 - _ROUNDING:
            facts[fact, -1] = 1.0
    if estimated > 1 - _QUORUM + _ROUNDING:
        facts[OUTCOME, -1] = np.nan
    if stale > 1 - _QUORUM + _ROUNDING:
        status[-1] = STALE
    return 1.0 if estimated > 1 - _ROUNDING else estimated
