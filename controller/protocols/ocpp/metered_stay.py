"""One car's stay at a connector, from plugging in to unplugging, which may take several transactions."""

import math
from dataclasses import dataclass, field

from controller.devices.ev.spec import EvSpec
from controller.timeseries.calendar import HOUR_MS

_NOTE_FORMAT = 2
# The note is written again after this share of the capacity, or after this long. That spares the flash memory, and
# bounds what is lost if gridhelm and the wallbox's register restart together.
_NOTE_SHARE = 0.05
_NOTE_MS = HOUR_MS
# Cars report whole per cents, so a state of charge holds until about this share of the capacity has been added.
_REPORT_SHARE = 0.01


@dataclass
class MeteredStay:
    spec: EvSpec
    # When the wallbox was last known to have this car.
    seen_ms: int
    # The stay's latest transaction, which may have ended, and when that began if it is known.
    transaction: int | None = None
    started_ms: int | None = None
    # Whether a power cut or a reset has ended the charging, and not the driver.
    is_interrupted: bool = False
    charged_kwh: float = 0.0
    register_kwh: float | None = None
    # The last state of charge from the car, and `charged_kwh` at that time.
    reported: tuple[float, float] | None = None
    # A register value below `register_kwh`, which is a restart only if the next one goes on from it.
    _dropped_kwh: float | None = field(default=None, init=False)
    _note: dict[str, object] = field(default_factory=dict, init=False)
    _noted_for: object = field(default=None, init=False)

    def count(self, register_kwh: float) -> None:
        """The first sample marks the arrival, since a transaction's `meterStart` is often on another count."""
        last_kwh = register_kwh if self.register_kwh is None else self.register_kwh
        if register_kwh < last_kwh:
            if self._dropped_kwh is None or register_kwh <= self._dropped_kwh:
                self._dropped_kwh = register_kwh
                return
            last_kwh = self._dropped_kwh
        # A meter that is starting up gives zero, and then leaps to its real count.
        if register_kwh - last_kwh <= 2 * self.spec.capacity_kwh:
            self.charged_kwh += register_kwh - last_kwh
        self.register_kwh, self._dropped_kwh = register_kwh, None

    def report(self, level_pct: float) -> None:
        self.reported = level_pct, self.charged_kwh

    @property
    def level_pct(self) -> float:
        """The car's last report, or else `initial`, plus the energy since."""
        spec = self.spec
        from_pct, from_kwh = self.reported or (100 * (spec.initial_kwh or 0.0) / spec.capacity_kwh, 0.0)
        added_share = (self.charged_kwh - from_kwh) * spec.charge_efficiency / spec.capacity_kwh
        return from_pct if self.reported and added_share < _REPORT_SHARE else min(from_pct + 100 * added_share, 100.0)

    def note(self) -> dict[str, object]:
        """What to keep across a restart. It stays the same until a change is worth a write."""
        progress = self.charged_kwh // (_NOTE_SHARE * self.spec.capacity_kwh), self.seen_ms // _NOTE_MS
        noted_for = self.transaction, self.is_interrupted, self.register_kwh is None, self.reported is None, progress
        if noted_for != self._noted_for:
            self._noted_for = noted_for
            self._note = {
                "format": _NOTE_FORMAT,
                "seen_ms": self.seen_ms,
                "transaction": self.transaction,
                "started_ms": self.started_ms,
                "is_interrupted": self.is_interrupted,
                "charged_kwh": self.charged_kwh,
                "register_kwh": self.register_kwh,
                "reported": self.reported,
            }
        return self._note

    @classmethod
    def recalled(cls, spec: EvSpec, note: object) -> "MeteredStay":
        """An empty stay if the note is missing or unusable."""
        match note:
            case {"format": 1, "transaction": int() as transaction, "arrival_kwh": float() as arrival_kwh}:
                return cls(spec, 0, transaction, register_kwh=arrival_kwh)
            case {
                "format": 2,
                "seen_ms": int() as seen_ms,
                "transaction": int() | None as last,
                "started_ms": int() | None as started_ms,
                "is_interrupted": bool() as is_interrupted,
                "charged_kwh": float() as charged_kwh,
                "register_kwh": float() | None as register_kwh,
                "reported": [float(), float()] | None as reported,
            } if math.isfinite(charged_kwh):
                pair = (reported[0], reported[1]) if reported else None
                return cls(spec, seen_ms, last, started_ms, is_interrupted, charged_kwh, register_kwh, pair)
        return cls(spec, 0)
