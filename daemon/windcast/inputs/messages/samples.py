"""What every gateway format is parsed into."""

from typing import NamedTuple

from windcast.config.patterns import Lookup
from windcast.inputs.messages.stamps import Arrival


class Message(NamedTuple):
    topic: str
    captures: dict[str, str]
    """What the placeholders of the input's topic matched."""
    payload: bytes
    arrival: Arrival


class Sample(NamedTuple):
    """One value of one tag, as the gateway sent it."""

    tag: str | None
    """None where the payload does not name its value."""
    value: object
    fields: Lookup
    """What else the message says about it."""
    stamp: object = None
    quality: object = None
