"""The forecasts CSV file."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from windcast.config import Config
from windcast.core.spreadsheet import as_text
from windcast.engine.blocks import BlockBuffer, ForecastBlock
from windcast.engine.forecasts import STATES, STATUSES, Forecasts, farm_series
from windcast.reports.destination import writing
from windcast_online.host import Floats, Ints, kernel, kernel_part

STATE_CELLS = (*STATES, "")

_CHANCE_DECIMALS = 6
_COMMA, _NEWLINE, _POINT, _ZERO = b",\n.0"
_ONE, _TEN = np.uint64(1), np.uint64(10)


def quantile_column(level: float) -> str:
    """The digits after the point, at least two: q05 for 0.05, q50 for 0.5, q025 for 0.025."""
    return "q" + np.format_float_positional(level, min_digits=2)[2:]


class ForecastWriter:
    """Writes a row per series and horizon, of settled forecasts. Use it in a `with` block."""

    _last_columns: tuple[str, ...] = ("status", "shift")

    def __init__(self, path: Path, config: Config) -> None:
        self.silent_sites_too = False
        """Whether to write the series whose site never had a value for the origin."""
        self._path = path
        farm, series = config.farm, farm_series(config)
        columns = ["point", *map(quantile_column, farm.quantiles), "ramp_up", "ramp_down"]
        self._header = (
            ",".join(
                ["origin", "time", "site", "signal", "horizon", *columns, *self._last_columns, "state", "stop_chance"]
            )
            + "\n"
        )
        self._leads = np.array([0, *farm.horizons]) * farm.step_seconds
        self._names = text_cells([f"{_quoted(as_text(one.site))},{one.signal}" for one in series])
        self._horizons = text_cells([str(horizon) for horizon in farm.horizons])
        self._statuses = text_cells(
            [f"{status},{shift},{state}" for state in STATE_CELLS for status in STATUSES for shift in ("night", "day")]
        )
        self._decimals = np.array([[one.decimals] * (len(columns) - 2) + [_CHANCE_DECIMALS] * 3 for one in series])
        self._buffer = BlockBuffer(self.write_block)

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._write = stack.enter_context(writing(self._path))
            self._write(self._header.encode())
            stack.push(lambda failure, *_: None if failure else self._buffer.flush())
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *failure: Any) -> None:
        self._stack.__exit__(*failure)

    def write(self, forecasts: Forecasts) -> None:
        self._buffer.add(forecasts)

    def write_block(self, block: ForecastBlock) -> None:
        """For a caller that gathers blocks itself, in place of `write`."""
        wanted = block.issued & (block.reported | self.silent_sites_too) & ~np.isnan(block.point).all(axis=2)
        chosen = origins, series = wanted.nonzero()
        endings, ending_of = self._endings(block, origins, series)
        numbers = np.concatenate(
            [
                block.point[chosen][..., None],
                block.quantiles[chosen],
                block.ramps[chosen],
                block.stop_chance[chosen][..., None],
            ],
            axis=2,
        )
        codes, spelled = _fixed_point(numbers, (10.0**self._decimals)[series, None])
        moments = (block.origin[:, None] + self._leads).astype("datetime64[s]")
        times = np.strings.add(moments.astype("S19"), b"Z").view(np.uint8).reshape(*moments.shape, -1)
        tables = times, self._names, self._horizons, endings, spelled
        longest_number = max(spelled.shape[1], 18, self._decimals.max() + 2) + 1
        longest_row = 2 * sum(table.shape[-1] + 1 for table in tables) + numbers.shape[2] * longest_number
        out = np.empty(numbers.shape[0] * numbers.shape[1] * longest_row, np.uint8)
        keys = np.column_stack([origins, series, ending_of])
        self._write(out[: _spell_rows(out, keys, codes, self._decimals, *tables)].tobytes())

    def _endings(self, block: ForecastBlock, origins: Ints, series: Ints) -> tuple[NDArray[np.uint8], Ints]:
        """The texts of the last columns, and the one that each chosen series takes at each horizon."""
        statuses = len(STATUSES) * state_codes(block, origins, series) + block.status[origins, series]
        codes = 2 * statuses + block.day[origins]
        return self._statuses, codes[:, None].repeat(len(self._horizons), 1)


def state_codes(block: ForecastBlock, origins: Ints, series: Ints) -> Ints:
    """Into `STATE_CELLS`."""
    codes: Ints = np.where(np.isnan(block.state_since[origins, series]), len(STATES), block.state[origins, series])
    return codes.astype(np.int64)


def _quoted(cell: str) -> str:
    return '"' + cell.replace('"', '""') + '"' if "," in cell or '"' in cell else cell


def text_cells(texts: Sequence[str]) -> NDArray[np.uint8]:
    """A row of UTF-8 bytes per text, padded with zeros."""
    packed = np.array([text.encode() for text in texts], "S")
    return packed.view(np.uint8).reshape(len(texts), packed.itemsize)


def _fixed_point(numbers: Floats, scale: Floats) -> tuple[Ints, NDArray[np.uint8]]:
    """Return each number as a count of its last decimal place, which is quick to spell.

    The few for which that would not read back exactly get the code `-1 - i`, for row `i` of the second result.
    """
    units = np.rint(numbers * scale)
    odd = (units / scale != numbers) | (units < 0) | (units > 1e15)
    distinct, which = np.unique(numbers[odd], return_inverse=True)
    units[odd] = -1 - which
    return units.astype(np.int64), text_cells(["" if np.isnan(value) else repr(value) for value in distinct.tolist()])


# Formatting is compiled because general CSV writers spend several times longer on finding each float's shortest digits.
@kernel
def _spell_rows(
    out: NDArray[np.uint8],
    keys: NDArray[np.int64],
    codes: NDArray[np.int64],
    decimals: NDArray[np.int64],
    times: NDArray[np.uint8],
    names: NDArray[np.uint8],
    horizons: NDArray[np.uint8],
    endings: NDArray[np.uint8],
    spelled: NDArray[np.uint8],
) -> int:
    end = np.uint64(0)
    for row in range(len(keys)):
        origin, series = keys[row, 0], keys[row, 1]
        for horizon in range(len(horizons)):
            end = _put_text(out, end, times[origin], np.int64(0))
            end = _put_text(out, end, times[origin], horizon + 1)
            end = _put_text(out, end, names, series)
            end = _put_text(out, end, horizons, horizon)
            for column in range(codes.shape[2]):
                if column == codes.shape[2] - 1:  # The last number comes after the texts.
                    end = _put_text(out, end, endings, keys[row, 2 + horizon])
                code = codes[row, horizon, column]
                if code < 0:
                    end = _put_text(out, end, spelled, -1 - code)
                else:
                    end = _put_number(out, end, np.uint64(code), decimals[series, column])
            out[end - _ONE] = _NEWLINE
    return int(end)


# Positions and digits are unsigned: that spares a check for negative indices, and makes division cheap.
@kernel_part
def _put_text(out: NDArray[np.uint8], end: np.uint64, table: NDArray[np.uint8], row: int | np.int64) -> np.uint64:
    for column in range(table.shape[1]):
        byte = table[np.uint64(row), np.uint64(column)]
        if byte == 0:
            break
        out[end] = byte
        end += _ONE
    out[end] = _COMMA
    return end + _ONE


@kernel_part
def _put_number(out: NDArray[np.uint8], start: np.uint64, units: np.uint64, decimals: int) -> np.uint64:
    while decimals > 0 and units % _TEN == 0:
        units //= _TEN
        decimals -= 1
    digits, bound = 1, _TEN
    while bound <= units:
        digits += 1
        bound *= _TEN
    digits = max(digits, decimals + 1)
    end = at = start + np.uint64(digits + (decimals > 0))
    for place in range(digits):
        if place == decimals and place > 0:
            at -= _ONE
            out[at] = _POINT
        at -= _ONE
        out[at] = np.uint64(_ZERO) + units % _TEN
        units //= _TEN
    out[end] = _COMMA
    return end + _ONE
