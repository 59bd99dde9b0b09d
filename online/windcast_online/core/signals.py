"""The columns of readings and of weather forecasts, and the words for a forecast's condition."""

import math
from typing import NamedTuple

from windcast_online.core.arrays import Bytes, Floats

SIGNALS = (
    "power",
    "wind_speed",
    "wind_direction",
    "temperature",
    "pressure",
    "humidity",
    "irradiance",
    "pitch",
    "power_limit",
    "available",
)
POWER, SPEED, DIRECTION, TEMPERATURE, PRESSURE, HUMIDITY, IRRADIANCE, PITCH, LIMIT, AVAILABLE = range(len(SIGNALS))
WEATHER_SIGNALS = SIGNALS[:3]
SOURCE_SIGNALS = SIGNALS[:5]
"""What a named source of weather may give."""
MAX_WEATHER_SOURCES = 8

RANGES = {
    "power": (-0.25, 1.5),
    "wind_speed": (0.0, 75.0),
    "wind_direction": (-360.0, 720.0),
    "temperature": (-90.0, 70.0),
    "pressure": (400.0, 1100.0),
    "humidity": (0.0, 110.0),
    "irradiance": (-100.0, 2000.0),
    "pitch": (-180.0, 360.0),
    "power_limit": (0.0, math.inf),
    "available": (0.0, 1.0),
}
"""What a sound sensor can report, with power and its limit as shares of capacity."""

SUMMARISED = ("power", "wind_speed")
RECENT_PARTS = (2, 4, 8, 16, 64)
SUMMARIES = tuple(
    f"{signal}_{kind}" for signal in SUMMARISED for kind in (*(f"last_1_{part}" for part in RECENT_PARTS), "spread")
)
"""What happened within a step: the mean over its last 1/2, 1/4 and so on, and its standard deviation."""

STATUSES = ("ok", "warming_up", "imputed", "stale")
OK, WARMING_UP, IMPUTED, STALE = range(len(STATUSES))

FLAGS = ("range", "frozen", "power_curve", "sparse", "fence", "curtailed")
"""Why a reading was set aside or distrusted; flag `i` is bit `1 << i`."""
OUT_OF_RANGE, FROZEN, OFF_CURVE, SPARSE, FENCED, CURTAILED = (1 << bit for bit in range(len(FLAGS)))

STATES = ("running", "stopped", "storm", "derated", "icing", "limited")
"""What a site's machines are doing. `limited` is by a report, a plan or a rule; the others are inferred."""
RUNNING, STOPPED, STORM, DERATED, ICING, LIMITED = range(len(STATES))


class Screened(NamedTuple):
    """A step's readings, and four views of each site's normalised value."""

    readings: Floats
    """(site, signal): sound or NaN, with power as a share of capacity."""
    summaries: Floats
    """(site, entry of `SUMMARISED`, part and then spread), likewise. It means nothing in a step that has none."""
    actual: Floats
    """As reported, within its bounds. NaN where it is missing or out of range."""
    outcome: Floats
    """Fit to be scored: also NaN where the sensor is stuck."""
    running: Floats
    """What the wind allowed, as measured: also NaN where the plant hid that."""
    uncurtailed: Floats
    """What teaches the wind model: that, or an estimate where a limit showed that the wind allowed at least so much."""
    implied: Floats
    """For a site without an anemometer that the plant held down: what its running neighbours imply. Else NaN."""
    flags: Bytes
