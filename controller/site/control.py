"""The `control` section of the site file."""

from typing import Literal, Self

from pydantic import Field, model_validator

from controller.site import limits
from controller.site.calendar import DAY_MS, MINUTE_MS, QUARTER_MS
from controller.site.fields import Duration, Efficiency, Settings, Share, WrongKeyError

SolverName = Literal["auto", "piqp", "clarabel", "osqp", "highs"]


class Risk(Settings):
    """Minimise (1 - weight) x the mean cost + weight x the mean cost of the worst share of outcomes."""

    weight: Share
    worst: Efficiency = 0.1


class Control(Settings):
    period_ms: Duration = QUARTER_MS
    horizon_ms: Duration = DAY_MS
    policy: str = "robust"
    scenarios: int = Field(default=20, ge=1, le=limits.SCENARIOS)
    seed: int = Field(default=0, ge=0)
    solver: SolverName = "auto"
    errors: Literal["paths", "gaussian"] = "paths"
    risk: Risk | None = None
    max_reading_age_ms: Duration = 2 * MINUTE_MS

    @model_validator(mode="after")
    def _horizon_fits(self) -> Self:
        self.require_order("period_ms", "horizon_ms")
        if self.periods > limits.HORIZON_PERIODS:
            raise WrongKeyError(
                "horizon",
                f"{self.periods:,} periods are past the limit of {limits.HORIZON_PERIODS:,}. "
                "Shorten the horizon or lengthen the period",
            )
        return self

    @property
    def periods(self) -> int:
        """How many periods cover the horizon. The default horizon shrinks to fit very short periods."""
        periods = -(-self.horizon_ms // self.period_ms)
        return periods if "horizon_ms" in self.model_fields_set else min(periods, limits.HORIZON_PERIODS)
