"""The state of something that is made of named parts, each with a state of its own."""

from collections.abc import Mapping
from typing import Any, Protocol

from numpy.typing import NDArray

from windcast_online.host import State, section


class Part(Protocol):
    def get_state(self) -> State: ...
    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None: ...


def state_of(parts: Mapping[str, Part]) -> State:
    return {f"{name}.{key}": array for name, part in parts.items() for key, array in part.get_state().items()}


def restore(parts: Mapping[str, Part], state: Mapping[str, NDArray[Any]]) -> None:
    for name, part in parts.items():
        part.set_state(section(state, name))
