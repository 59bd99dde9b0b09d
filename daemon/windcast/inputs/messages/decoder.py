"""Send each message to the readers for its topic."""

import logging
import math
from collections.abc import Collection
from itertools import chain, islice
from zoneinfo import ZoneInfo

from pydantic import TypeAdapter

from windcast.config import Config
from windcast.config.patterns import TopicPattern, covers
from windcast.core.topics import Topics
from windcast.inputs.messages import native
from windcast.inputs.messages.decoded import Decoded, RefusedError, quoted
from windcast.inputs.messages.gateway import Gateway
from windcast.inputs.messages.plans import read_plan
from windcast.inputs.messages.samples import InputMessage
from windcast.inputs.messages.sparkplug.consumer import Consumer
from windcast.inputs.messages.sparkplug.nodes import Nodes
from windcast.inputs.messages.stamps import Arrival
from windcast.inputs.messages.streams import Streams
from windcast.inputs.messages.values import check_size

_log = logging.getLogger(__name__)
_State = TypeAdapter(dict[str, Nodes | Streams])
MAX_TOPIC_LENGTH = 1000
MAX_TROUBLES = 20


class Decoder:
    def __init__(self, config: Config) -> None:
        topics = Topics(config.mqtt.prefix, config.farm.name)
        self._zone = ZoneInfo(config.farm.timezone)
        self._telemetry = {topics.telemetry(site): site for site in config.site_names}
        self._weather = {topics.weather(site): site for site in (None, *config.site_names)}
        self._config = config
        self._plans = {topics.plan(site): site for site in (None, *config.sum_names, *config.site_names)}
        self._site_folders = (f"{topics.root}/telemetry", topics.weather(None), topics.plan(None))
        self._root = f"{topics.root}/"
        self._inputs = [
            (TopicPattern(source.topic), (Consumer if source.format == "sparkplug" else Gateway)(source, config))
            for source in config.inputs
        ]
        # Named by topic, so that a state survives the adding and reordering of other inputs.
        self._consumers: dict[str, Consumer] = {}
        self._gateways: dict[str, Gateway] = {}
        for pattern, reader in self._inputs:
            if isinstance(reader, Consumer):
                self._consumers[_free_name(pattern.filter, self._consumers)] = reader
            else:
                self._gateways[_free_name(f"streams of {pattern.filter}", self._gateways)] = reader
        self._logged_a_fault = False
        own = [*(f"{folder}/+" for folder in self._site_folders), topics.weather(None), topics.plan(None)]
        self.subscriptions = _widest([*own, *(pattern.filter for pattern, _ in self._inputs)])
        self._revision = 0

    @property
    def revision(self) -> int:
        """Moves whenever `get_state` may have changed."""
        return self._revision + sum(gateway.revision for gateway in self._gateways.values())

    def decode(self, topic: str, payload: bytes, received: float, retained: bool) -> Decoded:
        """Never raises: what cannot be used is in the result's `rejections`."""
        out = Decoded()
        arrival = Arrival(received, retained, self._zone)
        try:
            check_size(payload)
            if topic in self._telemetry:
                native.read_telemetry(self._telemetry[topic], payload, arrival, out)
            elif topic in self._weather:
                native.read_weather(self._weather[topic], payload, arrival, out)
            elif topic in self._plans:
                if payload:  # An empty message only takes a retained one off the broker.
                    out.plan = read_plan(self._config, self._plans[topic], payload, arrival)
            elif (parts := topic.rpartition("/"))[0] in self._site_folders:
                out.reject("unknown_site", f"{quoted(parts[2])} is not in [[sites]]")
            else:
                self._read_inputs(topic, payload, arrival, out)
        except RefusedError as refusal:
            out.reject(refusal.reason, refusal.detail)
        except Exception as error:
            self._own_fault(error, topic, out)
        if not any(consumer.unsettled for consumer in self._consumers.values()):
            return out
        # What has waited is older than this message. A node's own messages do not hurry its others.
        stamps = () if topic.startswith("spBv1.0/") else (reading.time for reading in out.readings)
        waited = self.tick(received, max(stamps, default=-math.inf))
        out.readings[:0], out.rejections[:0], out.replies[:0] = waited.readings, waited.rejections, waited.replies
        return out

    def tick(self, now: float, newest_stamp: float = -math.inf) -> Decoded:
        """Call it about once a second: it reads the Sparkplug messages that have waited for others in vain."""
        out = Decoded()
        for consumer in self._consumers.values():
            try:
                self._revision += consumer.tick(now, newest_stamp, out)
            except Exception as error:
                self._own_fault(error, "spBv1.0", out)
        return out

    def lose_session(self, now: float) -> Decoded:
        """The broker has lost messages, and perhaps deaths: Sparkplug's values end until their nodes are heard."""
        out = Decoded()
        for consumer in self._consumers.values():
            consumer.doubt_all(now, out)
            self._revision += 1
        return out

    def _own_fault(self, error: Exception, topic: str, out: Decoded) -> None:
        """Not raised, as the broker would deliver the message again after every crash."""
        out.reject("internal_error", repr(error))
        if not self._logged_a_fault:
            _log.exception("A message on %s could not be decoded, which is a fault in windcast", quoted(topic))
            self._logged_a_fault = True

    def _read_inputs(self, topic: str, payload: bytes, arrival: Arrival, out: Decoded) -> None:
        if len(topic) > MAX_TOPIC_LENGTH:
            raise RefusedError("too_large", f"the topic is over the limit of {MAX_TOPIC_LENGTH:,} characters")
        matches = [(reader, found) for pattern, reader in self._inputs if (found := pattern.match(topic)) is not None]
        if not matches:
            raise RefusedError("unknown_topic", "no input reads this topic")
        if topic.startswith(self._root):
            out.note("the daemon's own output is never read as input")
            return
        known = False
        for reader, captures in matches:
            self._revision += isinstance(reader, Consumer)
            try:
                known |= reader.read(InputMessage(topic, captures, payload, arrival), out)
            except RefusedError as refusal:
                out.reject(refusal.reason, refusal.detail)
        if not known and not out.rejections:
            out.reject("no_signal", "; ".join(out.notes[:5]))

    def troubles(self) -> list[tuple[str, str | None, str]]:
        """What is wrong with the gateways right now: kind, site and what to do."""
        texts = chain.from_iterable(consumer.troubles() for consumer in self._consumers.values())
        return [("gateway", None, text) for text in islice(texts, MAX_TROUBLES)]

    def get_state(self) -> str:
        """What Sparkplug edge nodes have said in their births, and which streams hold which values, as JSON."""
        state: dict[str, Nodes | Streams] = {name: consumer.nodes for name, consumer in self._consumers.items()}
        state |= {name: gateway.streams for name, gateway in self._gateways.items() if gateway.streams.tags}
        return _State.dump_json(state).decode()

    def set_state(self, state: str) -> None:
        """Restore what `get_state` gave, also under a changed config. Raises ValueError if it is damaged."""
        for name, stored in _State.validate_json(state).items():
            if isinstance(stored, Nodes) and name in self._consumers:
                self._consumers[name].restore(stored)
            elif isinstance(stored, Streams) and name in self._gateways:
                self._gateways[name].streams = stored


def _free_name(stem: str, taken: Collection[str]) -> str:
    return f"{stem} {sum(name.startswith(f'{stem} ') for name in taken)}"


def _widest(filters: list[str]) -> list[str]:
    """A broker may send a message once for each filter that matches it."""
    distinct = list(dict.fromkeys(filters))
    return [each for each in distinct if not any(other != each and covers(other, each) for other in distinct)]
