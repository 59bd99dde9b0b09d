"""What the report says, in Chromium and on paper, when a backtest's data or its bid was bad."""

import re
import subprocess
from functools import partial

import numpy as np
import pytest

from tests.support.forecasts import in_blocks
from tests.support.market import DAY_AHEAD, Drive, at, market_config
from tests.support.monitors import named_config, random_forecasts
from windcast.config import Config
from windcast.core.records import Step
from windcast.core.signals import SIGNALS
from windcast.core.times import DAY, iso_time
from windcast.reports.report import InputFiles, Report
from windcast.reports.report.spells import SpellTracker
from windcast.scoring.schedules import ScheduleScorer
from windcast.scoring.scorer import Scorer
from windcast.service.backtest import run_backtest

START = at("2024-03-01T00:00")


@pytest.fixture(scope="module")
def chromium():
    from tests.support import browser

    return browser


@pytest.fixture(scope="module")
def open_page(chromium):
    with chromium.launch() as browser:
        yield partial(chromium.open_tab, browser)


@pytest.mark.parametrize("rows", [1, 3, 12])
def test_spells_do_not_depend_on_the_blocks_and_need_length_and_evidence(rows):
    holds = np.array([[letter != "." for letter in "xX.x.xxx.XxX"]]).T
    evidence = np.array([[letter == "X" for letter in "xX.X.xxx.XxX"]]).T
    spells, edges = SpellTracker(1, score_from=100, shortest=20), 10 * np.arange(13)
    for first in range(0, 12, rows):
        part = slice(first, first + rows)
        spells.add(edges[first : first + rows + 1], holds[part], evidence[part], evidence[part])
    spells.finish(120)
    found = spells.sites[0]
    assert (found.longest, found.seconds, found.scored_seconds, found.unscored) == ([(90, 120), (0, 20)], 50, 20, 3)


@pytest.fixture(scope="module")
def faulty(tmp_path_factory):
    """Thirty days of four turbines: one is dead, one goes silent, and the others' sensors stick."""
    folder, rng = tmp_path_factory.mktemp("a private folder"), np.random.default_rng(0)
    sites = [{"name": name, "capacity": 1000} for name in ("dead", "gone", "vane", "logger")]
    config = Config.model_validate({"farm": {"name": "f", "step": "1h", "horizons": [1]}, "sites": sites})
    lines = ["time,site,power,wind_speed", f"{iso_time(START - 3600)},vane,oops,"]
    for hour in range(30 * 24):
        for name in config.site_names:
            wind = 8 + 2.5 * np.sin(hour / 9) + rng.normal(0, 0.3)
            power, day = 0 if name == "dead" else 0.55 * wind**3, hour // 24
            wind = 7.3 if name == "vane" and 5 <= day < 8 else wind
            power, wind = (400, 9.1) if name == "logger" and day == 2 and hour % 24 < 9 else (power, wind)
            wind = 140 if name == "logger" and hour == 100 else wind
            if not (name == "gone" and 10 <= day < 27) and day != 28:
                lines.append(f"{iso_time(START + 3600 * hour)},{name},{power:.1f},{wind:.2f}")
    (folder / "farm.csv").write_text("\n".join(lines))
    result = run_backtest(config, [folder / "farm.csv"], report=folder / "report.html")
    return folder / "report.html", result


@pytest.mark.system
def test_each_fault_is_named_with_its_site_signal_dates_and_effect(open_page, faulty):
    with open_page(faulty[0].as_uri()) as page:
        rows = [row.locator("td").all_inner_texts() for row in page.locator("#faults tbody tr").all()]
        faults = {(site, signal, fault): (when, effect) for site, signal, fault, _, when, effect in rows}
        assert list(faults) == [
            ("dead", "power", "no power"),
            ("gone", "power", "left out of the total"),
            ("logger", "power", "stuck at one value"),
            ("vane", "wind speed", "stuck at one value"),
            ("logger", "wind speed", "stuck at one value"),
            ("logger", "wind speed", "impossible values"),
            ("gone", "power", "no readings"),
            ("dead, vane, logger", "power", "no readings"),
        ]
        assert faults["vane", "wind speed", "stuck at one value"] == (
            "6 Mar 2024 01:00 to 9 Mar 00:00",
            "Its power was scored as usual.",
        )
        assert re.match(r"\d readings of power not scored", faults["logger", "power", "stuck at one value"][1])
        assert "29 Mar 2024 00:00 to 30 Mar 00:00" in faults["dead, vane, logger", "power", "no readings"][0]
        cautions = page.inner_text("#cautions")
        assert "dead never made any power" in cautions
        assert re.search(r"gone was left out of the total for 16 d \d+ h, from 11 Mar 2024 to 28 Mar 2024", cautions)


@pytest.mark.system
def test_the_headline_counts_only_the_capacity_in_service(open_page, faulty):
    path, result = faulty
    with open_page(path.as_uri()) as page:
        rmse, capacity = re.search(
            r"RMSE of ([\d.]+)%.* the ([\d,]+) kW in service", page.inner_text("#headline")
        ).groups()
        in_service = float(capacity.replace(",", ""))
        assert in_service == pytest.approx(3000 - 1000 * 17 / 30, abs=15)
        total = next(row.scores for row in result.scores.rows() if row.site == "total")
        assert float(rmse) == pytest.approx(100 * total.rmse * 4000 / in_service, abs=0.01)
        assert float(page.inner_text("#usable b")[:-1]) == pytest.approx(100 * (29 + 29 + 12) / 120, abs=0.3)
        assert "only zeros" in page.locator("#readings tr", has_text="dead").inner_text()
        assert "The capacity is 4,000 kW" in page.inner_text("#scores-1")


