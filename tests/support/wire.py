"""A link whose broker answers at once, for as long as the test lets it."""

import json

from windcast.mqtt.connection import Inbox
from windcast.mqtt.outbox import Receipt


class Wire:
    subscriptions, room, problem, sessions_lost = (), 1000, None, 0

    def __init__(self):
        self.inbox, self.online, self.connects = Inbox(), 1, 1
        self.sent, self.is_dead, self._receipts = [], False, []

    def reconnect(self):
        self.online = self.connects = self.connects + 1
        self.is_dead = False

    def payloads(self, part):
        return [json.loads(one.payload) for one in self.sent if part in one.topic and one.payload]

    def send(self, online, messages):
        if not self.is_dead:
            self.sent += messages
            self._receipts += [Receipt(one.token, True) for one in messages if one.token]

    def take_receipts(self):
        receipts, self._receipts = self._receipts, []
        return receipts

    def troubles(self):
        return []

    def remember(self, subscriptions):
        pass

    def acknowledge(self, messages):
        pass
