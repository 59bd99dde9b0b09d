"""The `[mqtt]` section."""

from pydantic import Field

from windcast.config.base import Section


class MqttConfig(Section):
    host: str = "127.0.0.1"
    port: int = Field(default=1883, ge=1, le=65535)
    prefix: str = "windcast"
    embedded: bool = False
    """Start a broker on host:port with the daemon."""
