"""MQTT messages in, readings and weather out."""

from windcast.inputs.messages.decoded import REASONS, Decoded, Rejection
from windcast.inputs.messages.decoder import Decoder
from windcast.inputs.messages.values import MAX_PAYLOAD_BYTES

__all__ = ["MAX_PAYLOAD_BYTES", "REASONS", "Decoded", "Decoder", "Rejection"]
