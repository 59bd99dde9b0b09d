"""The problem of a plan or a rule that telemetry contradicts."""

from windcast.health.problems import Symptom
from windcast.market.compliance import Breach


def plan_fault(breach: Breach) -> Symptom:
    kind, advice = ("rule", "Check the rule.") if breach.is_rule else ("plan", "Replace or cancel the plan.")
    message = (
        f"{breach.site or 'The farm'} makes more power than the {kind} {breach.name!r} allows. Forecasts follow the "
        f"telemetry for the next hour, and the {kind} after that. {advice}"
    )
    return Symptom("plan", breach.site, message)