@pytest.mark.system
def test_no_folder_is_named(open_page, faulty):
    with open_page(faulty[0].as_uri()) as page:
        assert page.inner_text("#readings li").startswith("farm.csv: 1 cell")
        assert "private" not in page.content()


def bid_report(folder, days, change, has_weather=lambda origin: True, weather=("weather.csv",)):
    """A bid that is 10% of capacity too high. `change` alters each day's schedule."""
    config = market_config(DAY_AHEAD | {"period": "1h"}, step="1h")
    drive, report, scorer, bids = Drive(config), Report(config, None), Scorer(config), ScheduleScorer(config)
    for start in range(START, START + days * DAY, 3600):
        forecasts = drive.step(start, 100.0 + 800 * (start // 3600 % 2)).forecasts
        forecasts = forecasts._replace(weather=2 * has_weather(start), reported=np.isfinite(forecasts.actual))
        in_blocks([forecasts], lambda block: (report.add_block(block), scorer.add(block)))
    for day, schedule in enumerate(drive.schedules):
        settled = change(day, schedule._replace(actual=schedule.point - 200, weather="ok"))
        report.add_schedule(settled)
        bids.add(settled)
    sources = InputFiles([folder / "farm.csv"], [folder / name for name in weather])
    page = report.render(scorer.table(), sources, [], [*bids.scores(), *bids.scores(by_month=True)])
    (folder / "report.html").write_text(page)
    return (folder / "report.html").as_uri()


@pytest.mark.system
def test_a_bid_that_loses_to_the_provider_leads_in_red_on_the_same_periods(open_page, tmp_path):
    def provider_on_five_days(day, schedule):
        if day >= 5:
            return schedule._replace(actual=schedule.point - 600)
        return schedule._replace(provider=schedule.actual + 160, bid=schedule.point, costs=[30, 10])

    with open_page(bid_report(tmp_path, 20, provider_on_five_days), width=390, height=800) as page:
        assert page.locator("#bids .worse").all_inner_texts() == ["-25.0%", "7.50 per MWh"]
        assert "would have cost 6.00, and the mean 7.50, on the same 120 periods" in page.inner_text(".cost")
        assert page.locator("#bids .worse").first.bounding_box()["y"] < 400
        assert "10.00% against 8.00%, on the same 120 periods. Over all 480" in page.inner_text("#bids")
        assert page.inner_text(".secondary b").startswith("+")
        assert page.locator("#headline .better, #cautions").count() == 0
        row = page.locator("#schedules table", has_text="provider RMSE").locator("tbody tr").first
        assert row.locator("td").all_inner_texts()[3:] == ["120", "10.000", "8.000", "-25.0%"]


@pytest.mark.system
@pytest.mark.parametrize(
    ("days", "options", "words"),
    [
        (16, {}, "Of the 16 issues of day_ahead, 16 had no weather .*only in runs that came after the gate"),
        (16, {"has_weather": lambda origin: False}, "may cover other months"),
        (16, {"has_weather": lambda origin: origin < START + 3 * DAY}, "nothing usable for most of those days"),
        (16, {"weather": ()}, "No weather file was given"),
        (3, {}, "Too short to judge: the forecasts were scored on 2 d 23 h"),
    ],
)
def test_missing_weather_and_a_short_backtest_are_said_first(open_page, tmp_path, days, options, words):
    with open_page(bid_report(tmp_path, days, lambda _, one: one._replace(weather="none"), **options)) as page:
        assert re.search(words, page.inner_text("#cautions"))
        assert bool(page.locator("#headline :is(.better, .worse)").count()) == (days > 3)


@pytest.mark.system
def test_134_long_names_print_on_a4(chromium, open_page, tmp_path):
    names = [f"Northern ridge, second phase, turbine WTG{number:03}" for number in range(134)]
    config = named_config(*names, horizons=[1, 6])
    report, scorer, forecasts = Report(config, None), Scorer(config), list(random_forecasts(config, 200))
    for one in forecasts:
        report.add_step(Step(one.origin, np.full((134, len(SIGNALS)), 8.0)))
    in_blocks(forecasts, lambda block: (report.add_block(block), scorer.add(block)))
    (tmp_path / "report.html").write_text(report.render(scorer.table(), InputFiles(), []))
    with open_page((tmp_path / "report.html").as_uri(), width=703) as page:
        page.emulate_media(media="print")
        assert max(box["right"] for box in chromium.boxes(page, "table, figure, .chart text")) <= 704
        assert not chromium.overlapping(chromium.boxes(page, "figure, table, h2, h3, summary"))
        page.pdf(path=tmp_path / "report.pdf", prefer_css_page_size=True)
    text = subprocess.run(["pdftotext", "-raw", tmp_path / "report.pdf", "-"], capture_output=True, text=True).stdout
    # The tables by site are closed on screen. Each of the two has a row for both horizons.
    assert text.split("By site")[1].count("WTG133") == 4
    for sheet in text.split("\f"):
        captions = len(re.findall(r",\s+forecast\s+(?:10\s+min|1\s+h)\s+ahead", sheet))
        assert captions == len(re.findall(r"^kW$", sheet, re.MULTILINE))
