"""The messages that were sent and await the broker's answer, and how to tell that none will come.

A throttling broker drops messages without a word, and a dead link looks the same. A slow link must not be taken for
either. As in TCP's tail loss probe, time alone proves nothing: a message is lost once a later one
has been answered. If the answers stop, one message is repeated to draw an answer. If none comes, the link is dead.
"""

import math
from typing import Generic, NamedTuple, TypeVar

MIN_PATIENCE, MAX_PATIENCE = 3.0, 60.0
# paho holds each unanswered message and its packet id for as long as the connection lasts.
_MAX_WRITTEN_OFF = 5000

_Item = TypeVar("_Item")


class Patience:
    """How many seconds an answer may take. It outlives connections, so that it can grow to fit a slow link."""

    def __init__(self, least: float = MIN_PATIENCE) -> None:
        self.seconds = self._least = least

    def note_answer(self, waited: float) -> None:
        self.seconds = min(MAX_PATIENCE, max(self._least, 2 * waited, 0.8 * self.seconds))

    def note_silence(self) -> None:
        self.seconds = min(MAX_PATIENCE, 2 * self.seconds)


class _Sent(NamedTuple, Generic[_Item]):
    item: _Item
    number: int
    time: float


class Flight(Generic[_Item]):
    def __init__(self, patience: Patience) -> None:
        self._patience = patience
        self._waiting: dict[int, _Sent[_Item]] = {}
        """By packet id, oldest first."""
        self._written_off: dict[int, _Sent[_Item]] = {}
        self._count = self._newest_answered = 0
        self._quiet_since = self._probed = math.inf

    def __len__(self) -> int:
        return len(self._waiting)

    def items(self) -> list[_Item]:
        return [sent.item for sent in self._waiting.values()]

    def add(self, packet_id: int, item: _Item, now: float) -> None:
        if not self._waiting:
            self._quiet_since = now
        self._count += 1
        self._waiting[packet_id] = _Sent(item, self._count, now)

    def answer(self, packet_id: int, now: float) -> _Item | None:
        sent = self._waiting.pop(packet_id, None) or self._written_off.pop(packet_id, None)
        if sent is None:
            return None
        self._patience.note_answer(now - max(sent.time, self._quiet_since))
        self._newest_answered = max(self._newest_answered, sent.number)
        self._quiet_since, self._probed = now, math.inf
        return sent.item

    def take_lost(self, now: float) -> list[_Item]:
        """Those that were passed over. They get some time too, as not every broker answers in order."""
        lost = []
        for packet_id, sent in self._waiting.items():
            if sent.number > self._newest_answered or now - sent.time < MIN_PATIENCE:
                break
            lost.append(packet_id)
        self._written_off |= {packet_id: self._waiting.pop(packet_id) for packet_id in lost}
        return [self._written_off[packet_id].item for packet_id in lost]

    def wants_probe(self, now: float) -> bool:
        """True once for each silence."""
        if not self._waiting or self._probed < math.inf or now - self._quiet_since < self._patience.seconds:
            return False
        self._probed = now
        return True

    def is_dead(self, now: float) -> bool:
        return now - self._probed >= self._patience.seconds or len(self._written_off) > _MAX_WRITTEN_OFF
