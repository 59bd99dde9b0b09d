"""The `[mqtt]` section."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, SecretStr, field_validator, model_validator

from windcast.config.base import ConfigPath, Duration, Section
from windcast.core.errors import InputError


def _as_text(value: object) -> object:
    return str(value) if type(value) is int else value


class MqttConfig(Section):
    host: str = Field(default="127.0.0.1", min_length=1)
    port: int = Field(default=1883, ge=1, le=65535)
    prefix: str = Field(default="windcast", min_length=1, max_length=200)
    """The first levels of every topic."""
    embedded: bool = False
    """Start a broker on host:port with the daemon."""
    protocol: Annotated[Literal["3.1.1", "5"], BeforeValidator(_as_text)] = "3.1.1"
    client_id: str | None = Field(default=None, min_length=1, max_length=200)
    """Names the daemon's session at the broker. By default it follows from the prefix and the farm's name."""
    keepalive: Duration = Field(default=30.0, ge=2, le=65535)
    """A dead link is noticed within twice this time."""
    websocket_path: str | None = Field(default=None, pattern=r"^/[!-~]*$", max_length=2000)
    """Connect through a WebSocket at this path, which for most brokers is "/mqtt"."""
    retain: bool = True
    """false publishes nothing as retained, for a broker that does not allow it."""
    qos: int = Field(default=1, ge=0, le=1)
    """0 for a broker that allows no more. Messages can then be lost unnoticed."""
    max_rate: float | None = Field(default=None, gt=0, allow_inf_nan=False)
    """The most messages a second to send, for a broker that limits them. Unlimited by default."""
    username: str | None = None
    password: SecretStr | None = None
    """Best given as WINDCAST_MQTT__PASSWORD, or through password_file."""
    password_file: ConfigPath | None = None
    """A file that holds the password. It is read again at each connection."""
    tls: bool = False
    """Encrypt, and verify the broker's certificate and name. Giving ca_file, cert_file or alpn turns it on too."""
    ca_file: ConfigPath | None = None
    """The authorities to trust, as PEM, in place of the system's."""
    cert_file: ConfigPath | None = None
    """The client's certificate, as PEM."""
    key_file: ConfigPath | None = None
    """The client's unencrypted key, unless it is in cert_file."""
    alpn: str | None = Field(default=None, pattern=r"^[!-~]+$", max_length=255)
    """The protocol to name in the TLS handshake, for a broker that shares port 443 with other services."""
    tls_verify: bool = True
    """false accepts any certificate, so anyone on the path can pose as the broker."""

    @property
    def uses_tls(self) -> bool:
        return self.tls or self.ca_file is not None or self.cert_file is not None or self.alpn is not None

    def read_password(self) -> str | None:
        if self.password_file is None:
            return None if self.password is None else self.password.get_secret_value()
        try:
            return self.password_file.read_text(encoding="utf-8-sig").rstrip("\r\n")
        except OSError as error:
            raise InputError(f"cannot read [mqtt] password_file {self.password_file}: {error.strerror}") from None
        except UnicodeDecodeError:
            raise InputError(f"[mqtt] password_file {self.password_file} is not UTF-8 text") from None

    @field_validator("prefix")
    @classmethod
    def _is_topic(cls, prefix: str) -> str:
        if "+" in prefix or "#" in prefix or prefix.startswith("$") or not prefix.isprintable():
            raise ValueError("must have no +, # or control character, and no $ at its start")
        return prefix

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.password is not None and self.password_file is not None:
            raise ValueError("give password or password_file, not both")
        if self.username is None and (self.password is not None or self.password_file is not None):
            raise ValueError("a password needs a username")
        if self.key_file is not None and self.cert_file is None:
            raise ValueError("key_file needs cert_file")
        return self
