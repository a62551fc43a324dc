"""The powers that a car can be given: off, or in steps from a least power, on one phase or on more."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

# The least that the pilot signal of IEC 61851 can offer a car.
LEAST_CURRENT_A = 6.0
# What a solver or a rounded reading leaves of a power that is on a step.
_NOISE_KW = 1e-4


@dataclass(frozen=True)
class Band:
    """The powers on one number of phases: the multiples of `step_kw` between the bounds, and the bounds."""

    phases: int
    least_kw: float
    most_kw: float
    # 0 where any power will do.
    step_kw: float

    def floor_kw(self, power_kw: float) -> float:
        if power_kw >= self.most_kw - _NOISE_KW:
            return self.most_kw
        if power_kw < self.least_kw - _NOISE_KW:
            return 0.0
        stepped_kw = math.floor((power_kw + _NOISE_KW) / self.step_kw) * self.step_kw if self.step_kw else power_kw
        return max(stepped_kw, self.least_kw)

    def ceil_kw(self, power_kw: float) -> float:
        return min(max(self.step_above_kw(power_kw), self.least_kw), self.most_kw)

    def step_above_kw(self, power_kw: float) -> float:
        return math.ceil((power_kw - _NOISE_KW) / self.step_kw) * self.step_kw if self.step_kw else power_kw


@dataclass(frozen=True)
class Charger:
    """Its bands ascend and never overlap, so a power says how many phases it takes."""

    bands: tuple[Band, ...]
    # The site's phase, from 1, that its first is wired to. None if the site file does not say.
    first_phase: int | None = None

    @property
    def least_kw(self) -> float:
        return self.bands[0].least_kw

    @property
    def most_kw(self) -> float:
        return self.bands[-1].most_kw

    @property
    def is_stepped(self) -> bool:
        """Whether there are powers below its highest that it cannot give."""
        return bool(self.least_kw or self.bands[0].step_kw)

    def band_at(self, power_kw: float) -> Band:
        return next((band for band in reversed(self.bands) if power_kw >= band.least_kw - _NOISE_KW), self.bands[0])

    def floor_kw(self, power_kw: float) -> float:
        """The most that it can give without passing `power_kw`."""
        return self.band_at(power_kw).floor_kw(power_kw)

    def ceil_kw(self, power_kw: float) -> float:
        """The least that it can give without falling below `power_kw`, or else its highest power."""
        if power_kw <= 0:
            return 0.0
        band = next((band for band in self.bands if power_kw <= band.most_kw + _NOISE_KW), self.bands[-1])
        return band.ceil_kw(power_kw)

    def allowance_kw(self, power_kw: float) -> float:
        """The command under which the car takes one of these powers. Only its highest can lie between two steps."""
        return self.band_at(power_kw).step_above_kw(power_kw) if power_kw > 0 else 0.0

    def up_to(self, most_kw: float) -> Charger:
        """As it is for a car that takes no more than that."""
        bands = [band for band in self.bands if band.least_kw <= most_kw] or [self.bands[0]]
        top = replace(bands[-1], least_kw=min(bands[-1].least_kw, most_kw), most_kw=min(bands[-1].most_kw, most_kw))
        return replace(self, bands=(*bands[:-1], top))

    def on_phases(self, phases: int) -> Charger:
        """As it is while it may not switch."""
        return replace(self, bands=tuple(band for band in self.bands if band.phases == phases) or self.bands)

    def phase_shares(self, power_kw: float) -> tuple[float, ...]:
        """The share of that power on each of the site's three phases. An unknown phase may be any of them."""
        count = self.band_at(power_kw).phases
        if self.first_phase is None:
            return (1 / count,) * 3
        return tuple(1 / count if (phase - self.first_phase) % 3 < count else 0.0 for phase in (1, 2, 3))


@dataclass(frozen=True)
class Amperes:
    """How a wallbox is told its current."""

    phases: int
    voltage_v: float
    least_a: float
    step_a: float
