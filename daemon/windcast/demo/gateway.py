"""Plays the simulated farm's gateway: telemetry, weather and plans go to the broker as from a real one."""

import itertools
import sys
import time
from collections.abc import Iterator

from windcast.config import Config
from windcast.core.records import Reading, WeatherPoint
from windcast.core.topics import Topics
from windcast.demo.incidents import INCIDENTS, planned_outages
from windcast.mqtt.client import make_client
from windcast.mqtt.payloads import ONLINE
from windcast.mqtt.schedule_payloads import encode_plan
from windcast.replay.messages import ReplayMessage, replay_messages
from windcast.simulation import DEFAULT_START, simulate

HEAD_START_STEPS = 1008
"""Sent as fast as the daemon takes them, so that there is soon a trained model to look at."""
SECONDS_PER_STEP = 1.0
READING_EVERY = 150
"""Simulated seconds: four readings a step."""
LEAD_STEPS = 30
SEED = 2
"""Its wind is lively when the head start ends: a calm would leave nothing to watch."""


class SimulatedGateway:
    def __init__(self, config: Config) -> None:
        self._step = config.farm.step_seconds
        self._status = status = Topics(config.mqtt.prefix, config.farm.name).status
        self._steps = (group for _, group in itertools.groupby(_messages(config), lambda message: message.step))
        self._sent = 0
        self._due = self._ask_at = 0.0
        self._daemon_online = False
        self._client = make_client(config.mqtt)
        self._client.on_connect = lambda client, *_: client.subscribe(status, qos=1)
        self._client.on_message = lambda _, __, message: setattr(self, "_daemon_online", message.payload == ONLINE)
        self._client.loop_start()

    @property
    def catching_up(self) -> bool:
        return self._sent < HEAD_START_STEPS

    def send_due(self, origin: int | None) -> None:
        """Send the steps whose time has come, staying close to the `origin` of the daemon's latest forecast."""
        if self._client.is_connected() and not self._daemon_online and time.monotonic() >= self._ask_at:
            # The embedded broker may miss a retained message that is published during a subscription.
            self._client.subscribe(self._status, qos=1)
            self._ask_at = time.monotonic() + 1
        done = 0 if origin is None else (origin - DEFAULT_START) // self._step
        while self._daemon_online and self._sent < done + LEAD_STEPS and time.monotonic() >= self._due:
            for message in next(self._steps):
                self._client.publish(message.topic, message.payload, qos=1)
            self._sent += 1
            self._due = 0.0 if self.catching_up else time.monotonic() + SECONDS_PER_STEP

    def close(self) -> None:
        self._client.disconnect()
        self._client.loop_stop()


def _messages(config: Config) -> Iterator[ReplayMessage]:
    # The simulated weather reaches past the last horizon, and here it has to reach past the schedule.
    far = config.model_copy(update={"farm": config.farm.model_copy(update={"horizons": (config.reach_steps,)})})
    one, other = itertools.tee(simulate(far, steps=sys.maxsize, seed=SEED, every=READING_EVERY, incidents=INCIDENTS))
    readings = (record for record in one if isinstance(record, Reading))
    topics, plans = Topics(config.mqtt.prefix, config.farm.name), planned_outages()
    plan = next(plans)
    for message in replay_messages(config, readings, (record for record in other if isinstance(record, WeatherPoint))):
        if message.step >= plan.issued:
            yield message._replace(topic=topics.plan(plan.site), payload=encode_plan(plan))
            plan = next(plans)
        yield message
