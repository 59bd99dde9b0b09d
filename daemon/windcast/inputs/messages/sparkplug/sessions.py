"""An edge node's sessions: what each of its messages, once in order, says about which values are alive.

A death ends the values until the next birth, but the late will of an earlier connection is ignored. A birth with a new
bdSeq and no death ends them from the node's last message on. A death with an unknown bdSeq, or the loss of the daemon's
session at the broker, puts the node in doubt: its values are missing, and are restored with no gap if its next message
continues its seq. A gap in the seq is counted, and the values stand.
"""

from windcast.config import Config
from windcast.inputs.messages.decoded import Decoded, quoted
from windcast.inputs.messages.sparkplug import order
from windcast.inputs.messages.sparkplug.devices import TICK, DeviceReader, NodeMessage
from windcast.inputs.messages.sparkplug.nodes import Device, EdgeNode, Envelope

# A broker sends the will of a broken connection within one and a half keepalives, so soon after the next birth.
LATE_WILL_SECONDS = 600.0
# Messages overtake each other by moments. A larger difference is that of a clock that was set back.
_OVERTAKING_SECONDS = 10.0


class NodeReader:
    def __init__(self, config: Config, devices: DeviceReader) -> None:
        self._devices = devices
        self._step = config.farm.step
        self._wall_clock = config.farm.clock == "wall"

    def read(self, node: EdgeNode, envelope: Envelope, report: NodeMessage, out: Decoded) -> None:
        if envelope.kind == "NDEATH":
            self._node_death(node, envelope, report, out)
            return
        if order.is_straggler(node, envelope) and node.heard - envelope.sent <= 2 * self._step:
            self._read_straggler(node, report._replace(straggler=True), out)
            return
        if envelope.kind == "NBIRTH":
            self._node_birth(node, envelope, out)
        elif order.skips(node, envelope):
            node.missed = True
            if node.devices:
                gap = f"the seq of {quoted(report.topic.node)} went from {node.sequence} to {envelope.sequence}"
                out.reject("missed_messages", f"{gap}; held values may be stale")
        # An unbroken sequence shows that the session has gone on.
        revived = [each for each in node.devices.values() if each.suspended and not order.skips(node, envelope)]
        for device in revived:
            self._devices.revive(device, out)
        node.doubted, node.sequence = False, envelope.sequence
        node.heard, node.received = envelope.sent, envelope.received
        self._read_device(node, report, out)
        for device in revived:
            self._devices.restate(device, envelope.sent, out)
        node.to_ask = node.missed or node.unread or not node.born

    def read_retained(self, node: EdgeNode, report: NodeMessage, out: Decoded) -> None:
        """A retained message that is not known to be news of the present session."""
        topic = report.topic
        if topic.kind == "NDEATH":
            if node.born:
                out.reject("unmatched_death", "a retained death may be of any age")
                self.doubt(node, report.sent, out)
        elif node.born:
            out.note("a retained message does not show that its node is alive, and the node's births are known")
        else:
            if topic.kind.endswith("BIRTH") and not node.devices.get(topic.device, Device()).types:
                self._devices.declare(node, report, out)
            if topic.kind != "DDEATH" and (topic.kind.endswith("DATA") or topic.device in node.devices):
                out.reject("no_birth", "the values of a retained message are not used: its node may have died since")
            node.to_ask = True

    def doubt(self, node: EdgeNode, now: float, out: Decoded) -> None:
        """End a node's values, in such a way that its next message can bring them back."""
        for device in node.devices.values():
            self._devices.suspend(device, self._time_of_death(node, now), out)
        node.doubted = node.to_ask = any(device.suspended for device in node.devices.values())

    def _read_device(self, node: EdgeNode, report: NodeMessage, out: Decoded) -> None:
        kind = report.topic.kind
        if not kind.endswith("DATA"):
            self._devices.end(node.devices.get(report.topic.device, Device()), report.sent, out)
        if kind.endswith("BIRTH"):
            self._devices.declare(node, report, out)
        if kind != "DDEATH":
            self._devices.read_values(node, report, out)

    def _read_straggler(self, node: EdgeNode, report: NodeMessage, out: Decoded) -> None:
        device = node.devices.get(report.topic.device, Device())
        if report.sent < max(node.birth, device.birth):
            if node.devices:
                out.reject("no_birth", "the message was sent before the latest birth, which has replaced its aliases")
        elif report.topic.kind.endswith("DATA") or report.sent <= max(device.birth, device.ended):
            self._devices.read_values(node, report, out)
        else:
            self._read_device(node, report._replace(straggler=False), out)

    def _node_birth(self, node: EdgeNode, birth: Envelope, out: Decoded) -> None:
        time = birth.sent
        # A new session means a death that was not told, as when the broker itself was down.
        untold = node.session not in (None, birth.session)
        ended = min(node.heard + TICK, time) if untold else time
        # A device's birth that overtook this one may have happened to fit the old sequence.
        ahead = {name: each for name, each in node.devices.items() if 0 < each.birth - time < _OVERTAKING_SECONDS}
        for name, device in node.devices.items():
            if name not in ahead:
                self._devices.end(device, ended, out)
        # Of the others, only the deaths that would outlast their next births are still of use.
        node.devices = {name: Device(ended=each.ended) for name, each in node.devices.items() if each.ended > time}
        node.devices |= ahead
        if untold or not node.born:
            node.unmourned = node.session if untold and not node.doubted else None
        node.born, node.birth, node.session, node.others = True, time, birth.session, []
        node.missed = node.unread = node.restamped = False
        node.sequence = None

    def _node_death(self, node: EdgeNode, death: Envelope, report: NodeMessage, out: Decoded) -> None:
        if order.is_of_other_session(node, death):
            whose = f"{quoted(report.topic.node)} is in session {node.session}, and this death is of {death.session}"
            if death.session == node.unmourned and node.heard - node.birth <= LATE_WILL_SECONDS:
                out.note(whose)
            elif node.devices:
                # The specification would ignore it, but some senders number their births and wills differently.
                out.reject("unmatched_death", f"{whose}; its values are missing until it is heard again")
                self.doubt(node, death.received, out)
            node.unmourned = None
            return
        time = self._time_of_death(node, death.received)
        if node.heard < report.payload.timestamp / 1000 <= death.received + self._step:
            time = report.payload.timestamp / 1000
        for device in node.devices.values():
            self._devices.end(device, time, out)
            device.types, device.names, device.declared, device.latest = {}, {}, None, {}
        node.born, node.session, node.sequence = False, None, None
        node.missed = node.unread = node.doubted = node.restamped = node.to_ask = False

    def _time_of_death(self, node: EdgeNode, now: float) -> float:
        """A last will is stamped as the node connects, and its clock is not ours: count on from its last message."""
        silence = min(now - node.received, self._step) if self._wall_clock else 0
        return node.heard + max(silence, 0)
