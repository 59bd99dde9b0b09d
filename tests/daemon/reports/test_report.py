import re

import numpy as np
import pytest

from tests.support.farms import write_farm
from tests.support.forecasts import in_blocks, mixed_farm, random_forecasts
from tests.support.market import DAY_AHEAD, INTRADAY, Drive, at, market_config
from windcast.core.records import Step
from windcast.core.signals import COLUMN, SIGNALS
from windcast.engine.forecasts import FLAGS
from windcast.reports.report import InputFiles, Report
from windcast.reports.report.excerpt import Excerpt
from windcast.reports.report.quality import CURVE_SHARES, CURVE_SPEEDS, Quality
from windcast.reports.report.schedule_days import DAYS_SHOWN
from windcast.scoring.schedules import ScheduleScorer
from windcast.scoring.scorer import Scorer
from windcast.service.backtest import run_backtest
from windcast.simulation import DEFAULT_START

MARKUP = "<img src=x onerror=alert(1)>\"'</style></title><b>{{7*7}}&amp;"


def steady(config, steps):
    """A forecast per step, with every value at 5."""
    one = next(random_forecasts(config, 1))
    one = one._replace(status=0 * one.status, actual=np.full_like(one.actual, 5))
    return [
        one._replace(origin=600 * n, actual=one.actual.copy(), reported=one.reported.copy(), flags=one.flags.copy())
        for n in range(steps)
    ]


def test_the_excerpt_is_the_liveliest_scored_stretch_with_forecasts_on_their_target_times():
    config = mixed_farm()
    forecasts = [one._replace(point=np.full_like(one.point, one.origin)) for one in steady(config, 1000)]
    forecasts[100].actual[0], forecasts[500].actual[0], forecasts[900].actual[0] = 2000, 900, 100
    excerpt = Excerpt(config, score_from=600 * 200)
    in_blocks(forecasts, excerpt.add)
    excerpt.finish()
    times, actual, fan = excerpt.trace(0, 4)
    assert times[actual == 900] == 600 * 500
    assert np.isnan(fan.point[:4]).all()
    assert (fan.point[4:] == fan.times[4:] - 4 * 600).all()


@pytest.mark.parametrize("block", [1, 7, 100])
def test_quality_counts_gaps_flags_and_the_curve(block):
    config = mixed_farm()
    forecasts, quality = steady(config, 60), Quality(config)
    for one in forecasts[10:25]:
        one.reported[0] = False
    for one in forecasts[52:]:
        one.reported[1] = False
    forecasts[3].flags[1] = 1 << FLAGS.index("frozen") | 1 << FLAGS.index("fence")
    del forecasts[30:33]
    values = np.full((3, len(SIGNALS)), np.nan)
    values[1, [COLUMN["power"], COLUMN["wind_speed"]]] = 425, 8
    in_blocks(forecasts, lambda block: quality.add(block, np.array([values] * len(block.origin))), block)

    assert [series.site for series in quality.series] == ["A", "B", "B", "mast"]
    assert (quality.steps, quality.present.tolist()) == (60, [42, 49, 57, 57])
    assert (quality.longest_gap / 600).tolist() == [15, 8, 3, 3]
    assert [(row, FLAGS[bit]) for row, bit in np.argwhere(quality.flagged)] == [(1, "frozen"), (1, "fence")]
    cell = quality.curve[:, np.abs(CURVE_SPEEDS - 8).argmin(), :]
    assert cell.sum(axis=1).tolist() == [56, *(flag in ("frozen", "fence") for flag in FLAGS)]
    assert CURVE_SHARES[cell[0].argmax()] == pytest.approx(0.5, abs=0.005)


