"""What the windcast daemon uses beyond the public names. It may change between releases; it is quick to import."""

from windcast_online.core.arrays import Bools, Bytes, Floats, Ints, State
from windcast_online.core.compiled import compiling, kernel, kernel_part
from windcast_online.core.diagnostics import Diagnostics
from windcast_online.core.faults import MACHINE_FAULTS, KernelError
from windcast_online.core.presets import PRESETS, TORCH_EXPERTS
from windcast_online.core.signals import MAX_WEATHER_SOURCES, RANGES, RECENT_PARTS, SUMMARIES, SUMMARISED
from windcast_online.core.state import borrowing, entry, section
from windcast_online.core.version import MODEL_VERSION
from windcast_online.core.waiting import while_waiting
from windcast_online.plant.pieces import Pieces
from windcast_online.plant.planned import planned_caps

__all__ = [
    "MACHINE_FAULTS",
    "MAX_WEATHER_SOURCES",
    "MODEL_VERSION",
    "PRESETS",
    "RANGES",
    "RECENT_PARTS",
    "SUMMARIES",
    "SUMMARISED",
    "TORCH_EXPERTS",
    "Bools",
    "Bytes",
    "Diagnostics",
    "Floats",
    "Ints",
    "KernelError",
    "Pieces",
    "State",
    "borrowing",
    "compiling",
    "entry",
    "kernel",
    "kernel_part",
    "planned_caps",
    "section",
    "while_waiting",
]
