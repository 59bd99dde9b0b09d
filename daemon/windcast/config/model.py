"""The `[model]` section."""

from typing import Literal

from pydantic import Field, field_validator

from windcast.config.base import Section

ExpertName = Literal["ridge", "lasso", "dictionary", "regimes", "svr"]


class ModelConfig(Section):
    """The defaults serve every farm. A change makes the daemon relearn from its stored history."""

    experts: tuple[ExpertName, ...] = Field(default=("ridge", "lasso"), min_length=1)
    """The first-stage forecasters that the stack weighs."""
    network: bool = True
    """Let a small network correct the stack and shape the intervals."""
    half_life: float = Field(default=10_000, ge=100)
    """Steps after which the linear experts give a lesson half its weight."""
    neighbourhood: int = Field(default=150, ge=1, le=500)
    """The most sites that inform each other. A larger farm is split by position, or else by the order of its sites."""
    error_window: int = Field(default=2000, ge=10, le=100_000)
    """Errors kept per horizon, shift and power level, for each site up to 16."""
    cleaning: bool = True
    """Check for frozen sensors, points off the power curve, and errors beyond the quartile fences."""
    scaling: bool = True
    """Scale the intervals by recent volatility."""
    recalibration: bool = True
    """Move each quantile by how often it has been missed."""
    drift: bool = True
    """Forget faster for a while when the drift detector fires."""
    svr_selection: Literal["univariate", "recursive", "none"] = "univariate"
    """How the `svr` expert chooses its features."""

    @field_validator("experts")
    @classmethod
    def _once_each(cls, experts: tuple[ExpertName, ...]) -> tuple[ExpertName, ...]:
        return tuple(dict.fromkeys(experts))
