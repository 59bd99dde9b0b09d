"""The columns of readings and of weather forecasts, and the words for a forecast's condition."""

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

STATUSES = ("ok", "warming_up", "imputed", "stale")
OK, WARMING_UP, IMPUTED, STALE = range(len(STATUSES))

FLAGS = ("range", "frozen", "power_curve", "sparse", "fence", "curtailed")
"""Why a reading was set aside or distrusted; flag `i` is bit `1 << i`."""
OUT_OF_RANGE, FROZEN, OFF_CURVE, SPARSE, FENCED, CURTAILED = (1 << bit for bit in range(len(FLAGS)))
