"""Finding the terms on which a broker will have the daemon."""

import math
import time

from windcast.config.mqtt import MqttConfig
from windcast.core.errors import WindcastError
from windcast.core.topics import Topics
from windcast.mqtt.connection import Connection
from windcast.mqtt.terms import NEVER_EXPIRES, BrokerTerms
from windcast.mqtt.visit import RefusedVisitError, Visit

# A connection that has lasted this long did not end because of the broker's terms.
_SETTLED_SECONDS = 60.0


class Negotiator:
    """Learns from how each of the daemon's connections ends. It gives up only what the broker itself has named."""

    def __init__(self, mqtt: MqttConfig, topics: Topics) -> None:
        self._mqtt, self._topics = mqtt, topics
        self._terms = BrokerTerms.wanted(mqtt)
        self._hung_up = False
        self._asked_at = -math.inf

    def next_terms(self) -> BrokerTerms:
        """May take as long as a connection does."""
        if self._hung_up and time.monotonic() - self._asked_at > _SETTLED_SECONDS:
            self._asked_at = time.monotonic()
            self._terms = announced_terms(self._mqtt, self._topics) or self._terms
        self._hung_up = False
        return self._terms

    def learn(self, ended: Connection) -> bool:
        """True if the connection was refused for something that the next one will do without."""
        if ended.age > _SETTLED_SECONDS:
            self._terms = BrokerTerms.wanted(self._mqtt)  # The broker may come back with other settings.
        suspect = (not ended.accepted or ended.outbox.largest_in_flight > 0) and not ended.stalled
        self._hung_up = suspect and ended.reason is None and self._mqtt.protocol != "5" and not self._mqtt.embedded
        before = self._terms
        if not ended.accepted:
            self._terms = before.after(ended.reason)
        return self._terms != before


def spare_topic(topics: Topics) -> str:
    """Where the daemon's user may write, and where no forecast or status is ever read."""
    return f"{topics.root}/forecast/windcast-check"


def agree_terms(mqtt: MqttConfig, topics: Topics, terms: BrokerTerms) -> BrokerTerms:
    """Connect as the daemon does, giving up each of `terms` that the broker names as its reason to refuse."""
    while True:
        try:
            with Visit(mqtt, terms, spare_topic(topics)) as visit:
                return visit.terms
        except RefusedVisitError as refusal:
            if terms.after(refusal.reason) == terms:
                raise
            terms = terms.after(refusal.reason)


def announced_terms(mqtt: MqttConfig, topics: Topics) -> BrokerTerms | None:
    """Ask in MQTT 5, in which a broker says what it would only hang up for in 3.1.1. None if it does not speak that."""
    try:
        terms = agree_terms(mqtt.model_copy(update={"protocol": "5"}), topics, BrokerTerms.wanted(mqtt))
    except WindcastError:
        return None
    # A session of the older protocol may well be kept for another time.
    return terms if mqtt.protocol == "5" else terms._replace(session_seconds=NEVER_EXPIRES)
