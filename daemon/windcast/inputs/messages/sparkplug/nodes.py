"""What is remembered of edge nodes, across restarts too: they send their births only when they connect."""

from dataclasses import dataclass, field

from windcast.inputs.messages.decoded import RefusedError

MAX_NODES = 2000
MAX_ALIASES = 50_000
"""Names and aliases, over all edge nodes of an input. Only metrics that map to a signal count."""


@dataclass
class Device:
    """A device, or under the name "" an edge node's own metrics."""

    types: dict[str, int] = field(default_factory=dict)
    names: dict[int, str] = field(default_factory=dict)
    """By alias."""
    standing: dict[str, list[str]] = field(default_factory=dict)
    """By site, the signals that a death must end."""
    changed: float = 0
    """The time of the newest of them."""
    ended: float = 0
    """When a death last ended them."""

    @property
    def size(self) -> int:
        return 1 + max(len(self.types), len(self.names))


@dataclass
class Node:
    devices: dict[str, Device] = field(default_factory=dict)
    born: bool = False
    """Its NBIRTH was seen, under today's `tags`."""
    missed: bool = False
    """Messages were lost since, so perhaps another birth too."""
    session: int | None = None
    """The bdSeq of its birth."""
    sequence: int | None = None
    heard: float = 0
    """The time of its last message, by its own clock."""
    received: float = 0
    """The same by ours."""
    asked: float = 0
    """When it was last asked for a rebirth, by our clock."""


@dataclass
class Nodes:
    mapping: str
    """A digest of the config that chose which metrics to remember."""
    by_name: dict[str, Node] = field(default_factory=dict)

    def node(self, name: str) -> Node:
        if name not in self.by_name:
            if len(self.by_name) >= MAX_NODES:
                # Strangers must not push out the nodes that feed the farm.
                stranger = next((name for name, node in self.by_name.items() if not node.devices), None)
                if stranger is None:
                    raise RefusedError("too_large", f"more than {MAX_NODES:,} edge nodes have mapped metrics")
                del self.by_name[stranger]
            self.by_name[name] = Node()
        return self.by_name[name]

    def keep(self, node: Node, name: str, device: Device) -> None:
        others = (each for other in self.by_name.values() for each in other.devices.values())
        replaced = node.devices[name].size if name in node.devices else 0
        if sum(each.size for each in others) - replaced + device.size > MAX_ALIASES:
            raise RefusedError("too_large", f"more than {MAX_ALIASES:,} metrics are mapped; narrow the input's tags")
        node.devices[name] = device
