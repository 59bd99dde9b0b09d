"""Why the link to the broker is not sound, said once."""

import logging

from windcast.config.mqtt import MqttConfig
from windcast.mqtt.connection import Connection
from windcast.mqtt.explain import DROPPED, explain_loss, explain_lowered_filters, explain_refused_filters, explain_stall

log = logging.getLogger(__name__)

BRIEF_SECONDS = 10.0
_FLAPS = 4
_CONNECTING = "connecting to the broker"


class LinkHealth:
    """After several brief connections in a row, the link is not called sound until one has lasted."""

    def __init__(self, mqtt: MqttConfig) -> None:
        self.problem: str | None = _CONNECTING
        self.closing = False
        self._mqtt = mqtt
        self._brief = 0
        self._has_dropped = False
        self._logged: list[str] = []

    @property
    def flapping(self) -> bool:
        return self._brief >= _FLAPS

    def troubles(self, connection: Connection | None) -> list[str]:
        """What is wrong right now. Each is logged when it is first seen."""
        problems = [self.problem] if self.problem and self.problem != _CONNECTING else []
        if connection is None or not connection.subscribed:
            return problems
        outbox = connection.outbox
        limits = outbox.terms.shortfalls(self._mqtt) + outbox.troubles()
        if lowered := [
            topic for topic, grant in connection.subscriptions.granted.items() if grant.value < outbox.terms.qos
        ]:
            limits.append(explain_lowered_filters(lowered))
        if outbox.lost and not self._has_dropped:
            self._has_dropped = True
            log.warning("%s", DROPPED)
        for text in limits:
            if text not in self._logged:
                log.error("%s", text)
        self._logged = limits
        return problems + limits

    def complain(self, problem: str) -> None:
        if problem != self.problem and not self.closing:
            log.warning("%s", problem)
        self.problem = problem

    def note_subscribed(self, connection: Connection) -> None:
        if self.flapping:
            if connection.age <= BRIEF_SECONDS:
                return
            self._brief = 0
        if refused := connection.subscriptions.refused:
            self.complain(explain_refused_filters(self._mqtt, refused))
        elif self.problem:
            self.problem = None
            granted = ", ".join(connection.subscriptions.granted)
            log.info("subscribed at %s:%d to %s", self._mqtt.host, self._mqtt.port, granted)

    def note_lost(self, connection: Connection) -> None:
        # Sizes and reasons may vary from one loss to the next, and it is still one problem.
        if connection.stalled and not self.flapping:
            self.complain(explain_stall(self._mqtt))
        elif not self.flapping:
            sending = connection.outbox.largest_in_flight
            self.complain(explain_loss(self._mqtt, connection.reason, connection.remark, sending))
        self._brief = self._brief + 1 if connection.age < BRIEF_SECONDS else 0
