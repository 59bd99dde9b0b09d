"""A model that cannot run, or that fails on every step."""

import pytest

from tests.support.daemon import split_records
from tests.support.rig import Rig, arriving, bits, farm_config, straight_through
from tests.support.wire import Wire
from windcast.engine.engine import Engine
from windcast.simulation import DEFAULT_START, simulate
from windcast_online.host import KernelError


@pytest.mark.parametrize(("error", "skipped"), [(KernelError("no kernel"), 0), (ZeroDivisionError("a bug"), 7)])
def test_it_is_a_problem_and_not_ready_until_it_works_again(tmp_path, monkeypatch, error, skipped):
    def fail(*_, **__):
        raise error

    config = farm_config(tmp_path, 2, clock="wall")
    readings = arriving(split_records(simulate(config, 9, dropouts=False))[0], lambda _: 1)
    with Rig(config, DEFAULT_START, Wire()) as rig:
        rig.play(readings[:6])
        with monkeypatch.context() as patch:
            patch.setattr(Engine, "advance", fail)
            rig.play(readings[6:14])
            rig.recover()
            rig.turn(1)
            assert str(error) in rig.status.problem and str(error) in rig.problems["model", None]
            assert max(rig.in_time) == readings[13].time
        rig.play(readings[14:16])
        rig.recover()
        rig.play(readings[16:])
        rig.turn(1)
        assert (rig.status.problem, rig.status.recoveries["skipped_input"]) == (None, skipped)
        assert ("model", None) not in rig.problems
    if not skipped:
        assert bits(rig.issued[-1]) == bits(straight_through(config, readings)[readings[-1].time])
