"""The benchmark's peers, on a simulated case."""

import gzip
import json
from importlib import import_module
from importlib.util import find_spec

import numpy as np
import pytest

from tests.benchmarks import compare
from tests.benchmarks.cases import load_case
from tests.benchmarks.peers.inputs import Inputs
from tests.support.farms import write_farm

NEEDS_LIGHTGBM = [pytest.mark.system, pytest.mark.skipif(not find_spec("lightgbm"), reason="needs the extra bench")]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cases") / "simulated"
    farm = write_farm(folder, 450, 2, horizons=[1, 3])
    for path in (farm.telemetry_path, farm.weather_path):
        path.with_suffix(".csv.gz").write_bytes(gzip.compress(path.read_bytes()))
    (folder / "case.json").write_text(json.dumps({"test_from": "2024-03-03T00:00:00Z"}))
    return folder


@pytest.mark.parametrize("name", ["persistence", "river", pytest.param("lightgbm", marks=NEEDS_LIGHTGBM)])
def test_a_peer_does_not_look_ahead(folder, name):
    peer, case = import_module(f"tests.benchmarks.peers.{name}"), load_case(folder)
    honest, changed = Inputs(case), Inputs(load_case(folder))
    cut = honest.first_test + 1  # just after a fit
    for values in (changed.case.truth, *changed.measured.values()):
        values[cut:] = values[cut:] / 2
    one, other = peer.forecast(honest).point, peer.forecast(changed).point
    assert np.isfinite(one[cut - 1]).any()
    np.testing.assert_array_equal(one[:cut], other[:cut])
    assert not np.allclose(one[cut:], other[cut:], equal_nan=True)


def test_weather_is_that_of_the_newest_run_at_the_origins_end(folder, tmp_path):
    case = load_case(folder)
    case.folder, site = tmp_path, case.config.site_names[0]
    runs = [("00:00", "00:00", 1), ("00:00", "01:00", 7), ("00:30", "00:00", 20), ("00:30", "01:00", 20)]
    rows = [f"2024-03-01T{issued}:00Z,2024-03-01T{time}:00Z,{site},{speed}\n" for issued, time, speed in runs]
    (tmp_path / "weather.csv.gz").write_bytes(gzip.compress(f"issued,time,site,wind_speed\n{''.join(rows)}".encode()))
    np.testing.assert_allclose(Inputs(case).weather(2)[:6, 0, 0], [3, 4, 20, 20, 20, np.nan])


@pytest.mark.system
def test_the_table_has_each_method_at_each_horizon(folder, capsys):
    compare.main([str(folder.parent), "--peer", "persistence", "--peer", "river", "--sample", "100"])
    rows = [line.strip("| ").split(" | ") for line in capsys.readouterr().out.splitlines() if line[2:3].isdigit()]
    rmse = {(row[0], row[1]): float(row[2]) for row in rows if len(row) > 2}
    assert set(rmse) == {(horizon, name) for horizon in "13" for name in ("windcast", "persistence", "river")}
    assert rmse["1", "persistence"] < rmse["3", "persistence"]
