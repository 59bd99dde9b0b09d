"""The `[state]` section."""

from pathlib import Path

from windcast.config.base import ConfigPath, Section


class StateConfig(Section):
    dir: ConfigPath = Path("state")
    """Relative to the config file."""
