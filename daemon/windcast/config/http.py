"""The `[http]` section."""

from pydantic import Field

from windcast.config.base import Section


class HttpConfig(Section):
    host: str = "127.0.0.1"
    """The server has no login: with "0.0.0.0", anyone who can reach the machine can read the forecasts."""
    port: int = Field(default=9464, ge=0, le=65535)
    """0 takes any free port."""
