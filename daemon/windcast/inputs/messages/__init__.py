"""MQTT messages in, readings and weather out."""

from windcast.inputs.messages.decoded import REASONS, Decoded, Rejection
from windcast.inputs.messages.decoder import Decoder

__all__ = ["REASONS", "Decoded", "Decoder", "Rejection"]
