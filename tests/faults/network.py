"""A simulated broker, and the daemon's link to it. The tests against Mosquitto keep these two honest."""

from itertools import count
from typing import NamedTuple

from windcast.mqtt.connection import Inbox, Message
from windcast.mqtt.outbox import Receipt

STALL_SECONDS, KEEPALIVE_SECONDS, RECONNECT_SECONDS = 6, 45, 3


class Input(NamedTuple):
    """`fact` is what the daemon must not lose once it has acknowledged the message."""

    topic: str
    payload: bytes
    fact: tuple


class Broker:
    def __init__(self, on_output, on_acknowledged):
        self.is_up, self.has_session, self.generation = True, True, 0
        self.retained, self.retained_inputs = {}, {}
        self.queue = {}
        """The daemon's unacknowledged messages, by id."""
        self.lost = []
        """Those that went with a session."""
        self.on_output, self.on_acknowledged, self._ids = on_output, on_acknowledged, count(1)

    def take_input(self, message, retain):
        if retain:
            self.retained_inputs[message.topic] = message
        if self.has_session:
            self.queue[next(self._ids)] = message, False

    def take_output(self, topic, payload, retain):
        self.on_output(topic, payload)
        if retain:
            self.retained[topic] = payload

    def subscribe(self):
        """Returns whether the session was there."""
        resumed, self.has_session = self.has_session, True
        self.queue = {number: entry for number, entry in self.queue.items() if not entry[1]}
        self.queue |= {next(self._ids): (message, True) for message in self.retained_inputs.values()}
        return resumed

    def acknowledge(self, number):
        if entry := self.queue.pop(number, None):
            self.on_acknowledged(*entry)

    def crash(self, *, loses_retained, loses_session):
        self.is_up, self.generation = False, self.generation + 1
        if loses_retained or loses_session:
            self.retained = {}
        if loses_session:
            self.lost += [message for message, retained in self.queue.values() if not retained]
            self.has_session, self.queue, self.retained_inputs = False, {}, {}


class Link:
    """Has the calls of the real one. What is written reaches the other side at the next poll, unless it vanishes."""

    subscriptions, room = ("windcast/#",), 1000

    def __init__(self, world):
        self.inbox, self.online, self.connects, self.sessions_lost = Inbox(), None, 0, 0
        self._world, self._broker = world, world.broker
        self._receipts, self._connect_at, self._is_closed = [], world.time, False
        self._drop()

    @property
    def problem(self):
        return None if self.online else "cannot reach the broker"

    @property
    def is_sound(self):
        return self.online is not None and not self._world.link_fault and self._give_up_at is None

    def troubles(self):
        return [] if self.online else [("broker", None, self.problem)]

    def remember(self, subscriptions):
        pass

    def close(self, patience):
        self._is_closed = True
        self._drop()

    def send(self, online, messages):
        if online == self.online:
            self._outgoing += messages

    def acknowledge(self, messages):
        self._acknowledgements += [message.id for message in messages if message.connection == self.online]

    def take_receipts(self):
        receipts, self._receipts = self._receipts, []
        return receipts

    def poll(self, timeout):
        is_busy = self._outgoing or self._answers or self._acknowledgements or not timeout
        self._world.pass_time(0.05 if is_busy else None)

    def exchange(self):
        world, broker = self._world, self._broker
        if self.online and (broker.generation != self._generation or world.time >= (self._give_up_at or 1e99)):
            self._drop()
            self._connect_at = world.time + RECONNECT_SECONDS
        if not self.online and not self._connects():
            return
        if world.link_fault:
            # Lost bytes end the connection, sooner if an answer is awaited.
            patience = STALL_SECONDS if self._outgoing or self._answers else KEEPALIVE_SECONDS
            self._give_up_at = min(self._give_up_at or 1e99, world.time + patience)
        answers, outgoing, acknowledgements = self._answers, self._outgoing, self._acknowledgements
        self._answers, self._outgoing, self._acknowledgements = [], [], []
        if self.is_sound or world.link_fault == "answers":
            for number in acknowledgements:
                broker.acknowledge(number)
            for message in outgoing:
                broker.take_output(*message[:3])
                self._answers += [Receipt(message.token, True)] * (message.token is not None)
        if not self.is_sound:
            self._give_up_at = min(self._give_up_at, world.time + (STALL_SECONDS if world.link_fault else 0.1))
            return
        self._receipts += answers
        for number, (message, retained) in broker.queue.items():
            if number not in self._delivered:
                self._delivered.add(number)
                self.inbox.add(Message(*message[:2], world.clock().wall, retained, number, 1, self.online))

    def _connects(self):
        world = self._world
        if self._is_closed or world.time < self._connect_at or world.link_fault or not self._broker.is_up:
            return False
        self.sessions_lost += not self._broker.subscribe()
        self.online = self.connects = self.connects + 1
        self._generation = self._broker.generation
        return True

    def _drop(self):
        self.online, self._give_up_at, self._generation = None, None, None
        self._outgoing, self._answers, self._acknowledgements, self._delivered = [], [], [], set()
