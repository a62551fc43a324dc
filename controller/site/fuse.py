"""The main fuse, which limits each phase by itself."""

import math
from collections.abc import Sequence
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from controller.fields import Settings, WrongKeyError, listed, quantity
from controller.timeseries import units

# The readings of the current on each phase.
CURRENTS = ("current_l1_a", "current_l2_a", "current_l3_a")
# The voltage between two phases of a 230 V supply, which a nameplate shows, and which would allow 73 % too much.
_BETWEEN_PHASES_V = (370.0, 430.0)


def _phase_shares(written: Sequence[object]) -> tuple[float, ...]:
    if len(written) == 1 and str(written[0]) in ("1", "2", "3"):
        return tuple(float(str(written[0]) == phase) for phase in "123")
    if len(written) != 3:
        raise ValueError("expected its phase, 1, 2 or 3, or its share on each, like [50 %, 30 %, 20 %]")
    shares = [units.SHARE.parse(share) for share in written]
    if min(shares) < 0 or not math.isclose(sum(shares), 1.0, abs_tol=0.011):
        raise ValueError("the three shares must be zero or more, and add up to 100 %. Correct them")
    return tuple(share / sum(shares) for share in shares)


PhaseShares = Annotated[tuple[float, ...], PlainValidator(_phase_shares), BeforeValidator(listed)]


class Fuse(Settings):
    """`wiring` names the devices that are not spread evenly. A car says that with its own `phases` and `phase`."""

    current_a: Annotated[float, quantity(units.CURRENT, zero=False)]
    phases: int = 3
    voltage_v: Annotated[float, quantity(units.VOLTAGE, zero=False)] = 230.0
    wiring: dict[str, PhaseShares] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _is_a_known_supply(self) -> Self:
        if self.phases not in (1, 3):
            raise WrongKeyError("phases", "it is 1 or 3. For a split-phase supply use 1, with voltage: 240 V")
        if _BETWEEN_PHASES_V[0] <= self.voltage_v <= _BETWEEN_PHASES_V[1]:
            raise WrongKeyError("voltage", "that is the voltage between phases. Give that of one phase, like 230 V")
        if self.wiring and self.phases == 1:
            raise WrongKeyError("wiring", "with one phase, everything is on it. Remove this key")
        return self

    @property
    def phase_kw(self) -> float:
        """The most that one phase may carry."""
        return self.current_a * self.voltage_v / 1000
