"""The `[[inputs]]` section."""

from windcast.config.base import Section


class InputConfig(Section):
    pass
