"""The `[state]` section."""

from pathlib import Path

from pydantic import Field

from windcast.config.base import ConfigPath, Duration, Section

_DAY = 86400.0


class StateConfig(Section):
    dir: ConfigPath = Field(default=Path("state"), validate_default=True)
    """Relative to the config file."""
    network: bool = False
    """The folder is on a network file system, where SQLite's write-ahead log does not work."""
    keep_readings: Duration = Field(default=2 * _DAY, ge=3600)
    """How much of the single readings to keep. Like the next two, it counts steps that have data, not outages."""
    keep_history: Duration = Field(default=730 * _DAY, ge=3600)
    """How much of the closed steps and the weather to keep. The model is relearned from these."""
    keep_forecasts: Duration = Field(default=90 * _DAY, ge=3600)
    """How much of the issued forecasts to keep."""
