"""What the page shows and does in Chromium. The tests share a browser, and where they can a farm."""

import re
import time
from contextlib import closing
from functools import partial

import numpy as np
import pytest

from tests.support.forecasts import forecasts_of
from tests.support.market import DAY_AHEAD, INTRADAY, at, market_config, plan
from tests.support.monitors import named_config, random_forecasts, readouts, restored, store, store_market, watched
from tests.support.plant_days import plant_steps, store_plant
from windcast.config import Config
from windcast.config.http import HttpConfig
from windcast.core.records import Delivery, Problem, Step
from windcast.core.signals import COLUMN
from windcast.core.status import RejectedMessage, ScheduleState
from windcast.engine.forecasts import Issue
from windcast.market.schedule import Schedule
from windcast.simulation import simulated_config
from windcast.store.journal import Journal
from windcast.web import serve_http

pytestmark = pytest.mark.system

ANY_PORT = HttpConfig(port=0)
MARKUP = """<img src=x onerror=alert(1)>"'&amp;</svg>{{ 7*7 }}#?"""


@pytest.fixture(scope="module")
def chromium():
    from tests.support import browser

    return browser


@pytest.fixture(scope="module")
def open_page(chromium):
    with chromium.launch() as browser:
        yield partial(chromium.open_tab, browser)


@pytest.fixture
def sound_farm(tmp_path):
    """Its monitor, status, address and latest forecasts."""
    config = simulated_config(3)
    forecasts = list(random_forecasts(config, 4))
    forecasts[-1].status[:], forecasts[-1].reported[:] = 0, True
    monitor, status = restored(store(config, tmp_path, forecasts))
    with serve_http(ANY_PORT, [monitor]) as url:
        yield monitor, status, url, forecasts[-1]


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    """The address of a farm in Berlin on 30 March 2024, whose next day has 23 hours. Also its status."""
    config = market_config(DAY_AHEAD, INTRADAY, step="1h", timezone="Europe/Berlin", horizons=list(range(1, 25)))
    plans = [
        plan(at("2024-03-31T08:00"), at("2024-03-31T10:00"), available=0, name="gearbox"),
        plan(at("2024-03-31T14:00"), at("2024-03-31T15:00"), "B", 0, issued=at("2024-03-30T12:00"), name="blades"),
    ]
    monitor, status = restored(store_market(config, tmp_path_factory.mktemp("market"), 29 * 24 + 14, plans)[0])
    with serve_http(ANY_PORT, [monitor]) as url:
        yield url, status


def test_names_and_payloads_full_of_markup_stay_text(open_page):
    monitor, status = watched(named_config("T1", MARKUP, farm=MARKUP))
    status.latest_rejected.append(RejectedMessage(0, MARKUP, "malformed", MARKUP, MARKUP))
    with serve_http(ANY_PORT, [watched(named_config("T1"))[0], monitor]) as url, open_page(url) as page:
        page.locator("nav a", has_text=MARKUP).click()
        page.locator(".tile", has_text=MARKUP).click()
        page.locator("#series h2", has_text=MARKUP).wait_for()
        assert page.inner_text("h1") == MARKUP
        page.get_by_role("link", name="Model").click()
        assert f"{MARKUP}: last change" in page.inner_text("#inputs")
        page.get_by_role("link", name="Messages").click()
        assert page.inner_text("#rejected").count(MARKUP) == 3
        assert page.locator("img").count() == 0


