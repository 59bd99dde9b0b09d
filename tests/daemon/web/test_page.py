import dataclasses
import re
import time

import pytest

from tests.support.monitors import ask, named_config, random_forecasts, readouts, restored, store, watched
from windcast.config import Config
from windcast.core.records import Problem
from windcast.engine.forecasts import STATUSES, Issue
from windcast.simulation import DEFAULT_START, simulated_config
from windcast.store.journal import Journal
from windcast.web.input_names import in_words
from windcast.web.page import SITES_PER_PAGE
from windcast.web.timeline import MOST_POINTS
from windcast.web.trust import judge

MARKUP = """<img src=x onerror=alert(1)>"'&amp;</svg>{{ 7*7 }}#?"""


def body(monitor, **query):
    return ask(monitor, **query)[1].split("<main>")[1].split("</main>")[0]


def sound(sites=2):
    """A farm with nothing wrong, its status, and its latest forecasts."""
    config = simulated_config(sites)
    monitor, status = watched(config, steps=0)
    (forecasts,) = random_forecasts(config, 1)
    monitor.record(Issue(forecasts, time.time()), 0.001)
    return monitor, status, forecasts


@pytest.mark.parametrize("steps", [0, 1, 40])
@pytest.mark.parametrize("site", [{"name": "mast"}, {"name": "T", "capacity": 2, "forecast": ["power", "wind_speed"]}])
@pytest.mark.parametrize("farm", [{}, {"horizons": [2, 288], "quantiles": [0.3], "unit": "MW"}])
def test_any_farm_renders_at_any_age(tmp_path, steps, site, farm):
    config = Config.model_validate({"farm": {"name": "f", "step": "1h", **farm}, "sites": [site]})
    monitor, _ = restored(store(config, tmp_path, random_forecasts(config, steps)))
    pages = [body(monitor, site=site["name"], signal="wind_speed", view=view) for view in ("", "model", "messages")]
    assert ("Waiting for the first forecast" in pages[0]) == (steps == 0)
    assert ("<th>m/s" in pages[0]) == (steps > 0)
    assert ("Skill by day" in pages[0]) == (steps > 1)
    assert not re.search(r"\b(nan|NaN|inf|None|1 (steps|sites|messages))\b(?! yet)", "".join(pages))


def test_markup_in_names_is_escaped(tmp_path):
    config = named_config(MARKUP, farm=MARKUP)
    monitor, status = restored(store(config, tmp_path, random_forecasts(config, 9)))
    status.problems, status.weather_reach = (Problem(MARKUP, MARKUP, 0, MARKUP),), {MARKUP: 60}
    page = ask(monitor, site=MARKUP, range=MARKUP, horizon=MARKUP, page=MARKUP)[1]
    assert "&lt;img src=x" in page
    assert "<img" not in page


def test_the_chart_lays_each_forecast_on_its_target_in_local_time(tmp_path):
    config = simulated_config(2, timezone="Asia/Kolkata")
    history = list(random_forecasts(config, 30))
    values = readouts(body(restored(store(config, tmp_path, history))[0], site="T2", horizon=3))
    lower, upper = history[7].quantiles[1, 2, [1, 5]]
    assert values["Fri 1 Mar, 07:10"] == {
        "measured": f"{history[10].actual[1]:,.0f} kW",
        "30 min before": f"{history[7].point[1, 2]:,.0f} kW",
        "80% interval": f"{lower:,.0f} – {upper:,.0f} kW",
    }
    assert values["Fri 1 Mar, 11:20"]["forecast"] == f"{history[29].point[1, 3]:,.0f} kW"


def test_trained_history_is_plotted_before_any_forecast_and_a_long_range_is_thinned(tmp_path):
    config = store(simulated_config(1), tmp_path, [])
    journal = Journal(config)
    for forecasts in random_forecasts(config, 1100):
        journal.issued.add_outcome(forecasts)
    journal.commit()
    journal.close()
    page = body(restored(config)[0], range="7d")
    assert 0.6 * MOST_POINTS < len(readouts(page)) <= MOST_POINTS
    assert "One step in every 20 min is drawn" in page


