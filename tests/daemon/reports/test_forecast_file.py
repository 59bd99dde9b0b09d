import csv
import gzip
import os

import numpy as np
import pytest

from tests.support.forecasts import mixed_farm, random_forecasts
from windcast.core.errors import InputError, WindcastError
from windcast.core.times import iso_time
from windcast.engine import blocks
from windcast.engine.forecasts import STATES, STATUSES, farm_series
from windcast.reports.destination import refuse_overwriting, writing
from windcast.reports.forecast_file import ForecastWriter, quantile_column

HEADER = (
    "origin,time,site,signal,horizon,point,q05,q10,q25,q50,q75,q90,q95,ramp_up,ramp_down,status,shift,state,stop_chance"
)


def write(path, config, forecasts):
    with ForecastWriter(path, config) as writer:
        for one in forecasts:
            writer.write(one)


def read(path):
    header, *rows = csv.reader(path.read_text(encoding="utf-8").splitlines())
    assert ",".join(header) == HEADER
    return [[*row[:5], *(float(cell) if cell else None for cell in row[5:-4] + row[-1:]), *row[-4:-1]] for row in rows]


def expected_rows(config, forecasts):
    series = farm_series(config)
    for one in forecasts:
        measured = {entry[:2] for entry, value in zip(series, one.actual, strict=True) if not np.isnan(value)}
        measured.discard(("total", "power"))
        if any(signal == "power" for _, signal in measured):
            measured.add(("total", "power"))
        for row, (site, signal, *_) in enumerate(series):
            if one.issued[row] and (site, signal.removeprefix("possible_")) in measured:
                for column, horizon in enumerate(config.farm.horizons):
                    numbers = [
                        one.point[row, column],
                        *one.quantiles[row, column],
                        *one.ramps[row, column],
                        one.stop_chance[row, column],
                    ]
                    yield [
                        *(iso_time(one.origin), iso_time(one.origin + 600 * horizon), site, signal, str(horizon)),
                        *(None if np.isnan(number) else number for number in numbers),
                        *(STATUSES[one.status[row]], "day" if one.day else "night"),
                        "" if np.isnan(one.state_since[row]) else STATES[one.state[row]],
                    ]


@pytest.mark.parametrize("name", ["A", 'Süd, "alt" 风'])
def test_every_row_reads_back_exactly(tmp_path, monkeypatch, name):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 10_000)
    config = mixed_farm(name)
    forecasts = list(random_forecasts(config, 100))
    write(tmp_path / "out.csv", config, forecasts)
    assert read(tmp_path / "out.csv") == list(expected_rows(config, forecasts))


@pytest.mark.parametrize("value", [0.0, 1e-3, 1e-9, 1 / 3, -2.5, 1000.0, 999999999999.999, 1e15, -1.2345678e-300])
def test_unusual_numbers_read_back_exactly(tmp_path, value):
    config = mixed_farm()
    one = next(random_forecasts(config, 1))
    one = one._replace(
        **{name: np.full_like(getattr(one, name), value) for name in ("point", "quantiles", "ramps", "stop_chance")}
    )
    write(tmp_path / "out.csv", config, [one])
    assert {number for row in read(tmp_path / "out.csv") for number in row[5:-3]} == {value}


def test_a_name_does_not_run_as_a_formula(tmp_path):
    config = mixed_farm("=HYPERLINK(1)")
    write(tmp_path / "out.csv", config, random_forecasts(config, 5))
    assert {row[2] for row in read(tmp_path / "out.csv")} == {"'=HYPERLINK(1)", "B", "total", "mast"}


def test_origins_without_a_value_leave_only_the_header(tmp_path):
    config = mixed_farm()
    write(
        tmp_path / "out.csv",
        config,
        [one._replace(reported=one.reported & False) for one in random_forecasts(config, 3)],
    )
    assert read(tmp_path / "out.csv") == []


def test_gzip_by_name(tmp_path):
    config = mixed_farm()
    for name in ("out.csv", "out.csv.gz"):
        write(tmp_path / name, config, random_forecasts(config, 5))
    assert gzip.decompress((tmp_path / "out.csv.gz").read_bytes()) == (tmp_path / "out.csv").read_bytes()


def test_quantile_columns():
    assert [quantile_column(level) for level in (0.001, 0.01, 0.025, 0.1, 0.99)] == [
        "q001",
        "q01",
        "q025",
        "q10",
        "q99",
    ]


def test_a_failure_leaves_the_older_file_and_no_draft(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("older")
    with pytest.raises(KeyboardInterrupt), ForecastWriter(path, mixed_farm()):
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["older"]


def test_a_link_is_written_through_and_keeps_its_mode(tmp_path):
    (real := tmp_path / "real").touch(0o600)
    (link := tmp_path / "link").symlink_to(real)
    with writing(link) as append:
        append(b"new")
    assert link.is_symlink()
    assert (real.read_text(), real.stat().st_mode & 0o777) == ("new", 0o600)


@pytest.mark.parametrize("name", ["missing/out.csv", "."])
def test_a_path_that_cannot_be_written_is_explained(tmp_path, name):
    with pytest.raises(InputError, match="cannot write"), writing(tmp_path / name):
        pass


def test_a_failed_write_is_explained(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    with pytest.raises(WindcastError, match=r"cannot write .*Broken pipe"), writing(pipe) as append:
        os.close(reader)
        append(b"row")


def test_an_input_is_not_overwritten_under_another_name(tmp_path):
    (source := tmp_path / "in.csv").touch()
    (tmp_path / "alias.csv").hardlink_to(source)
    with pytest.raises(InputError, match="also an input"):
        refuse_overwriting([tmp_path / "alias.csv"], [source])
    with pytest.raises(InputError, match="two outputs"):
        refuse_overwriting([tmp_path / "new", tmp_path / "new"], [source])
