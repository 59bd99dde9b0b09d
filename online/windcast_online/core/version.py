"""The version of the farm model, and the check that keeps one version from misreading another's state."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from windcast_online.core.arrays import State
from windcast_online.core.state import Stateful, entry

MODEL_VERSION = 3
"""Raise it when a `Forecaster`'s forecasts or state change, unless it has been raised since the last release."""

_KEY = "model_version"


class Versioned(Stateful):
    """Its state carries `MODEL_VERSION`. The states of version 1 have no such entry."""

    def get_state(self) -> State:
        return super().get_state() | {_KEY: np.array(MODEL_VERSION)}

    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        version = int(entry(state, _KEY, ())) if _KEY in state else 1
        if version == 2:
            state = self._from_version_2(state)
        elif version != MODEL_VERSION:
            raise ValueError(
                f"the state is of model version {version}, and this is model version {MODEL_VERSION}; "
                "let a new model learn from the readings again"
            )
        super().set_state(state)

    def _from_version_2(self, state: Mapping[str, NDArray[Any]]) -> Mapping[str, NDArray[Any]]:
        raise NotImplementedError
