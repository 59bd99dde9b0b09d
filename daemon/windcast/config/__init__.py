"""The config file, one module per section."""

from windcast.config.load import load_config
from windcast.config.root import Config

__all__ = ["Config", "load_config"]
