"""The errors that say nothing against a step, an expert or a model's state."""


class KernelError(RuntimeError):
    """An inner loop could not be compiled."""


MACHINE_FAULTS = (MemoryError, OSError, KernelError)
"""These are passed on to the caller, and nothing that has been learned is dropped for them."""
