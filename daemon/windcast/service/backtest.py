"""The engine over files, scored."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from windcast.config import Config
from windcast.core.errors import InputError
from windcast.core.records import Delivery, Plan, Problem
from windcast.core.spreadsheet import as_csv
from windcast.core.times import iso_time
from windcast.engine.blocks import BLOCK_BYTES, BlockBuffer, ForecastBlock
from windcast.engine.forecasts import farm_series
from windcast.engine.issue_policy import Learned
from windcast.health.plans import plan_fault
from windcast.market.schedule import Schedule
from windcast.model.farm_model import Event, FarmModel
from windcast.reports.destination import refuse_overwriting, writing
from windcast.reports.forecast_file import ForecastWriter
from windcast.reports.loss_file import loss_rows
from windcast.reports.report import InputFiles, Report
from windcast.reports.schedule_file import ScheduleWriter, score_rows
from windcast.reports.schedule_folder import day_writer
from windcast.reports.score_file import encode_scores
from windcast.scoring.ledger import Ledger, Settled
from windcast.scoring.losses import LossHistory
from windcast.scoring.pairing import Pairing
from windcast.scoring.schedules import ScheduleScorer, ScheduleScores
from windcast.scoring.scorer import Scorer
from windcast.scoring.table import ScoreTable
from windcast.service.history import History
from windcast.service.plan_files import read_plans
from windcast.service.plant_log import PlantLog

_STEPS_PER_PROGRESS = 16
_PLAN_NOTES = 10
_LONGEST_RUN = 256  # events


@dataclass(frozen=True)
class Backtest:
    scores: ScoreTable
    steps: int
    first_origin: int
    last_origin: int
    notes: list[str]
    """What was skipped or looked wrong, for the user."""
    schedule_scores: list[ScheduleScores]
    """Those over all months, and then those by month."""
    problems: list[tuple[int, Problem]]
    """Those of the plant, each with the time at which it was raised."""


def run_backtest(
    config: Config,
    telemetry: Sequence[Path],
    weather: Sequence[Path] = (),
    *,
    plans: Sequence[Path] = (),
    score_from: float | None = None,
    forecasts: Path | None = None,
    scores: Path | None = None,
    report: Path | None = None,
    schedules: Path | None = None,
    schedule_scores: Path | None = None,
    losses: Path | None = None,
    schedule_folder: Path | None = None,
    on_progress: Callable[[float], None] = lambda share_done: None,
) -> Backtest:
    """Start cold, forecast from every step, and write the files that are named. The daemon's folders stay untouched."""
    if (schedules or schedule_scores) and not config.schedules:
        raise InputError("the config has no [[schedules]] to write")
    write_day = day_writer(schedule_folder, config) if schedule_folder else None
    whole_files = [path for path in (scores, report, schedules, schedule_scores, losses) if path]
    refuse_overwriting(filter(None, (forecasts, *whole_files)), [*telemetry, *weather, *plans])
    with ExitStack() as stack:
        # Outputs open first, so that a wrong path is refused before the long part.
        write = {path: stack.enter_context(writing(path)) for path in whole_files}
        writer = stack.enter_context(ForecastWriter(forecasts, config)) if forecasts else None
        scorer = Scorer(config, score_from)
        reporter = Report(config, score_from) if report else None

        def consume(block: ForecastBlock) -> None:
            scorer.add(block)
            if writer:
                writer.write_block(block)
            if reporter:
                reporter.add_block(block)

        def settle(settled: Settled) -> None:
            for schedule, _ in settled:
                if schedule_writer:
                    schedule_writer.settle(schedule)
                if write_day and schedule.frozen:
                    write_day(schedule)
                if reporter and (score_from is None or schedule.start >= score_from):
                    reporter.add_schedule(schedule)

        schedule_writer = ScheduleWriter(write[schedules], config.farm.quantiles) if schedules else None
        schedule_scorer = ScheduleScorer(config)
        ledger = Ledger(config, schedule_scorer, score_from)
        planned = read_plans(config, plans)
        history = History(config, telemetry, weather)
        if writer:
            writer.silent_sites_too = history.has_arrivals and config.farm.clock == "wall"
        buffer, pairing, plant_log = BlockBuffer(consume), Pairing(), PlantLog(config)
        loss_history = LossHistory(config)
        steps = first = last = 0
        contradicted: dict[str, str] = {}
        for event in _in_runs(config, _events(config, history, planned, ledger, contradicted)):
            if isinstance(event, Schedule):
                ledger.expect(event)
                if schedule_writer:
                    schedule_writer.issue(event)
                continue
            if isinstance(event, Learned):
                settle(ledger.outcome(event.hindsight))
                plant_log.see(event.hindsight)
                if steps % _STEPS_PER_PROGRESS == 0:
                    on_progress(history.share_done)
                first, last, steps = first if steps else event.step.start, event.step.start, steps + 1
                if reporter:
                    reporter.add_step(event.step)
                if reporter or losses:
                    loss_history.add(event.hindsight)
            for settled in pairing.outcome(event.hindsight) if isinstance(event, Learned) else pairing.issue(event):
                buffer.add(settled)
        if not steps:
            raise history.no_values()
        for settled in pairing.finish():
            buffer.add(settled)
        buffer.flush()
        settle(ledger.settle_until(math.inf))
        if schedule_writer:
            schedule_writer.flush()
        of_schedules = [*schedule_scorer.scores(), *schedule_scorer.scores(by_month=True)]
        on_progress(1.0)

        table = scorer.table()
        notes = [
            *history.notes,
            *contradicted.values(),
            *plant_log.notes(),
            *([] if table.groups else [_why_unscored(score_from, last)]),
        ]
        if not schedule_folder and any(entry.folder for entry in config.schedules):
            notes.append("only the daemon writes to a schedule's `folder`; for such files, give --schedule-folder DIR")
        if schedule_scores:
            write[schedule_scores](as_csv(score_rows(of_schedules)))
        if scores:
            write[scores](encode_scores(table, scores))
        if losses:
            write[losses](as_csv(loss_rows(config, loss_history.days())))
        if report and reporter:
            page = reporter.render(
                table, InputFiles(telemetry, weather, plans), notes, of_schedules, loss_history.days()
            )
            write[report](page.encode(errors="replace"))
    return Backtest(table, steps, first, last, notes, of_schedules, plant_log.raised)


