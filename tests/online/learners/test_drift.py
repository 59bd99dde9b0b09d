import numpy as np
from river.drift import PageHinkley

from windcast_online.learners.drift import MEAN_FIELDS, SUM_FIELDS, DriftWatch


def watch(surprises, drift=None):
    drift = drift or DriftWatch()
    for surprise in surprises:
        drift.update(surprise)
    return drift


def test_is_quiet_for_a_year_of_steady_errors():
    assert watch(np.random.default_rng(0).exponential(size=52_560)).alarms <= 1


def changing_errors():
    rng = np.random.default_rng(2)
    return np.minimum(rng.exponential(rng.uniform(0.3, 3, 40).repeat(300)), 4.0).tolist()


def test_the_state_names_all_that_rivers_detector_learns():
    detector = PageHinkley()
    settings = {"min_instances", "delta", "threshold", "alpha", "mode", "_test_drift"}
    assert set(vars(detector)) - settings == {"_x_mean", "_drift_detected", *SUM_FIELDS}
    assert set(vars(detector._x_mean)) == set(MEAN_FIELDS)


def test_a_restored_watch_continues_bit_for_bit():
    errors, restored = changing_errors(), DriftWatch()
    for start in range(0, len(errors), 170):
        state, restored = watch(errors[start : start + 170], restored).get_state(), DriftWatch()
        restored.set_state(state)
    np.testing.assert_equal(restored.get_state(), watch(errors).get_state())
    assert restored.alarms > 5


def test_a_state_of_model_version_2_raises_its_next_alarm_at_the_same_step():
    """That version ran Page's recursion: excess ← max(excess + x − mean − δ, 0)."""
    errors, restored = [1.0] * 200 + [2.0] * 100, DriftWatch()
    mean = excess = 0.0
    for count, error in enumerate(errors, 1):
        mean += (error - mean) / count
        excess = max(excess + error - mean - 0.25, 0.0)
        if count == 220:
            restored.set_state({"alarms": 3, "alarm_steps": 0, "count": count, "mean": mean, "excess": excess})
        elif count > 220:
            assert watch([error], restored).alarms == 3 + (excess > 30)
        if excess > 30:
            break
    assert restored.alarms == 4


def test_fires_soon_after_the_errors_grow_and_forgets_faster_for_a_while():
    rng = np.random.default_rng(1)
    drift = watch([*rng.exponential(size=1000), np.nan, np.inf])
    assert (drift.alarms, drift.forgetting_exponent) == (0, 1)
    assert (watch(rng.exponential(3, 60), drift).alarms, drift.forgetting_exponent) == (1, 4)
    assert watch(rng.exponential(size=200), drift).forgetting_exponent == 1