def test_the_page_does_without_a_journal_that_cannot_be_read(tmp_path):
    config = simulated_config(1)
    monitor, _ = restored(store(config, tmp_path, random_forecasts(config, 3)))
    (tmp_path / "journal.sqlite").unlink()
    assert "There is no chart, since the journal cannot be read" in (page := body(monitor))
    assert "Latest forecast" in page
    assert ask(monitor, "/api/history")[0] == 503


def test_a_silent_feed_never_looks_green_even_before_it_is_listed_as_a_problem():
    monitor, status, _ = sound()
    assert 'class="panel good"' in body(monitor)
    status.last_reading = dict.fromkeys(status.last_reading, time.time() - 5430)
    page = body(monitor)
    assert "No telemetry has come for 1 h 30 min." in page
    assert not re.search(r'class="[^"]*\bgood\b', page)
    status.allowed_silence = dict.fromkeys(status.last_reading, 7200)
    assert 'class="panel good"' in body(monitor)
    status.last_reading = {}
    assert 'class="panel warn"' in body(monitor)


def test_problems_come_first_in_local_time_and_troubled_sites_lead():
    monitor, status = watched(simulated_config(3, timezone="Europe/Berlin"))
    status.problems = (Problem("frozen", "T3", DEFAULT_START, "T3 has stood still since 2024-03-01T08:00:00Z."),)
    page = body(monitor)
    assert page.index(">T3</a> has stood still since 1 Mar, 09:00.") < page.index('id="series"')
    assert re.findall(r'<h3 title="(\w+)"', page)[0] == "T3"


@pytest.mark.parametrize(
    ("site", "message", "linked"),
    [
        ("1", "1 has been silent for 1 h, as 2 of 3 sites have since 2024-03-01T01:01:00Z.", ["1"]),
        ("T1", "Check T10 and T1-b, not T1.", ["T1-b", "T1"]),
        ("T1", "Its name is not in here.", ["T1"]),
        (None, "1, 2 and T1 made 1.5 kW, or 2 kW.", ["1", "2", "T1"]),
    ],
)
def test_only_whole_names_of_sites_become_links(site, message, linked):
    monitor, status = watched(named_config("1", "2", "T1", "T1-b"), 2)
    status.problems = (Problem("silent", site, 0, message),)
    problems = body(monitor).split('id="problems"')[1].split("</section>")[0]
    assert re.findall(r">([^<]*)</a>", problems) == linked


def test_the_verdict_is_about_the_chosen_series():
    monitor, status, forecasts = sound(3)

    def tones(**changes):
        snapshot = dataclasses.replace(monitor.snapshot(), **changes)
        return [judge(snapshot, row, 0).tone for row in range(4)]

    assert tones() == ["good"] * 4
    assert tones(forecast_age=5430) == ["bad"] * 4
    status.problems = (Problem("frozen", "T1", 0, ""),)
    forecasts.status[1] = STATUSES.index("stale")
    assert tones() == ["warn", "bad", "good", "warn"]
    status.problem = "no broker"
    assert tones() == ["bad"] * 4


@pytest.mark.parametrize(("score", "value", "words"), [("skill", -0.2, "20% larger"), ("coverage", 0.5, "only 50%")])
def test_poor_scores_speak_against_a_forecast_once_they_rest_on_enough(score, value, words):
    snapshot = sound()[0].snapshot()
    getattr(snapshot.scores, score)[:] = value
    assert judge(snapshot, 2, 0).tone == "good"
    snapshot.scores.scored[:] = 500
    tone, _, (reason,) = judge(snapshot, 2, 0)
    assert tone == "warn"
    assert words in reason


def test_the_models_insides_have_a_view_of_their_own():
    monitor, _ = watched(named_config("T1"))
    assert "Expert weights" not in body(monitor)
    assert "T1: last change" in body(monitor, view="model")


def test_inputs_are_reworded_but_not_the_names_of_their_sites():
    assert in_words("a_b: c: from_mean_24") == "a_b: c: gap to 24-step mean"
    assert in_words("all sites: day_sine") == "all sites: day sine"


def test_a_huge_farm_has_pages_of_sites():
    monitor, _ = watched(simulated_config(SITES_PER_PAGE + 9), 2)
    assert [body(monitor, page=page).count('class="panel tile') for page in (0, 2, 7)] == [SITES_PER_PAGE, 9, 9]
