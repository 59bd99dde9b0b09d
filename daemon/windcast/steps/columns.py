"""Steps from readings that come as arrays. Most files have one reading per site and step, with nothing to combine."""

from collections.abc import Iterable, Iterator
from itertools import chain, pairwise

import numpy as np

from windcast.config import Config
from windcast.core.records import Reading, ReadingColumns, Step
from windcast.steps.builder import NO_RECORD, StepBuilder, steps_from
from windcast.steps.cells import lone_records


def steps_from_columns(config: Config, batches: Iterable[ReadingColumns]) -> Iterator[Step]:
    """The same as `steps_from` gives for their readings."""
    builder = StepBuilder(config)
    return steps_from(config, chain.from_iterable(_shortened(builder, len(config.sites), one) for one in batches))


def _shortened(builder: StepBuilder, n_sites: int, batch: ReadingColumns) -> Iterator[Reading | Step]:
    """A batch's readings, with whole steps in their place if no site has two in a step.

    Its first and last step stay readings, as they may go on in another batch.
    """
    times, which = np.unique(batch.times, return_inverse=True)
    numbers = np.array([*map(builder.number, times.tolist())])[which]
    starts = (np.flatnonzero(np.diff(numbers)) + 1).tolist()
    has_values = not np.isinf([*batch.signals.values()]).all(0).any()
    if not (starts and has_values and len(np.unique(numbers * n_sites + batch.sites)) == len(numbers)):
        yield from batch.readings(slice(None))
        return
    yield from batch.readings(slice(starts[0]))
    records, blank = lone_records(batch.signals, len(numbers)), np.tile(NO_RECORD, (n_sites, 1))
    for start, end in pairwise(starts):
        values = blank.copy()
        values[batch.sites[start:end]] = records[start:end]
        yield Step(numbers.item(start) * builder.seconds, values)
    yield from batch.readings(slice(starts[-1], None))
