"""A command's number, on whichever protocol: what it stands for, in which unit, and how often it goes."""

import math
from dataclasses import dataclass, field
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from controller.fields import Duration, Power, Settings, quantity
from controller.site.chargers import Charger
from controller.site.connections.signs import Direction
from controller.timeseries import units

# Where a command's value goes, in a payload or a call.
PLACEHOLDER = "{value}"
Kind = Literal["power", "grid_target", "mode", "current", "limit", "switch", "sg_ready", "temperature"]


class BudgetKeys(Settings):
    """All that a `command` on gridhelm's own topic can say."""

    # One command and its release are the least that is of use.
    max_per_day: int | None = Field(default=None, ge=2)


class SetpointKeys(BudgetKeys):
    kind: Kind = Field(alias="as")
    unit: str | None = None
    positive: Direction | None = None
    decimals: int | None = Field(default=None, ge=0, le=6)
    voltage_v: Annotated[float, quantity(units.VOLTAGE, zero=False)] | None = None
    phases: int = Field(default=1, ge=1, le=3)
    # For presets: the phases of a car that names none.
    usual_phases: int = Field(default=1, ge=1, le=3)
    min_current_a: Annotated[float, quantity(units.CURRENT)] = 0.0
    dead_band_kw: Power | None = None
    min_gap_ms: Duration = 0
    repeat_ms: Duration | None = None
    timeout_ms: Duration | None = None
    allow_no_timeout: bool = False

    SWITCH_REMEDY: ClassVar[str] = "Remove the car's `switch_phases`, or command it over MQTT or OCPP"

    @property
    def can_switch_phases(self) -> bool:
        return False


@dataclass(frozen=True)
class Setpoint:
    """A power into the device, or into the grid for a grid target, times `factor` is the number that is sent."""

    keys: SetpointKeys
    factor: float
    decimals: int
    dead_band_kw: float
    repeat_ms: int
    # For a car that is told its current.
    charger: Charger | None = field(default=None, kw_only=True)

    def phases_at(self, power_kw: float) -> int:
        return self.charger.band_at(power_kw).phases if self.charger else self.keys.phases

    def factor_at(self, power_kw: float) -> float:
        """A wallbox that switches to one phase needs three times the current."""
        return self.factor * self.keys.phases / self.phases_at(power_kw)

    def text(self, number: float) -> str:
        return f"{round(number, self.decimals) + 0.0:.{self.decimals}f}"

    @property
    def longest_wait_ms(self) -> float:
        """How often to look whether a repeat is due, so that it is neither late nor after the timeout."""
        return min(self.repeat_ms, (self.keys.timeout_ms or math.inf) - self.repeat_ms) / 3
