"""The `control` section of the site file."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from controller import limits
from controller.fields import Duration, Efficiency, Rating, Settings, Share, TimeOfDay, WrongKeyError, quantity
from controller.site.regimes import Regime, check_regimes
from controller.timeseries import units
from controller.timeseries.calendar import DAY_MS, MINUTE_MS, QUARTER_MS

SolverName = Literal["auto", "piqp", "clarabel", "osqp", "highs"]
# gridhelm's own forecaster. Any other comes from another package.
BUILT_IN = "built_in"


class Risk(Settings):
    """Minimise (1 - weight) x the mean cost + weight x the mean cost of the worst share of outcomes."""

    weight: Share
    worst: Efficiency = 0.1


class Band(Settings):
    """The levels between which `sdp` must have its store `at` one time of each day."""

    at_ms: TimeOfDay = 0
    min_level: Share = 0.0
    max_level: Share = 1.0

    @model_validator(mode="after")
    def _ascends(self) -> Self:
        self.require_order("min_level", "max_level")
        return self


class LawRegime(Regime):
    """An hour costs level_weight x (kWh from the target)² + generator_weight x (the generator's kW)²."""

    target_kwh: Annotated[float, quantity(units.ENERGY)]
    level_weight: float = Field(1.0, gt=0)
    generator_weight: float = Field(gt=0)
    net_load_kw: Annotated[float, quantity(units.POWER, signed=True)]
    demand_kw: Annotated[float, quantity(units.POWER, signed=True)]
    demand_noise_kw: Rating


class RegimeLaw(Settings):
    discount_per_h: Annotated[float, quantity(units.LEAK, zero=False)]
    regimes: dict[str, LawRegime] = Field(min_length=2, max_length=20)

    @field_validator("regimes")
    @classmethod
    def _are_a_chain(cls, regimes: dict[str, LawRegime]) -> dict[str, LawRegime]:
        check_regimes(regimes)
        return regimes


class Control(Settings):
    period_ms: Duration = QUARTER_MS
    horizon_ms: Duration = DAY_MS
    policy: str = "robust"
    forecaster: str = BUILT_IN
    scenarios: int = Field(default=20, ge=1, le=limits.SCENARIOS)
    seed: int = Field(default=0, ge=0)
    solver: SolverName = "auto"
    errors: Literal["paths", "gaussian"] = "paths"
    risk: Risk | None = None
    band: Band | None = None
    regime_law: RegimeLaw | None = None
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