@pytest.mark.parametrize(
    "options",
    [
        {"steps": 1},
        {"steps": 3, "sites": 1},
        {"steps": 60, "sites": [{"name": "mast"}], "quantiles": [0.5], "horizons": [2]},
        {"steps": 60, "sites": 14, "horizons": [1, 2, 3, 288], "unit": "MW"},
    ],
)
def test_odd_farms_get_a_report_without_undefined_numbers(tmp_path, options):
    farm = write_farm(tmp_path, dropouts=False, **options)
    run_backtest(farm.config, [farm.telemetry_path], report=tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "Data quality" in page
    assert ("Reliability" in page) == (options["steps"] > 1)
    assert not re.search(r"nan\b|\binf\b|\bNone\b", page)


def test_every_flag_is_drawn_and_explained():
    config = mixed_farm()
    forecasts, report = steady(config, len(FLAGS)), Report(config, None)
    for bit, one in enumerate(forecasts):
        one.flags[0] = 1 << bit
        report.add_step(Step(one.origin, np.full((3, len(SIGNALS)), 5.0 + bit)))
    in_blocks(forecasts, report.add_block)
    page = report.render(Scorer(config).table(), InputFiles(), ["<a note>"])
    assert "<li>&lt;a note&gt;</li>" in page
    for flag in FLAGS:
        assert f'<path class="dots flag-{flag}"' in page
        assert re.search(rf"\.flag-{flag} {{ color", page)
        assert re.search(rf'</i>{flag.replace("_", " ")}\s*<p class="note">\w+', page)


def test_schedules_are_drawn_for_their_last_days_and_scored_by_month():
    config = market_config(DAY_AHEAD | {"name": "<day>"}, INTRADAY, step="1h")
    drive, report, scorer = Drive(config), Report(config, None), ScheduleScorer(config)
    for start in range(at("2024-03-22T00:00"), at("2024-04-02T00:00"), 3600):
        in_blocks([drive.step(start).forecasts], report.add_block)
    for schedule in drive.schedules:
        settled = schedule._replace(actual=schedule.point - 200)
        report.add_schedule(settled)
        scorer.add(settled)
    page = report.render(Scorer(config).table(), InputFiles(), [], scorer.scores(by_month=True))
    daily, rolling, scores = page.split('<section id="schedules">')[1].split("</figure>")[:3]
    assert "&lt;day&gt;" in daily
    assert re.search(r'class="line actual" d="(.*?)"', daily)[1].count("M") == DAYS_SHOWN
    assert re.search(r'class="line actual" d="(.*?)"', rolling)[1].count("M") == DAYS_SHOWN * 6
    assert re.search(r">2024-04</td>\s*<td>192</td>\s*<td>10.000</td>", scores)


@pytest.fixture(scope="module")
def marked_up(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    sites = [{"name": MARKUP, "capacity": 3000}, {"name": "T2", "capacity": 3000}, {"name": "mast"}]
    farm = write_farm(
        folder, 600, sites, curtailment=True, name=MARKUP, extra='[[schedules]]\nname = "bid"\ngate = "11:00"\n'
    )
    telemetry = farm.telemetry_path.rename(folder / "<img src=y onerror=alert(2)>.csv")
    result = run_backtest(farm.config, [telemetry], score_from=DEFAULT_START + 86400, report=folder / "report.html")
    return folder / "report.html", result


def test_names_are_escaped_and_nothing_is_fetched(marked_up):
    page = marked_up[0].read_text()
    assert "<img" not in page
    assert "&lt;img src=x" in page
    assert not re.search(r"<script|https?:|url\(|@import", page)


def test_skill_over_time_comes_early_and_the_specialists_scores_follow_in_the_details(marked_up):
    path, result = marked_up
    before, details = path.read_text().split('<section id="details">')
    assert all(name in details and name not in before for name in ("PINAW", "CWC", "Brier"))
    assert "bid for total, against what was measured" in before
    over_time = before.split('<section id="over-time">')[1].split("</section>")[0]
    scores = next(row.scores for row in result.scores.rows() if (row.signal, row.site) == ("power", "total"))
    assert f"Mar 2024</td><td>{scores.pairs}</td>" in over_time
    assert f"{scores.rmse_skill:+z.1%}" in over_time


@pytest.mark.system
@pytest.mark.parametrize(("width", "dark"), [(1280, False), (390, True)])
def test_in_a_browser(marked_up, width, dark):
    from tests.support.browser import open_page, poor_contrast

    path, result = marked_up
    with open_page(path.as_uri(), width=width, dark=dark) as page:
        assert page.title() == f"{MARKUP}: windcast backtest"
        assert page.locator("h1").inner_text() == MARKUP
        assert page.locator("#readings td").first.inner_text() == MARKUP
        assert page.locator("img, script").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") == width
        assert poor_contrast(page) == []
        for link in page.locator("nav a").all():
            assert page.locator(link.get_attribute("href")).count() == 1

        section = page.locator("#details .panel", has=page.get_by_role("heading", name=re.compile("^Power by site")))
        for label in (f"{MARKUP}, forecast", "Skill by horizon", "Reliability diagram", "Errors by day and night"):
            line = page.get_by_role("img", name=label).first.locator(".line").last
            assert line.bounding_box()["width"] > 100
        assert page.locator("#curve .dots").first.bounding_box()["width"] > 100

        scores = result.scores.rows(("site", "horizon"))[0].scores
        section.get_by_text("By site", exact=True).click()
        cells = section.locator("details tbody tr").first.locator("td").all_inner_texts()
        assert cells[:4] == [MARKUP, "10 min", str(scores.pairs), f"{100 * scores.rmse:.3f}"]
