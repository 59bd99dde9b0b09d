"""How good a run of forecasts was, beside persistence."""

from windcast.scoring.scorer import Scorer
from windcast.scoring.scores import IntervalScores, RampScores, Scores
from windcast.scoring.table import DIMENSIONS, Row, ScoreTable

__all__ = ["DIMENSIONS", "IntervalScores", "RampScores", "Row", "ScoreTable", "Scorer", "Scores"]
