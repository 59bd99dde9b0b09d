"""Tests of the broker, each with what to fix. They run under an id of their own, and tell subscribers nothing new."""

from collections.abc import Iterator
from contextlib import ExitStack
from typing import Literal

from windcast.config import Config
from windcast.core.errors import WindcastError
from windcast.core.topics import Topics
from windcast.inputs.messages import Decoder
from windcast.mqtt.explain import explain_lowered_filters, explain_refused_filters
from windcast.mqtt.negotiation import agree_terms, announced_terms, spare_topic
from windcast.mqtt.terms import BrokerTerms, packet_bytes, too_large
from windcast.mqtt.visit import RefusedVisitError, Visit
from windcast.service.checks import Finding

_ECHO_SECONDS = 2.0
_RETAINED_SECONDS = 0.5
_NOT_AUTHORIZED = 0x87


def check_broker(config: Config) -> Iterator[Finding]:
    mqtt, topics = config.mqtt, Topics(config.mqtt.prefix, config.farm.name)
    announced = None if mqtt.embedded or mqtt.protocol == "5" else announced_terms(mqtt, topics)
    try:
        terms = agree_terms(mqtt, topics, announced or BrokerTerms.wanted(mqtt))
    except RefusedVisitError:
        if not _admits_without_will(config):
            raise
        advice = f"let this user write and retain {topics.status} and {topics.root}/forecast/#"
        yield Finding("FAIL", f"the broker refuses the last will; {advice}, or set [mqtt] retain = false or qos = 0")
        return
    security = ("with TLS" if mqtt.tls_verify else "with unverified TLS") if mqtt.uses_tls else "without TLS"
    user = "anonymously" if mqtt.username is None else f"as {mqtt.username}"
    way = ", through a WebSocket" if mqtt.websocket_path else ""
    yield Finding("ok", f"connected to {mqtt.host}:{mqtt.port} in MQTT {mqtt.protocol}, {user}, {security}{way}")
    yield from (Finding("FAIL", text) for text in terms.shortfalls(mqtt))
    yield from (Finding("note", text) for text in terms.remarks())
    if (size := forecast_bytes(config)) > terms.packet_bytes:
        yield Finding("FAIL", too_large("a forecast has up to about", size, terms.packet_bytes))
    with Visit(mqtt, terms) as visit:
        granted = {topic: visit.granted_qos(topic) for topic in Decoder(config).subscriptions}
    if refused := [topic for topic, qos in granted.items() if qos is None]:
        yield Finding("FAIL", explain_refused_filters(mqtt, refused))
        return
    yield Finding("ok", f"subscribed to {', '.join(granted)}")
    if terms.qos and (lowered := [topic for topic, qos in granted.items() if not qos]):
        yield Finding("FAIL", explain_lowered_filters(lowered))
    if not mqtt.embedded:  # It has no access rules.
        yield from _RightsCheck(config, terms, speaks_five=mqtt.protocol == "5" or announced is not None).findings()