def test_the_page_follows_the_daemon_and_says_when_it_is_gone(open_page, tmp_path):
    config = store(simulated_config(2, timezone="Europe/Berlin"), tmp_path, [])
    monitor, status = restored(config)
    with open_page("about:blank", allow_errors=True) as page:
        with serve_http(ANY_PORT, [monitor]) as url:
            status.problems = tuple(Problem("late", None, 0, f"Problem {number}.") for number in range(6))
            page.goto(url)
            assert "Waiting for the first forecast" in page.inner_text("main")
            page.get_by_text("2 more problems").click()
            for forecasts in random_forecasts(config, 7):
                monitor.record(Issue(forecasts, time.time()), 0.001)
            status.problem = "no broker"
            page.get_by_text("Not ready: no broker").wait_for()
            assert page.inner_text("#origin") == "1 Mar 2024, 02:00"
            assert f"{forecasts.point[2, 0]:,.0f}" == page.locator("#ahead td b").first.inner_text()
            assert page.get_by_text("Problem 5.").is_visible()
            assert page.is_hidden("#lost")
        page.wait_for_selector("#lost")
        assert page.is_visible("#series .chart")


def test_134_sites_fit_both_widths_with_the_axis_and_scores_in_view_and_values_on_hover(open_page, tmp_path):
    config = simulated_config(134)
    history = list(random_forecasts(config, 150))
    with serve_http(ANY_PORT, [restored(store(config, tmp_path, history))[0]]) as url, open_page(url) as page:
        page.get_by_role("link", name="6 h", exact=True).click()
        page.get_by_role("link", name="20 min", exact=True).click()
        page.get_by_text("forecast 20 min before").wait_for()
        page.wait_for_load_state()
        assert page.locator(".tile").count() == 134
        assert page.locator("*").count() < 2500
        for width in (1280, 390):
            page.set_viewport_size({"width": width, "height": 900})
            assert page.locator("html").evaluate("html => html.scrollWidth") == width
            boxes = "parts => parts.map(part => part.getBoundingClientRect()).filter(box => box.width)"
            for selector in ("#series .chart text", "#ahead td", "#months td"):
                shown = page.locator(selector).evaluate_all(boxes)
                assert len(shown) >= 4
                assert all(box["left"] >= 0 and box["right"] <= width and box["height"] > 10 for box in shown)
            plot = page.locator("#series .grid").bounding_box()
            page.mouse.move(plot["x"] + 1, plot["y"] + 50)
            assert f"{history[-36].actual[134]:,.0f} kW" in page.inner_text("#readout")
            assert f"{history[-38].point[134, 1]:,.0f} kW" in page.inner_text("#readout")
        page.locator("#series .hover").press("ArrowRight")
        assert f"{history[-37].point[134, 1]:,.0f} kW" in page.inner_text("#readout")


def test_a_selection_or_a_held_button_holds_no_update_back_and_the_selection_stays(open_page, sound_farm):
    _, status, url, _ = sound_farm
    with open_page(url) as page:
        assert page.inner_text("#verdict h2") == "This forecast is sound"
        page.locator("#series .hover").dblclick()
        page.locator("h1").select_text()
        page.locator("h1").dispatch_event("pointerdown", {"button": 0})
        status.problem = "no broker"
        page.get_by_text("Do not rely on this forecast").wait_for()
        assert page.evaluate("getSelection().toString().trim()") == "simulated"


@pytest.mark.parametrize("cause", ["the request hangs", "the tab was hidden"])
def test_an_old_verdict_is_never_shown_as_current(open_page, sound_farm, cause):
    with open_page(sound_farm[2], clock=True, allow_errors=True) as page:
        held = []
        page.route("**/*", lambda route: held.append(route))
        if cause == "the tab was hidden":
            page.evaluate("Object.defineProperty(document, 'hidden', {value: true, configurable: true})")
            page.clock.fast_forward("15:00")
            page.evaluate("delete document.hidden; dispatchEvent(new Event('visibilitychange'))")
        else:
            page.clock.run_for(10_000)
        assert page.is_visible("#lost")
        assert page.is_hidden("#verdict")
        page.unroute("**/*")
        page.wait_for_selector("#verdict")
        assert page.is_hidden("#lost")


