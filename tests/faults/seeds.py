"""One seed, from a new state folder to its verdict."""

import logging
import tempfile
from functools import partial
from pathlib import Path

from tests.faults.world import World

_MEMORY = Path("/dev/shm")  # No simulated commit need wait for a real disk.


def failure_of(seed):
    """The error, with the seed and its story as a note, or None."""
    with tempfile.TemporaryDirectory(dir=_MEMORY if _MEMORY.is_dir() else None) as folder:
        world = World(seed, Path(folder))
        stamp = partial(_stamp, world)
        for handler in (handlers := list(logging.getLogger().handlers)):
            handler.addFilter(stamp)
        try:
            world.run()
        except Exception as error:
            error.add_note(f"seed {seed}, with times from the gate: {'; '.join(world.story)}")
            return error
        finally:
            for handler in handlers:
                handler.removeFilter(stamp)
    return None


def _stamp(world, record):
    record.from_gate = world.time - world.farm.gate
    return True
