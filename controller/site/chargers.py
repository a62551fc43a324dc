"""The powers that a car can be given: off, or in steps from a least power, on one phase or on more."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from controller.fields import WrongKeyError
from controller.site.specs.ev import EvSpec

# The least that the pilot signal of IEC 61851 can offer a car.
LEAST_CURRENT_A = 6.0
# 32 A at 230 V. A car that takes more than this is on three phases.
_ONE_PHASE_KW = 7.5
# Ratings are round numbers: "11 kW" is 16 A, which at 230 V is 11.04 kW.
_RATING_SHARE = 0.01
# Likewise a minimum of "4.2 kW" is 6 A, and not 7.
_STEP_SHARE = 0.1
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


def charger_from_spec(spec: EvSpec) -> Charger:
    """For a car whose command is not in amperes."""
    most_kw = spec.power_range_kw[1]
    phases = spec.phases or (3 if spec.switch_phases or most_kw > _ONE_PHASE_KW else 1)
    return _charger(spec, phases, spec.min_charge_kw or 0.0, spec.charge_step_kw or 0.0)


def charger_in_amperes(spec: EvSpec, amperes: Amperes) -> Charger:
    """Raises WrongKeyError, with a key of the command."""
    kw_per_a, count = amperes.phases * amperes.voltage_v / 1000, amperes.phases
    least_kw = amperes.least_a * kw_per_a
    if spec.phases not in (None, count):
        raise WrongKeyError("phases", f"it is {count}, and the car's own `phases` is {spec.phases}. Make them agree")
    if spec.switch_phases and count != 3:
        raise WrongKeyError("phases", "the car's `switch_phases` is between one and three. Use phases: 3")
    if least_kw > spec.power_range_kw[1] * (1 + _RATING_SHARE):
        raise WrongKeyError(
            "phases",
            f"min_current on {count} is {least_kw:.3g} kW, more than the car takes. Give the phases that it uses",
        )
    if spec.min_charge_kw is not None and spec.min_charge_kw * (1 + 2 * _RATING_SHARE) < least_kw:
        raise WrongKeyError(
            "min_current", f"it comes to {least_kw:.3g} kW, which is above the car's `min_charge`. Remove min_charge"
        )
    if spec.charge_step_kw:
        raise WrongKeyError("phases", "a command in amperes has steps of its own. Remove the car's `charge_step`")
    return _charger(spec, count, max(least_kw, spec.min_charge_kw or 0.0), amperes.step_a * kw_per_a)


def _charger(spec: EvSpec, phases: int, least_kw: float, step_kw: float) -> Charger:
    most_kw = spec.power_range_kw[1]
    if step_kw:
        # A minimum is rounded up to a step, and a rating down, unless either is a step in round numbers.
        least_kw = max(math.ceil(least_kw / step_kw - _STEP_SHARE), 1) * step_kw
        top_kw = math.floor(most_kw * (1 + _RATING_SHARE) / step_kw) * step_kw
        most_kw = min(max(top_kw, least_kw), most_kw)
    whole = Band(phases, min(least_kw, most_kw), most_kw, step_kw)
    if not spec.switch_phases:
        return Charger((whole,), spec.phase)
    # One phase stays below what three can do, which also keeps it within the usual 20 A of unbalanced load.
    below_kw = whole.least_kw - (step_kw / 3 or _RATING_SHARE * whole.least_kw)
    return Charger((Band(1, whole.least_kw / 3, min(most_kw / 3, below_kw), step_kw / 3), whole), spec.phase)