def test_the_banner_counts_a_site_as_missing_from_its_first_step_without_data(open_page, sound_farm):
    monitor, _, url, forecasts = sound_farm
    forecasts.reported[1] = False
    monitor.record(Issue(forecasts._replace(estimated_share=0.01), time.time()), 0.001)
    with open_page(url) as page:
        assert "data from 2 of 3 sites. It lacks T2." in page.inner_text("#verdict")


def test_focus_stays_with_its_turbine_when_tiles_move_and_problems_link_to_their_sites(open_page, sound_farm):
    _, status, url, _ = sound_farm
    with open_page(url) as page:
        for troubled, focused in (("T3", "T3"), ("T2", "T1")):
            page.locator(".tile", has_text=focused).focus()
            status.problems = (Problem("frozen", troubled, 0, f"{troubled}'s sensor is stuck."),)
            page.locator(".tile:first-child", has_text=troubled).wait_for()
            assert page.evaluate("document.activeElement.querySelector('h3').textContent") == focused
        page.locator("#problems").get_by_role("link", name="T2").click()
        page.locator("#series h2", has_text="T2").wait_for()


def test_tomorrows_bid_has_its_periods_in_local_time_its_plans_and_a_chart_to_its_end(open_page, market):
    with open_page(f"{market[0]}?range=24h") as page:
        bid = page.locator(".schedule-panel", has_text="day_ahead")
        rows = [row.split("\t")[:2] for row in bid.locator(".periods tr").all_inner_texts()[1:]]
        assert len(rows) == 23 * 4
        assert rows[7] == ["Sun 01:45 CET – 03:00 CEST", "1,000"]
        assert [period[4:9] for period, mean in rows if mean == "500"][::7] == ["10:00", "11:45"]
        assert "Plans in it\n\ngearbox A out\n\nPlans that it lacks\n\nblades B out" in bid.inner_text()
        for chart in (page.locator("#series .hover"), bid.locator(".hover")):
            chart.press("ArrowRight")
            assert page.inner_text("#readout > b").startswith(("Sun 31 Mar, 23:00", "Sun 23:45"))


def test_the_bid_says_whether_the_broker_has_it(open_page, market):
    url, status = market
    with open_page(url) as page:
        assert page.locator(".delivery").first.inner_text().split("\n\n") == [
            "Not confirmed by the broker",
            "Revision 0, made 30 Mar, 10:00. Frozen: its gate was 30 Mar, 11:00.",
        ]
        status.schedules = {("day_ahead", "total"): ScheduleState(at("2024-03-30T09:01"), ())}
        page.get_by_text("Confirmed by the broker, 30 Mar, 10:01").wait_for()


def test_every_lead_can_be_chosen(open_page, market):
    with open_page(market[0]) as page:
        page.get_by_text("All 24 leads").click()
        assert page.locator("#leads a").count() == 24
        page.locator("#leads").get_by_role("link", name="13 h").click()
        page.get_by_text("forecast 13 h before").wait_for()
        assert "13 h" in page.inner_text("#ahead")


def test_ninety_days_are_legible_on_a_phone(chromium, open_page, tmp_path):
    config = simulated_config(1, step="1h")
    history = list(random_forecasts(config, 91 * 24))
    monitor, _ = restored(store(config, tmp_path, history))
    with serve_http(ANY_PORT, [monitor]) as url, open_page(f"{url}?range=90d&site=T1", width=360) as page:
        assert page.locator("html").evaluate("html => html.scrollWidth") == 360
        line = page.locator("#series .line.actual:visible")
        assert line.bounding_box()["width"] / line.get_attribute("d").count(",") > 2.5
        assert not chromium.overlapping(chromium.boxes(page, ".chart text"))
        page.locator("#series .hover:visible").press("ArrowRight")
        sampled = [one.actual[0] for one in history[-24::3] if one.reported[0]]
        assert f"measured\n{sum(sampled) / len(sampled):,.0f} kW" in page.inner_text("#readout")


