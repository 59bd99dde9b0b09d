"""A made-up wind and its power, for files in which the values are evidence."""

import tomllib
from datetime import timedelta

import numpy as np
import pytest

from tests.support.exports import START, read, write
from windcast.inputs.files.notes import AmbiguousError
from windcast.inputs.files.survey.survey import survey

_RANDOM = np.random.default_rng(1)
WIND = np.round(8 + 3 * np.sin(np.arange(144) / 9) + _RANDOM.normal(0, 0.5, 144), 1)
POWER = np.round(np.minimum(WIND, 12) ** 3, 1)
NOISE = np.round(_RANDOM.uniform(0, 1, 144), 2)
SUN = np.round(np.maximum(0, -800 * np.cos(np.arange(144) / 24 * 2 * np.pi) - 100), 1)
HOURS = [START + timedelta(hours=hour) for hour in range(144)]
STAMPS = [f"{time:%F %R}" for time in HOURS]
ZERO = START.timestamp()


def table(columns, top="", separator=","):
    """A column's values repeat if there are fewer than in the longest."""
    cells = [np.atleast_1d(column).tolist() for column in columns.values()]
    rows = [[column[at % len(column)] for column in cells] for at in range(max(map(len, cells)))]
    return top + "".join(separator.join(map(str, row)) + "\n" for row in [columns, *rows])


def refuse(question):
    raise question


def offered(read, *arguments, **settings):
    """The values among which reading a file asks to choose."""
    with pytest.raises(AmbiguousError) as raised:
        read(*arguments, **settings)
    return [option.value for option in raised.value.options]


class Drafted:
    """What `init` makes of a file, and the file as read with that config."""

    def __init__(self, folder, content, timezone=None, **settings):
        path = write(folder, content)
        draft, telemetry, _ = survey([path], (), None, timezone, settings, refuse)
        notes = telemetry.notes
        self.text, self.notes, self.config = draft.toml(), "\n".join(notes), draft.config()
        assert type(self.config).model_validate(tomllib.loads(self.text)) == self.config
        self.readings = read(path, self.config)[0]
        self.times = [time - ZERO for time, *_ in self.readings]
        self.first = self.readings[0][2]

    def line(self, key):
        return next(line for line in self.text.splitlines() if line.startswith(f"{key} = "))
