"""The `[model]` section."""

from windcast.config.base import Section


class ModelConfig(Section):
    pass