def _events(
    config: Config, history: History, plans: Sequence[Plan], ledger: Ledger, contradicted: dict[str, str]
) -> Iterator[Event]:
    """Adds to `contradicted` a note on each of the first few plans that the telemetry contradicts."""
    waiting = deque(plans)

    def numbered(events: list[Event]) -> list[Event]:
        return [ledger.issue(event) if isinstance(event, Schedule) else event for event in events]

    with closing(FarmModel(config)) as model:
        for item in history:
            if not isinstance(item, Delivery):
                yield from numbered(model.apply(item, ledger.bids))
                continue
            while waiting and waiting[0].issued <= item.time + config.farm.step:
                yield from numbered(model.apply(waiting.popleft(), ledger.bids))
            yield from numbered(model.apply(item, ledger.bids))
            for plan in model.contradicted:
                if len(contradicted) < _PLAN_NOTES:
                    contradicted.setdefault(plan.name, f"from {iso_time(item.time)}: {plan_fault(plan).message}")
        yield from numbered(model.finish(ledger.bids))


def _in_runs(config: Config, events: Iterator[Event]) -> Iterator[Event]:
    """Let the model run ahead, as taking turns with it at every step keeps evicting both sides from the cache."""
    forecast_bytes = 8 * len(farm_series(config)) * len(config.farm.horizons) * len(config.farm.quantiles)
    while run := list(islice(events, min(BLOCK_BYTES // forecast_bytes + 1, _LONGEST_RUN))):
        yield from run


def _why_unscored(score_from: float | None, last_origin: int) -> str:
    if score_from is not None and score_from >= last_origin:
        return f"nothing was scored: the last step is {iso_time(last_origin)}, and --from is {iso_time(score_from)}"
    return "nothing was scored: no forecast has a value at both its origin and its target; check the step and horizons"
