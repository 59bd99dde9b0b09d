"""The `[files]` section."""

from windcast.config.base import Section


class FilesConfig(Section):
    pass