def forecast_bytes(config: Config) -> int:
    """About the size of a forecast's packet, from the lengths of its keys and of numbers with seven digits."""
    farm, longest = config.farm, max(config.site_names, key=len)
    per_horizon = 143 + 15 * len(farm.quantiles) + 23 * (len(farm.quantiles) // 2)
    payload = 355 + len(farm.name) + len(longest) + len(farm.horizons) * per_horizon
    return packet_bytes(Topics(config.mqtt.prefix, farm.name).forecast(longest, "possible_power"), payload)


def _admits_without_will(config: Config) -> bool:
    try:
        with Visit(config.mqtt):
            return True
    except WindcastError:
        return False


class _RightsCheck:
    """Mosquitto accepts any subscription and applies its rules in silence, so rights are tested by sending.

    The tests share a connection until the broker hangs up, as some do on whatever they deny. Hosted brokers allow few
    connections, and RabbitMQ refuses a message while it removes a subscriber to it that has just left.
    """

    def __init__(self, config: Config, terms: BrokerTerms, *, speaks_five: bool) -> None:
        self._topics, self._terms = Topics(config.mqtt.prefix, config.farm.name), terms
        self._mqtt = config.mqtt.model_copy(update={"protocol": "5"}) if speaks_five else config.mqtt
        self._size = forecast_bytes(config)
        self._dotted = [name for name in (config.mqtt.prefix, config.farm.name, *config.site_names) if "." in name]
        self._told = speaks_five and terms.qos > 0
        """Whether the broker says so when it refuses a message."""
        self._visits = ExitStack()
        self._visit: Visit | None = None
        self._subscribed: set[str] = set()

    def findings(self) -> Iterator[Finding]:
        with self._visits:
            yield from self._findings()

    def _findings(self) -> Iterator[Finding]:
        topics, root = self._topics, self._topics.root
        # Any status but the present one would be false, and an empty one might break a subscriber.
        if status := self._retained(topics.status):
            yield self._may_write(topics.status, status, f"it and {root}/forecast/#", "FAIL")
        else:
            yield self._may_write(spare_topic(topics), b"", f"it, all of {root}/forecast/# and {topics.status}", "FAIL")
        yield self._may_write(topics.problems, self._retained(topics.problems), "it", "note")
        spare = f"{root}/schedule/windcast-check"
        yield (schedules := self._may_write(spare, b"", f"{root}/schedule/#, for schedules,", "note"))
        # A limit on payloads, such as Mosquitto's message_size_limit, is not announced.
        if schedules.verdict == "ok" and self._size <= self._terms.packet_bytes:
            blank = b" " * (self._size - packet_bytes(spare, 0) - 2)
            if not self._gets_through(spare, blank)[0]:
                advice = "cut [farm] horizons or quantiles, or raise the broker's limit on a message's size"
                yield Finding(
                    "FAIL", f"the broker drops a message of a forecast's size, {self._size:,} bytes; {advice}"
                )
        yield self._may_read()
        if self._dotted and schedules.verdict == "ok":
            yield from self._splits_at_dots(f"{root}/schedule/windcast.check")
        if status:
            yield from self._retains_for_wildcards()

    def _splits_at_dots(self, topic: str) -> Iterator[Finding]:
        if self._round_trip(topic, b"")[1] and all(each.topic != topic for each in self._connected().messages):
            name = self._dotted[0]
            yield Finding(
                "note",
                f"the broker takes a dot for a slash. The daemon allows for that, but other subscribers get {name} as "
                f"{name.replace('.', '/')}, so they need # where they would have + for it",
            )

    def _retains_for_wildcards(self) -> Iterator[Finding]:
        """The status is known to be retained and readable."""
        visit = self._connected()
        visit.messages.clear()
        if visit.subscribe([f"{self._topics.root}/+"]):
            return
        if not visit.wait(lambda: any(message.retain for message in visit.messages), _ECHO_SECONDS) and visit.connected:
            yield Finding(
                "note",
                "the broker gives no retained message to a filter with + or #. A new subscriber gets the latest "
                "forecast or schedule only by its full topic, and the daemon gets no gateway's retained values",
            )

    def _may_write(self, topic: str, payload: bytes, wanted: str, if_denied: Literal["FAIL", "note"]) -> Finding:
        through, taken = self._gets_through(topic, payload)
        if through:
            return Finding("ok", f"may publish on {topic.replace('/windcast-check', '/#')}")
        advice = f"let this user write {wanted} in the access rules"
        return Finding("note" if taken else if_denied, f"a message on {topic} did not get through; {advice}")

    def _gets_through(self, topic: str, payload: bytes) -> tuple[bool, bool]:
        """Whether a message is known to have got through, and whether it may have."""
        taken, echoed = self._round_trip(topic, payload)
        return echoed or (taken and self._told), taken

    def _may_read(self) -> Finding:
        taken, echoed = self._round_trip(self._topics.probe, b"")
        telemetry = f"{self._topics.root}/telemetry/#"
        others = f"{self._topics.root}/weather/# and {self._topics.root}/plan/#"
        if echoed:
            return Finding("ok", f"may read {telemetry}")
        if taken and self._told:
            advice = f"let this user read it, {others} in the access rules"
            return Finding("FAIL", f"the subscription to {telemetry} brings nothing; {advice}")
        return Finding(
            "note", f"this user cannot send itself telemetry; --listen shows whether it may read {telemetry}, {others}"
        )

    def _connected(self) -> Visit:
        if self._visit is None or not self._visit.connected:
            self._visit = self._visits.enter_context(Visit(self._mqtt, self._terms))
            self._subscribed.clear()
        return self._visit

    def _subscribed_to(self, topic: str) -> Visit:
        """If the broker hangs up on the subscription, the visit is a new one without it."""
        visit = self._connected()
        visit.messages.clear()
        if topic not in self._subscribed:
            self._subscribed.add(topic)
            visit.subscribe([topic])
        return self._connected()

    def _retained(self, topic: str) -> bytes:
        visit = self._subscribed_to(topic)
        payloads = visit.wait(lambda: _payloads(visit, topic), _RETAINED_SECONDS) and _payloads(visit, topic)
        return payloads[-1] if payloads else b""

    def _round_trip(self, topic: str, payload: bytes) -> tuple[bool, bool]:
        """Whether the broker took the message, and whether it came back."""
        visit = self._subscribed_to(topic)
        answer = visit.publish(topic, payload)
        if answer is not None and answer.is_failure and answer.value != _NOT_AUTHORIZED:
            visit.wait(lambda: False, _RETAINED_SECONDS)  # Another run of `check` may just have left.
            answer = visit.publish(topic, payload)
        if answer is None or answer.is_failure:
            return False, False
        return True, visit.wait(lambda: payload in _payloads(visit, topic, retained=False), _ECHO_SECONDS)


def _payloads(visit: Visit, topic: str, *, retained: bool = True) -> list[bytes]:
    """What has come on a topic, with or without the retained message."""
    spellings = topic, topic.replace(".", "/")
    return [bytes(each.payload) for each in visit.messages if each.topic in spellings and (retained or not each.retain)]