@pytest.mark.parametrize("dark", [False, True])
def test_contrast_meets_wcag_aa(chromium, open_page, market, dark):
    url, status = market
    warning = (Problem("frozen", "A", 0, "A is stuck."),)
    for status.problems, status.problem in (((), None), (warning, None), (warning, "no broker")):
        with open_page(url, dark=dark) as page:
            assert chromium.poor_contrast(page) == []
            page.evaluate("document.getElementById('lost').hidden = false")
            assert chromium.poor_contrast(page) == []
    status.problems, status.problem = (), None


def test_after_a_restart_steps_that_wait_for_a_site_are_drawn_and_values_are_not_clipped(open_page, tmp_path):
    config = store(market_config(), tmp_path, [])
    start = at("2024-03-01T00:00")
    with closing(Journal(config)) as journal:
        for number in range(9):
            power = np.array([1080, -12] if number < 3 else [1000 + number, np.nan])
            values = np.full((2, len(COLUMN)), np.nan)
            values[:, COLUMN["power"]], values[:, COLUMN["partial"]] = power, 0 * power
            step = Step(start + 600 * number, values)
            journal.history.add(Delivery(step.start + 600, [step]))
            actual = np.tile([*power.clip(0, 1000), np.nansum(power.clip(0, 1000))], 2)
            forecasts = forecasts_of(config, step.start, actual=actual, issued=np.arange(6) < 3)
            journal.issued.add(Issue(forecasts, time.time()))
            if number < 3:
                journal.issued.add_outcome(forecasts)
        journal.commit()
    with serve_http(ANY_PORT, [restored(config)[0]]) as url, open_page(f"{url}?site=A") as page:
        measured = [1080] * 3 + list(range(1003, 1009))
        shown = [
            lines["measured"] for lines in readouts(page.request.get(page.url).text()).values() if "measured" in lines
        ]
        assert shown == [f"{value:,} kW" for value in measured]
        heights = re.findall(r",([\d.]+)", page.get_attribute("#series .line.actual", "d"))
        assert float(heights[0]) == 0 < float(heights[3])
        assert page.inner_text(".now b") == "1,008"
        assert page.locator(".tile[data-key=A] path").get_attribute("d").count(",") == 9
        rows = page.request.get(f"{url}api/history?site=A&horizon=1").json()
        assert [(row["actual"], row["measured"]) for row in rows] == [(1000, value) for value in measured]
        for site, first in (("B", -12), ("total", 1068)):
            assert page.request.get(f"{url}api/history?site={site}&horizon=1").json()[0]["measured"] == first


@pytest.mark.parametrize(("width", "dark"), [(1280, False), (360, True)])
def test_stops_and_a_coming_storm_reach_the_banner_the_tiles_the_chart_and_the_ranking(
    chromium, open_page, tmp_path, width, dark
):
    config = named_config(*(f"T{number}" for number in range(1, 13)), step="1h", horizons=[1, 4])
    spells = [
        ("T12", "stopped", range(150, 168), 0),
        ("T2", "icing", range(24), 0.4),
        ("T3", "storm", range(48, 50), 0),
    ]
    steps = list(plant_steps(config, at("2024-02-26T00:00"), 168, spells))
    steps[-1].stop_chance[:] = 0.1, 0.6
    monitor, status = restored(store_plant(config, tmp_path, steps))
    status.problems = (Problem("storm", None, 0, "A storm is coming."),)
    with serve_http(ANY_PORT, [monitor]) as url, open_page(f"{url}?range=7d", width=width, dark=dark) as page:
        assert page.inner_text("#verdict p").startswith(
            "T12 is stopped, since 3 Mar, 06:00. "
            "Storm risk: 60% of the capacity is expected to stand still at 4 Mar, 03:00."
        )
        assert page.inner_text(".tile.bad:first-child h3") == "T12"
        assert page.locator(".tile.bad .badge").all_inner_texts() == ["stopped"]
        assert page.locator(".tile", has_text="60% stop risk").count() == 11
        page.locator("#series .hover").press("ArrowRight")
        assert "chance of a stop\n60%" in page.inner_text("#readout")

        rows = [row.locator("td").all_inner_texts() for row in page.locator(".ranking tbody tr").all()]
        assert [(row[0], row[2], row[4]) for row in rows[:3]] == [
            ("T12", "43,200", "stopped"),
            ("T2", "28,800", "icing"),
            ("T3", "4,800", "storm"),
        ]
        strip = page.locator(".ranking [data-key=T12] .strip").bounding_box()
        stop = page.locator(".ranking [data-key=T12] .state-stopped").bounding_box()
        assert strip["width"] > 300
        assert (stop["x"] - strip["x"]) / strip["width"] == pytest.approx(150 / 168, abs=0.01)
        assert page.locator(".loss-months b").all_inner_texts() == ["43,200", "33,600"]
        assert page.locator("#series .band.state-stopped").bounding_box()["width"] > 20
        assert page.locator("html").evaluate("html => html.scrollWidth") == width
        assert chromium.poor_contrast(page) == []

        page.get_by_text("Rank all 12 sites").click()
        page.locator(".ranking tbody tr").nth(11).wait_for()
        page.locator(".ranking").get_by_role("link", name="T3").click()
        page.locator("#losses .causes", has_text="4,800 kWh lost, 1.2%").wait_for()


