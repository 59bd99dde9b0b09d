"""The arrays in which a short-range model finds each step."""

from typing import NamedTuple

from windcast_online.core.arrays import Floats
from windcast_online.features.inputs import FeatureInputs


class Situation(NamedTuple):
    inputs: FeatureInputs
    values: Floats
    """(horizon, site, feature)."""
    latest: Floats
    """(site,): the normalised value, measured or estimated."""
    uncurtailed: Floats
    """(site,): the same where it may be learned from, and NaN elsewhere."""
    outcome: Floats
    """(site,): what was measured, whatever held it down."""
