"""Looking ahead of the last learned step without changing a model."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import ClassVar

import numpy as np

from windcast_online.core.state import Stateful


class Rolling(Stateful):
    """A stage with a small context, such as lags and moving averages, that each step rolls forward.

    `_context` names it: arrays, other such stages, and lists of those. Any other array is either written only
    while `learning`, or holds nothing beyond its step.
    """

    _context: ClassVar[tuple[str, ...]] = ()
    learning = True

    @contextmanager
    def looking_ahead(self) -> Iterator[None]:
        """Meanwhile it does not learn. Afterwards its context, and each stage's attributes, are as they were."""
        stages = list(self._with_parts())
        attributes = [vars(stage).copy() for stage in stages]
        parts = (getattr(stage, name) for stage in stages for name in stage._context)
        arrays = [(part, part.copy()) for part in parts if isinstance(part, np.ndarray)]
        try:
            self.stop_learning()
            yield
        finally:
            for stage, saved in zip(stages, attributes, strict=True):
                stage.__dict__ = saved
            for array, before in arrays:
                array[...] = before

    def stop_learning(self) -> None:
        for stage in self._with_parts():
            stage.learning = False

    def _with_parts(self) -> Iterator["Rolling"]:
        yield self
        for name in self._context:
            value = getattr(self, name)
            for part in value if isinstance(value, list) else (value,):
                if isinstance(part, Rolling):
                    yield from part._with_parts()
