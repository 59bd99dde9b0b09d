"""The daemon's session at the broker, which outlives connections and runs."""

import logging
from collections.abc import Sequence

from windcast.config import Config
from windcast.core.topics import Topics
from windcast.mqtt.connection import Connection
from windcast.mqtt.subscriptions import Filters

log = logging.getLogger(__name__)

_MAX_HANG_UPS = 3


def filters_for(config: Config, required: Sequence[str], optional: Sequence[str]) -> Filters:
    topics = Topics(config.mqtt.prefix, config.farm.name)
    if config.mqtt.embedded:
        # It keeps order only within a subscription, and weather must not fall behind the telemetry that needs it.
        return Filters([f"{topics.root}/#", *(topic for topic in required if not topic.startswith(f"{topics.root}/"))])
    named = [*map(topics.plan, (*config.sum_names, *config.site_names)), *map(topics.weather, config.site_names)]
    return Filters(required, optional, [topic for topic in named if config.mqtt.retain and topic not in required])


class BrokerSession:
    def __init__(self, filters: Filters) -> None:
        self.filters = filters
        self.subscriptions = [*filters.required, *filters.optional]
        self.connects = 0
        self.losses = 0
        self._hang_ups = 0
        self._remembered = False
        self._earlier: Sequence[str] = ()
        """What the last run had subscribed to, until that has been dealt with."""
        self._first_was_resumed = False

    def remember(self, earlier: Sequence[str], connection: Connection | None) -> None:
        if not self._remembered:
            self._remembered, self._earlier = True, earlier
            self._settle_with_last_run(connection)

    def join(self, connection: Connection) -> None:
        """For a connection that the broker has just accepted."""
        if not self.connects:
            self._first_was_resumed = connection.resumed
            for remark in connection.outbox.terms.remarks():
                log.info("%s", remark)
        elif not connection.resumed:
            self._lose()
        self.connects += 1
        self._settle_with_last_run(connection)

    def leave(self, connection: Connection) -> None:
        """The filters that only some brokers need must not keep the daemon from any other."""
        self._hang_ups = self._hang_ups + 1 if connection.subscriptions.awaits_only_extras else 0
        if self._hang_ups == _MAX_HANG_UPS:
            extras = [*self.filters.optional, *self.filters.retained]
            log.warning("the broker hangs up on subscriptions such as %s, so the daemon does without them", extras[0])
            self.filters = Filters(self.filters.required)

    def _settle_with_last_run(self, connection: Connection | None) -> None:
        """Runs when both the broker and the journal have spoken, in whichever order they do."""
        if not self._earlier or connection is None or not connection.accepted:
            return
        if not self._first_was_resumed:
            self._lose()
        # The session would go on bringing the topics of inputs that were removed.
        connection.subscriptions.remove([topic for topic in self._earlier if topic not in self.subscriptions])
        self._earlier = ()

    def _lose(self) -> None:
        self.losses += 1
        log.warning("the broker has lost the session, and with it whatever was sent meanwhile")
