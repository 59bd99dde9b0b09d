"""The engine over files, scored."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from windcast.config import Config
from windcast.engine.engine import Engine
from windcast.history import History
from windcast.outputs.blocks import BlockBuffer, ForecastBlock
from windcast.outputs.destination import refuse_overwriting, writing
from windcast.outputs.forecast_file import ForecastWriter
from windcast.records import Step
from windcast.scoring import Scorer, ScoreTable
from windcast.scoring.records import encode_scores

_STEPS_PER_PROGRESS = 16


@dataclass(frozen=True)
class Backtest:
    scores: ScoreTable
    steps: int
    first_origin: int
    last_origin: int
    score_from: float | None
    notes: list[str]
    """What was skipped or looked wrong, for the user."""


def run_backtest(
    config: Config,
    telemetry: Sequence[Path],
    weather: Sequence[Path] = (),
    *,
    score_from: float | None = None,
    forecasts: Path | None = None,
    scores: Path | None = None,
    on_progress: Callable[[float], None] = lambda share_done: None,
) -> Backtest:
    """Start cold, forecast from every step, and write the files that are named. The state folder is not touched."""
    refuse_overwriting(filter(None, (forecasts, scores)), [*telemetry, *weather])
    with ExitStack() as stack:
        # Outputs open first, so that a wrong path is refused before the long part.
        write_scores = stack.enter_context(writing(scores)) if scores else None
        scorer = Scorer(config, score_from)
        consumers = [scorer.add]
        if forecasts:
            consumers.append(stack.enter_context(ForecastWriter(forecasts, config)).write_block)
        history = History(config, telemetry, weather)
        engine = Engine(config)
        stack.callback(getattr(engine, "close", lambda: None))

        def consume(block: ForecastBlock) -> None:
            for consumer in consumers:
                consumer(block)

        buffer = BlockBuffer(consume)
        steps = first = last = 0
        for item in history:
            if not isinstance(item, Step):
                engine.add_weather(item)
                continue
            if steps % _STEPS_PER_PROGRESS == 0:
                on_progress(history.share_done)
            first, last, steps = first if steps else item.start, item.start, steps + 1
            buffer.add(engine.advance(item))
        buffer.flush()
        on_progress(1.0)

        result = Backtest(scorer.table(), steps, first, last, score_from, history.notes)
        if scores and write_scores:
            write_scores(encode_scores(result.scores, scores))
    return result
