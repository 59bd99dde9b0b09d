"""The real loop under simulated faults. `python -m tests.faults --seed N` shows a seed's run."""

import pytest

from tests.faults.seeds import failure_of
from windcast.store.owed import OwedSchedules
from windcast.store.plans import StoredPlans

pytestmark = pytest.mark.system

SEEDS = range(100)


def count_as_sent_at_once(owed, due=OwedSchedules.due):
    schedules = due(owed)
    owed._done = owed._loaded
    owed._again = {}
    return schedules


def forget_the_unit(plans, plan, retained, is_news=StoredPlans.is_news):
    return is_news(plans, plan, retained) or (retained and plan.power_limit is not None and is_news(plans, plan, False))


FAULTS = {
    "a schedule is sent only once": {
        "windcast.store.owed.OwedSchedules.due": count_as_sent_at_once,
        "windcast.store.owed.OwedSchedules.start_over": lambda owed: None,
    },
    "a clock that was fast by under an hour is waited out": {"windcast.service.clock_check.SMALLEST_JUMP": 3600},
    "a bid is never revised": {"windcast.model.bidding.Bidding._is_outdated": lambda *_: False},
    "a bid waits for the next step": {"windcast.model.bidding.Bidding.missing": lambda *_: []},
    "a retained plan is taken for a new one": {"windcast.store.plans.StoredPlans.is_news": forget_the_unit},
    "damage goes unnoticed": {"windcast.store.damage.scan": lambda *_, **__: iter(())},
}


def test_the_invariants_hold():
    for seed in SEEDS:
        if error := failure_of(seed):
            raise error


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_that_is_put_back_is_found(monkeypatch, fault):
    for target, faulty in FAULTS[fault].items():
        monkeypatch.setattr(target, faulty)
    assert any(map(failure_of, SEEDS))
