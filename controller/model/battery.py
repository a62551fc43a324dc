"""A battery's physics. Over h hours, E' = (1 - leak)^h E + h (charge x efficiency - discharge / efficiency).

From `taper_from` on, its charging limit falls in a straight line with the level, to nothing when it is full.
"""

import math
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from controller.model import Values
from controller.timeseries.calendar import Floats

# A linear model of the taper gives up at most this share of the capacity in a period, which no level reading shows.
_CHORD_SHARE = 0.001


class Battery(NamedTuple):
    """Power is measured at its terminals, and is positive while it charges. A level is the energy that it holds."""

    capacity_kwh: float
    min_level_kwh: float
    ceiling_kwh: float
    max_charge_kw: float
    max_discharge_kw: float
    charge_efficiency: float
    discharge_efficiency: float
    leak_per_h: float
    taper_from: float | None

    @classmethod
    def of(cls, settings: object) -> "Battery":
        """From a storage device's settings, which have the same names."""
        return cls(*_FIELDS(settings))

    @property
    def round_trip(self) -> float:
        return self.charge_efficiency * self.discharge_efficiency

    def kept(self, hours: float) -> float:
        """The share of its energy that does not leak away."""
        return math.pow(1 - self.leak_per_h, hours)

    def inflow_kw(self, charge_kw: Values, discharge_kw: Values) -> Values:
        """How fast the level rises. It is linear, so it also takes a solver's variables."""
        return self.charge_efficiency * charge_kw - discharge_kw / self.discharge_efficiency

    def stored_kw(self, power_kw: Values) -> Values:
        """How fast the level rises at a power of either sign."""
        return np.minimum(power_kw * self.charge_efficiency, power_kw / self.discharge_efficiency)

    def level_after_kwh(self, level_kwh: Values, power_kw: Values, hours: float) -> Values:
        return self.kept(hours) * level_kwh + hours * self.stored_kw(power_kw)

    def power_to_kw(self, level_kwh: Values, target_kwh: Values, hours: float) -> Values:
        """The power that takes it from one level to another, whatever its limits."""
        stored_kw = (target_kwh - self.kept(hours) * level_kwh) / hours
        return np.maximum(stored_kw / self.charge_efficiency, stored_kw * self.discharge_efficiency)

    def reach_kw(
        self, level_kwh: float, hours: float, floor_kwh: float, limits_kw: tuple[float, float]
    ) -> tuple[float, float]:
        """The powers that take it towards `floor_kwh` and towards its ceiling, leaving the taper aside.

        `limits_kw` are on charging and on discharging. It runs on every reading, and so avoids NumPy.
        """
        left_kwh = self.kept(hours) * level_kwh
        return (
            -min(max((left_kwh - floor_kwh) * self.discharge_efficiency / hours, 0.0), limits_kw[1]),
            min(max((self.ceiling_kwh - left_kwh) / self.charge_efficiency / hours, 0.0), limits_kw[0]),
        )

    def levels_kwh(self, start_kwh: float, power_kw: Floats, hours: float) -> Floats:
        """By scenario and period: the level at each period's end."""
        added_kwh, kept = hours * self.stored_kw(power_kw), self.kept(hours)
        if kept == 1:
            return np.asarray(start_kwh + added_kwh.cumsum(axis=1))
        levels_kwh, level_kwh = np.empty_like(added_kwh), start_kwh
        for period in range(added_kwh.shape[1]):
            levels_kwh[:, period] = level_kwh = kept * level_kwh + added_kwh[:, period]
        return np.asarray(levels_kwh)

    def powers_kw(self, start_kwh: float, levels_kwh: Floats, hours: float) -> Floats:
        """The reverse of `levels_kwh`."""
        before_kwh = np.column_stack([np.full(len(levels_kwh), start_kwh), levels_kwh[:, :-1]])
        return np.asarray(self.power_to_kw(before_kwh, levels_kwh, hours))

    def band_kwh(self, start_kwh: float, hours: float, periods: int) -> tuple[Floats, float]:
        """The lowest level at each period's end, and the highest. They widen to hold a start that is outside them."""
        left_alone_kwh = start_kwh * self.kept(hours) ** np.arange(1, periods + 1)
        return np.minimum(self.min_level_kwh, left_alone_kwh), max(self.ceiling_kwh, start_kwh)

    def worths_per_kwh(self, stored_per_kwh: Values, wear_per_kwh: Values) -> tuple[Values, Values]:
        """What a kWh into it gains, and what a kWh out of it costs, given the worth of a kWh in store."""
        return (
            stored_per_kwh * self.charge_efficiency - wear_per_kwh,
            stored_per_kwh / self.discharge_efficiency + wear_per_kwh,
        )

    @property
    def tapers(self) -> bool:
        return (self.taper_from or 1.0) < 1 and self.max_charge_kw > 0

    @property
    def _taper(self) -> tuple[float, float]:
        """How far below full the taper begins, and how fast the level can rise until then."""
        return (1 - (self.taper_from or 1.0)) * self.capacity_kwh, self.inflow_kw(self.max_charge_kw, 0.0)

    def most_rise_kwh(self, level_kwh: Values, hours: float) -> Values:
        """The most that the taper lets a level rise in `hours`, leaving the leak aside."""
        if not self.tapers:
            return math.inf
        (band_kwh, rate_kw), room_kwh = self._taper, np.maximum(self.capacity_kwh - level_kwh, 0.0)
        fast_h = np.minimum(np.maximum(room_kwh - band_kwh, 0.0) / rate_kw, hours)
        return room_kwh - (room_kwh - rate_kw * fast_h) * np.exp((fast_h - hours) * rate_kw / band_kwh)

    def tapered_kw(self, level_kwh: Values, hours: float) -> Values:
        """The highest mean power that the taper lets in over `hours`."""
        return self.most_rise_kwh(self.kept(hours) * level_kwh, hours) / hours / self.charge_efficiency

    def taper_lines(self, hours: float) -> list[tuple[float, float]]:
        """Slopes and offsets: a level is within the taper if it is below each such line of the level `hours` before.

        They are chords of the exact curve, so they never allow more than it does. Even steps in the square root of
        its slope make their errors equal.
        """
        if not self.tapers:
            return []
        band_kwh, rate_kw = self._taper
        # Past 40 e-foldings nothing of the room is left, and the exponential would underflow.
        foldings = min(hours * rate_kw / band_kwh, 40.0)
        least_root = math.exp(-foldings / 2)
        count = math.ceil((1 - least_root) * math.sqrt(band_kwh / (2 * _CHORD_SHARE * self.capacity_kwh)))
        tapering_kwh = -2 * band_kwh * np.log(np.linspace(1.0, least_root, count + 1))
        before_kwh = np.append(self.capacity_kwh - band_kwh - rate_kw * hours + tapering_kwh, self.capacity_kwh)
        after_kwh = before_kwh + self.most_rise_kwh(before_kwh, hours)
        slopes = np.diff(after_kwh) / np.diff(before_kwh)
        return list(zip(slopes.tolist(), (after_kwh[1:] - slopes * before_kwh[1:]).tolist(), strict=True))


_FIELDS = attrgetter(*Battery._fields)
