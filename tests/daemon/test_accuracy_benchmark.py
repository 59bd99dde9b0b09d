import gzip
import json

import pytest

from tests.benchmarks import accuracy
from tests.support.farms import write_farm


def test_gaps_hide_a_fifth_of_each_site_in_runs():
    hidden = accuracy.gaps((5000, 2))
    assert hidden.mean(axis=0) == pytest.approx(0.2, abs=0.005)
    assert hidden[1:][hidden[:-1]].mean() > 0.85
    assert (hidden[:, 0] != hidden[:, 1]).any()


@pytest.mark.system
def test_the_benchmark_judges_a_simulated_case(tmp_path, capsys, monkeypatch):
    folder = tmp_path / "simulated"
    farm = write_farm(folder, 800, horizons=[1])
    (folder / "telemetry.csv.gz").write_bytes(gzip.compress(farm.telemetry_path.read_bytes()))
    peers = {"persistence": {"1": {"rmse": 1, "mae": 1, "pinball": 1}}, "oracle": {"1": {"rmse": 0.001}}}
    (folder / "case.json").write_text(json.dumps({"test_from": "2024-03-03T00:00:00Z", "peers": peers}))
    monkeypatch.setattr(accuracy, "ABLATIONS", {"unchanged": "# nothing"})

    assert accuracy.main([str(tmp_path), "--jobs", "2", "--ablation"]) == 1
    sections = {part.split("\n")[0]: part.strip().splitlines() for part in capsys.readouterr().out.split("## ")}
    rmse, pinball = sections["Against the best peer"][-2].split("persistence")
    assert ("oracle" in rmse, "miss" in rmse, "pass" in pinball) == (True, True, True)
    assert sections["Runs"][-1].endswith("pass |")
    assert "%" in sections["With 20% of readings removed"][-1]
    assert "| +0.00% | +0.00% |" in sections["Ablation"][-3]
