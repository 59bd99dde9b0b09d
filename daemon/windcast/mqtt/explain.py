"""Why a connection failed or ended, and what to change."""

import ssl

from paho.mqtt.client import WebsocketConnectionError
from paho.mqtt.reasoncodes import ReasonCode

from windcast.config.mqtt import MqttConfig

# By the reason codes of MQTT 5.0, 2.4. paho translates those of 3.1.1.
_ADVICE = {
    0x84: "check [mqtt] protocol",
    0x85: "check [mqtt] client_id",
    0x86: "check [mqtt] username and password",
    0x87: "check [mqtt] username and password, and that the broker admits this client_id",
    0x8A: "the broker has banned this client",
    0x8C: "check [mqtt] username, password and cert_file",
    0x8D: "check the network, or raise [mqtt] keepalive",
    0x8E: "another client uses the same id; give each daemon its own [mqtt] client_id or prefix",
    0x8F: "check [mqtt] prefix and the topics of [[inputs]]",
    0x90: "check [mqtt] prefix and the names of the farm and its sites",
    0x95: "cut [farm] horizons or quantiles, or raise the broker's packet size",
    0x96: "set [mqtt] max_rate to the broker's limit on messages a second",
    0x97: "raise the broker's quota, or set [mqtt] max_rate",
    0x9A: "allow retained messages there, or set [mqtt] retain = false",
    0x9B: "allow QoS 1 there, or set [mqtt] qos = 0",
    0x9C: "check [mqtt] host",
    0x9D: "check [mqtt] host",
    0x9F: "the broker limits connections a second; check whether another client has the same [mqtt] client_id",
    0xA2: "allow wildcard subscriptions there",
}
# OpenSSL's codes for what only strict checking of X.509 rejects. Python asks for that from 3.13 on.
_STRICT_CODES = range(78, 95)
_STRICT_CURE = (
    "Python 3.13 and newer check certificates strictly. Issue the authority's certificate again with the same key and "
    "name, adding `-addext keyUsage=critical,keyCertSign,cRLSign -addext basicConstraints=critical,CA:TRUE` to "
    "`openssl req -x509`, and give it as [mqtt] ca_file. The broker's own needs authorityKeyIdentifier=keyid"
)

DROPPED = "the broker drops messages, which are sent again; set [mqtt] max_rate to its limit on messages a second"


def explain_failure(mqtt: MqttConfig, cause: Exception | ReasonCode | None) -> str:
    """For a connection that was not accepted. None stands for a broker that hung up, or said nothing."""
    broker = _broker(mqtt)
    if isinstance(cause, ssl.SSLCertVerificationError):
        advice = _STRICT_CURE if cause.verify_code in _STRICT_CODES else "check [mqtt] ca_file and host"
        return f"the certificate of {broker} is not trusted: {cause.verify_message}; {advice}"
    if isinstance(cause, ssl.SSLError):
        return f"TLS with {broker} failed: {cause.reason or cause}; check [mqtt] port, alpn, cert_file and key_file"
    if isinstance(cause, WebsocketConnectionError):
        return f"{broker} did not open a WebSocket; check [mqtt] websocket_path, port and tls"
    if isinstance(cause, Exception):
        reason = getattr(cause, "strerror", None) or cause
        return f"cannot reach {broker}: {reason}; check that it runs, and [mqtt] host, port and tls"
    if cause is None:
        keys = "alpn, cert_file and key_file" if mqtt.uses_tls else "port and tls"
        return f"{broker} did not answer in MQTT {mqtt.protocol}; check [mqtt] protocol, websocket_path, {keys}"
    return f"{broker} refused the connection: {cause}; {_advice(cause)}"


def explain_loss(mqtt: MqttConfig, reason: ReasonCode | None, remark: str, largest_in_flight: int) -> str:
    """For an accepted connection. Only under MQTT 5 does a broker give a `reason`, and perhaps a `remark`."""
    lost = f"lost the connection to {_broker(mqtt)}"
    if reason is not None:
        said = f" ({remark[:200]!r})" if remark else ""
        return f"{lost}: {reason}{said}; {_advice(reason)}"
    if largest_in_flight:
        return (
            f"{lost} while sending messages of up to {largest_in_flight:,} bytes; if that repeats, the broker may deny "
            "their topics or retain, or want fewer [farm] horizons or quantiles: run `windcast check`. "
            "Or another daemon has the same [mqtt] client_id"
        )
    return f"{lost}; if that repeats, check the network, and whether another daemon has the same [mqtt] client_id"


def explain_stall(mqtt: MqttConfig) -> str:
    return f"{_broker(mqtt)} has stopped confirming messages; if that repeats, check the network and [mqtt] max_rate"


def explain_refused_filters(mqtt: MqttConfig, filters: list[str]) -> str:
    advice = "the embedded broker allows no space in a topic" if mqtt.embedded else "check its access rules and quotas"
    return f"the broker refused the subscription to {', '.join(filters)}; {advice}"


def explain_lowered_filters(filters: list[str]) -> str:
    return (
        f"the broker grants only QoS 0 for {', '.join(filters)}, so telemetry can be lost unnoticed; "
        "allow QoS 1 there, or set [mqtt] qos = 0"
    )


def _broker(mqtt: MqttConfig) -> str:
    return f"the broker at {mqtt.host}:{mqtt.port}"


def _advice(reason: ReasonCode) -> str:
    return _ADVICE.get(reason.value, "the broker's log may say more")
