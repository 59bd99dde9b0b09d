"""Plans of every kind at once, on farms of every make-up, with the real model."""

import numpy as np
import pytest

from tests.support.daemon import split_records
from tests.support.market import INTRADAY, plan
from windcast.config import Config
from windcast.core.records import Delivery
from windcast.engine.engine import Engine
from windcast.engine.forecasts import Issue, farm_series
from windcast.engine.stand_in import StandIn
from windcast.market.schedule import Schedule
from windcast.model.farm_model import FarmModel
from windcast.simulation import DEFAULT_START, simulate
from windcast.steps.builder import steps_from

TURBINES = [{"name": name, "capacity": 3000} for name in "AB"]
FARMS = {
    "a mast first": {"sites": [{"name": "mast"}, TURBINES[0] | {"forecast": ["power", "wind_speed"]}, TURBINES[1]]},
    "a meter": {"sites": [{"name": "M", "capacity": 5800, "meter": True}, *TURBINES]},
    "only a meter": {"sites": [TURBINES[0] | {"meter": True}]},
    "one quantile": {"sites": TURBINES, "farm": {"quantiles": [0.5]}},
}


def steps_after(count):
    return DEFAULT_START + 600 * count


@pytest.mark.parametrize("predictor", [Engine, StandIn])
@pytest.mark.parametrize("kind", FARMS)
def test_what_goes_out_is_ordered_finite_and_within_the_plans(kind, predictor):
    farm = {"name": "f", "step": "10min", "horizons": [1, 6, 18], "sampling": "interval", **FARMS[kind].get("farm", {})}
    schedules = [INTRADAY | {"period": "10min", "sites": ["A", "total"]}]
    config = Config.model_validate({"farm": farm, "sites": FARMS[kind]["sites"], "schedules": schedules})
    model, events = FarmModel(config, predictor(config)), []
    model.apply(plan(steps_after(3) + 100, steps_after(8), power_limit=200, name="noise"))
    model.apply(plan(steps_after(6), steps_after(12), site=None, available=0.5, name="cable"))
    model.apply(plan(steps_after(24), steps_after(27), site=None, power_limit=100, name="grid"))
    model.apply(plan(steps_after(27), available=0, name="gearbox"))
    for step in steps_from(config, split_records(simulate(config, 14, curtailment=True))[0]):
        events += model.apply(Delivery(step.start + 600, [step]), {})
    names = [series[:2] for series in farm_series(config)]
    rows = {site: names.index((site, "power")) for site in ("A", "total")}
    issues = [event.forecasts for event in events if isinstance(event, Issue) and not event.late]
    issued = [event for event in events if isinstance(event, Schedule)]
    assert len(issued) == 2 * len(issues) >= 26
    for index, schedule in enumerate(issued):
        forecasts, row, starts = issues[index // 2], rows[schedule.site], schedule.edges[:-1]
        for quantiles in (schedule.quantiles, schedule.energy_quantiles, forecasts.quantiles[row]):
            assert (np.diff(quantiles, prepend=0) >= 0).all()
        assert ((forecasts.ramps[row] >= 0) & (forecasts.ramps[row] <= 1)).all()
        highest = np.maximum(schedule.point, schedule.quantiles[:, -1])
        assert (highest[(steps_after(24) <= starts) & (starts < steps_after(27))] <= 100).all()
        assert schedule.site == "total" or not highest[starts >= steps_after(27)].any()
        if predictor is Engine:
            assert schedule.point[[0, 5, 17]] == pytest.approx(forecasts.point[row], abs=0.02)