def test_a_group_has_its_own_page_with_its_sites_plans_losses_bid_and_costs(chromium, open_page, tmp_path):
    entry = DAY_AHEAD | {"period": "1h", "sites": ["total", "north"], "costs": {"short": 30, "long": 10}}
    keys = market_config(step="1h").model_dump(exclude_unset=True)
    config = Config.model_validate(keys | {"groups": [{"name": "north", "sites": ["A"]}], "schedules": [entry]})
    start = at("2024-03-01T00:00")
    config = store_plant(config, tmp_path, plant_steps(config, start, 36, [("B", "stopped", range(30, 36), 0)]))
    flat = np.ones(24)
    with closing(Journal(config)) as journal:
        scorer = journal.schedules.scorer()
        for day in (0, 2):
            bid = Schedule(
                *("day_ahead", "north", "kW", 1000.0, 3, start + 33 * 3600, start + 34 * 3600, False, True, "ok", "ok"),
                *(0, 0.0, [], [], 500.0, list(config.farm.quantiles), start + 3600 * (24 * day + np.arange(25))),
                *(900 * flat, np.full((24, 7), 900.0), 1000 * flat, 1000 * flat, 800 * flat, np.ones(7)),
                costs=[30, 10],
                bid=700 * flat,
            )
            if day:
                journal.schedules.add(bid)
            else:
                journal.schedules.store_month(key := scorer.add(bid), scorer.months[key])
        journal.commit()
    monitor, status = restored(config)
    status.problems = (Problem("stopped", "B", start, "B stands."),)
    with serve_http(ANY_PORT, [monitor]) as url, open_page(url, width=360) as page:
        assert "B is stopped" in page.inner_text("#verdict")
        page.get_by_role("link", name="north").click()
        page.locator("#series h2", has_text="north").wait_for()
        assert page.inner_text("#verdict h2") == "This forecast is sound"
        assert page.locator(".ranking tbody a").all_inner_texts() == ["A"]
        assert page.locator(".periods tr").nth(1).locator("td").all_inner_texts()[:3] == [
            "Sun 00:00 – 01:00",
            "700",
            "900",
        ]
        # 0.1 MWh long at 10, against 0.2 and 0.1 MWh short at 30, for each 0.8 MWh.
        assert page.inner_text(".cost .better") == "1.25 per MWh"
        assert "would have cost 7.50, and the mean 3.75, on the same 24 periods" in page.inner_text(".cost")
        assert page.locator("html").evaluate("html => html.scrollWidth") == 360
        assert chromium.poor_contrast(page) == []
