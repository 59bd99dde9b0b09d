"""What must hold whatever goes wrong, judged from the broker's side and by the true time.

- Nothing that was acknowledged is lost.
- If daemon and broker were in touch for the minute before the gate, with the right time, the broker has the bid by
  then. If the daemon was also ready, the bid reflects the weather and the plans.
- A bid that missed its gate, changed after it or ignores a plan is a listed problem.
"""

import json
import math
from contextlib import closing
from datetime import datetime

from tests.faults.disk import ANYWHERE
from tests.faults.farm import CAPACITY, HOUR, ROOT, SITES
from windcast.store.excluded import ExcludedHistory
from windcast.store.journal import Journal

_IN_KW = {"kW": 1, "MW": 1000}
_LAST_NEWS = 16
"""Seconds before the gate. What the daemon has acknowledged by then is in time for the bid."""


class Observer:
    def __init__(self, world):
        self._world, self._farm = world, world.farm
        self.damaged = set()
        """The tables in which a bit has flipped."""
        self._acknowledged = []
        """Times and facts."""
        self._bids = []
        """Each with the time at which the broker got it."""
        self._problems, self._kinds_listed = [], set()
        self._out_of_touch = self._not_ready = self._clock_wrong = self._clock_doubted = world.farm.gate - 9 * HOUR
        """When each was last so."""
        self._at_gate = None

    def has_seen_all_inputs(self):
        broker, facts = self._world.broker, {fact for _, fact in self._acknowledged}
        waiting = [message for message, retained in broker.queue.values() if not retained]
        is_known = all(message.fact in facts for message in broker.retained_inputs.values())
        return is_known and not waiting and not self.damaged

    def see_acknowledged(self, message, retained):
        if not (retained and any(fact == message.fact for _, fact in self._acknowledged)):
            self._acknowledged.append((self._world.time, message.fact))

    def see_output(self, topic, payload):
        if not payload:
            return
        body = json.loads(payload)
        if topic == f"{ROOT}/problems":
            self._problems = body
            assert all(problem["kind"] != "model" for problem in body), f"the model has failed: {body}"
            self._kinds_listed |= {problem["kind"] for problem in body}
            return
        top = CAPACITY * (len(SITES) if body["site"] == "total" else 1) / _IN_KW[body["unit"]]
        for part in body.get("periods") or body["horizons"]:
            numbers = [0, *(one for one in part["quantiles"].values() if one is not None), top]
            assert numbers == sorted(numbers) and 0 <= (part["point"] or 0) <= top, f"impossible numbers on {topic}"
        if body.get("name") == "day_ahead" and _time(body["periods"][0]["start"]) == self._farm.day[0]:
            assert len(body["periods"]) * HOUR == self._farm.day[1] - self._farm.day[0], "the bid is not for its day"
            self._bids.append((self._world.time, body))

    def see_moment(self):
        world = self._world
        status = world.service and world.service.status
        if not (world.link and world.link.is_sound):
            self._out_of_touch = world.time
        if not status or status.problem:
            self._not_ready = world.time
        if world.clock_error:
            self._clock_wrong = world.time
        if status and "clock is behind" in (status.problem or ""):
            self._clock_doubted = world.time

    def see_gate(self):
        self.see_moment()
        gate, held = self._farm.gate, {site: self._held(site) for site in self._farm.bid_sites}
        self._at_gate = held
        # A daemon whose clock is wrong, or that says it may be, cannot know when the gate is.
        if ANYWHERE in self.damaged and "storage" in self._kinds_listed:
            return
        if gate - max(self._out_of_touch, self._clock_wrong, self._clock_doubted) < 60:
            return
        for site, bid in held.items():
            assert bid and not bid["late"], f"they were in touch for a minute, and the broker has no bid of {site}"
            if gate - self._not_ready >= 60 and not self.damaged:
                assert not (fault := self._fault_of(bid)), f"there was time to revise the bid, and {fault}"

    def judge_the_end(self):
        if ANYWHERE in self.damaged:  # That may have cost nothing or the whole journal, but the daemon must go on.
            assert f"{ROOT}/forecast/total/power" in self._world.broker.retained
            assert "cannot write" not in str(self._problems), "the daemon takes damage for a failing disk"
            return
        self._judge_journal()
        kinds, last = {problem["kind"] for problem in self._problems}, self._world.time // self._farm.step - 1
        assert not self.damaged or "storage" in self._kinds_listed, "no problem says that the journal was damaged"
        if "clock" not in kinds:
            self._judge_retained_days()
            forecast = json.loads(self._world.broker.retained[f"{ROOT}/forecast/total/power"])
            assert _time(forecast["origin"]) == last * self._farm.step, "the retained forecast is not the latest"
        # Only the broker knows whether a bid came in time by the true clock, or what it was before the damage.
        if self._clock_wrong < self._farm.gate - 15 and "clock" not in kinds and "sites" not in self.damaged:
            for site, at_gate in self._at_gate.items():
                self._judge_bid(site, at_gate, is_listed="schedule" in kinds)

    def _judge_bid(self, site, at_gate, is_listed):
        final, gate = self._held(site), self._farm.gate
        assert final, f"the broker has no bid of {site}, though all is well again"
        in_time = [bid for time, bid in self._bids if time <= gate and bid["site"] == site]
        if is_listed:
            return
        assert in_time, "the bid missed its gate, and no problem says so"
        assert final == (at_gate or in_time[-1]), "the bid has changed since its gate, and no problem says so"
        assert all(bid == final for time, bid in self._bids if time > gate + 1 and bid["site"] == site)
        if not self.damaged and not self._has_lost_a_plan():
            assert not (fault := self._plan_fault(final, math.inf)), f"{fault}, and no problem says so"
        assert final["weather"] != "none" and not final["late"], "the bid is poor, and no problem says so"

    def _judge_retained_days(self):
        for topic, payload in self._world.broker.retained.items():
            if payload and "/day_ahead/" in topic:
                start = _time(json.loads(payload)["periods"][0]["start"])
                assert start <= self._farm.day[0], "the broker retains a bid from a clock that was days ahead"

    def _judge_journal(self):
        farm = self._farm
        with closing(Journal(farm.config)) as journal:
            excluded = ExcludedHistory(journal)
            for one in excluded.all():
                excluded.restore(one.id)
            scale = _IN_KW[farm.unit]
            stored = {
                ("reading", site, step.start, round(scale * power))
                for step in journal.history
                for site, power in zip(SITES, step.values[:, 0].tolist(), strict=True)
                if math.isfinite(power)
            }
            waiting = {(site, time) for _, site, time, _, _ in journal.readings.after(0)}
            runs = {issued for (issued,) in journal.database.read("SELECT issued FROM weather_runs")}
            plans = {plan.id: round(scale * plan.power_limit) for plan in journal.plans.in_force(0)}
        for _, fact in self._acknowledged:
            if fact[0] == "reading" and not self.damaged & {"history", "readings", "sites"}:
                assert fact in stored or fact[1:3] in waiting, f"{fact} was acknowledged, and is lost"
            if fact[0] == "weather" and not self.damaged & {"weather_runs", "sites"}:
                assert fact[1] in runs, f"{fact} was acknowledged, and is lost"
        if not self.damaged & {"plans", "sites"} and not self._has_lost_a_plan():
            assert plans == self._plans(math.inf), f"the plans are {plans}, not {self._plans(math.inf)}"

    def _held(self, site):
        payload = self._world.broker.retained.get(f"{ROOT}/schedule/day_ahead/{site}")
        bid = payload and json.loads(payload)
        return bid if bid and _time(bid["periods"][0]["start"]) == self._farm.day[0] else None

    def _has_lost_a_plan(self):
        """The daemon may or may not have stored one that went with the broker's session before it was acknowledged."""
        return any(message.fact[0] == "plan" for message in self._world.broker.lost)

    def _plans(self, by):
        limits = dict(fact[1:] for time, fact in self._acknowledged if fact[0] == "plan" and time <= by)
        return {name: limit for name, limit in limits.items() if limit is not None}

    def _fault_of(self, bid):
        last_news = self._farm.gate - _LAST_NEWS
        reaches = (fact[2] for time, fact in self._acknowledged if fact[0] == "weather" and time <= last_news)
        if max(reaches, default=0) > self._farm.day[1] and bid["weather"] != "ok":
            return "it ignores a weather run"
        if self._world.service.monitor.snapshot().status.schedules["day_ahead", bid["site"]].faults.count("stand_in"):
            return "it is the stand-in's"
        is_settled = not any(fact[0] == "plan" and time > last_news for time, fact in self._acknowledged)
        return is_settled and not self._has_lost_a_plan() and self._plan_fault(bid, last_news)

    def _plan_fault(self, bid, by):
        plans = self._plans(by)
        if bid["plans"] != sorted(plans):
            return f"it has the plans {bid['plans']}, not {plans}"
        highest = _IN_KW[bid["unit"]] * max(bid["periods"][0]["point"], *bid["periods"][0]["quantiles"].values())
        if plans and bid["site"] == "total" and not min(plans.values()) / 10 < highest <= min(plans.values()) + 0.01:
            return f"it reaches {highest} kW under the limits {plans}"
        return None


def _time(text):
    return datetime.fromisoformat(text).timestamp()
