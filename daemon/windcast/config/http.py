"""The `[http]` section."""

from pydantic import Field

from windcast.config.base import Section


class HttpConfig(Section):
    host: str = "127.0.0.1"
    port: int = Field(default=9464, ge=0, le=65535)
    """0 takes any free port."""
