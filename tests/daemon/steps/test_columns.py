"""Steps from a file's columns are those that the builder makes of its readings, one by one."""

import numpy as np
import pytest

from windcast.core.times import iso_time
from windcast.inputs.files import read_telemetry, readers
from windcast.simulation import simulated_config
from windcast.steps.builder import StepBuilder, steps_from
from windcast.steps.columns import steps_from_columns

START = 1_700_000_400


def write_files(folder, rng, repeats):
    """Two tables with other signals, gaps, empty cells, rubbish, and that share of extra readings within a step."""
    tables = {"power": [], "wind_speed": []}
    for step, site in np.ndindex(150, 3):
        for offset in (2, 300)[: 1 + (rng.random() < repeats)]:
            for rows in tables.values():
                value = rng.choice([f"{rng.uniform(0, 20):.2f}", "", "-0.0", "1e200"], p=[0.9, 0.04, 0.03, 0.03])
                if rng.random() < 0.8 and not 60 <= step < 70:
                    rows.append(f"{iso_time(START + 600 * step + offset)},T{site + 1},{value}\n")
    for signal, rows in tables.items():
        (folder / f"{signal}.csv").write_text(f"time,site,{signal}\n" + "".join(rows))
    return sorted(folder.glob("*.csv"))


@pytest.mark.parametrize("stamp", ["start", "end"])
@pytest.mark.parametrize(("repeats", "at_a_time"), [(0.0, 4096), (0.0, 2), (0.02, 25), (1.0, 25)])
def test_the_steps_are_the_same_bit_for_bit(tmp_path, monkeypatch, stamp, repeats, at_a_time):
    monkeypatch.setattr(readers, "_AT_A_TIME", at_a_time)
    config, paths = simulated_config(3, stamp=stamp), write_files(tmp_path, np.random.default_rng(0), repeats)

    def bits(steps):
        return [(type(step.start), step.start, step.values.tobytes()) for step in steps]

    expected = bits(steps_from(config, read_telemetry(config, paths)))
    assert len(expected) >= 140
    assert bits(steps_from_columns(config, read_telemetry(config, paths).columns())) == expected


def test_only_the_first_and_last_step_of_a_plain_file_are_built_from_readings(tmp_path, monkeypatch):
    config, built, add = simulated_config(3), set(), StepBuilder.add
    monkeypatch.setattr(StepBuilder, "add", lambda *arguments: built.add(arguments[1]) or add(*arguments))
    columns = read_telemetry(config, write_files(tmp_path, np.random.default_rng(0), 0.0)).columns()
    first, *_, last = steps_from_columns(config, columns)
    assert built == {first.start // 600, last.start // 600}
