import math
from contextlib import closing

from tests.support.forecasts import mixed_farm, random_forecasts
from tests.support.monitors import ask, restored, store
from windcast.service.day_book import DayBook
from windcast.simulation import DEFAULT_START
from windcast.store.journal import Journal

FARM = mixed_farm(timezone="Europe/Berlin")
HISTORY = list(random_forecasts(FARM, 600))


def scores(config):
    return ask(restored(config)[0], "/api/scores", format="csv")[1].splitlines()[1:]


def test_restarts_and_small_slices_give_the_scores_of_one_pass(tmp_path):
    for folder in "ab":
        (tmp_path / folder).mkdir()
    for part in (HISTORY[:131], HISTORY[131:133], HISTORY[133:400], HISTORY[400:]):
        config = store(FARM, tmp_path / "a", part)
        with closing(Journal(config)) as journal:
            book = DayBook(config, journal)
            assert not book.advance(-1)
            while not book.advance(-1):
                pass
            journal.commit()
    whole = scores(store(FARM, tmp_path / "b", HISTORY))
    assert len(whole) == 2 * 5
    assert scores(config) == whole


def test_changed_outcomes_are_scored_again_and_days_outlast_their_forecasts(tmp_path):
    config = store(FARM, tmp_path, HISTORY)
    before, fourth_day = scores(config), DEFAULT_START + 3 * 86400 - 3600
    with closing(Journal(config)) as journal:
        journal.database.write("DELETE FROM forecasts WHERE origin < ?", fourth_day - 40_000)
        for one in HISTORY:
            if fourth_day <= one.origin < fourth_day + 86400:
                journal.issued.add_outcome(one._replace(actual=one.actual * math.nan))
        journal.scores.forget()
        journal.commit()
    after = scores(config)
    assert after[:2] == before[:2]
    assert [line[:10] for line in after[2:4]] == ["2024-03-03", "2024-03-05"]
