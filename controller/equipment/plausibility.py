"""Refusing absurd powers from devices that have no rating to hold them against, such as a house or the grid."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from controller.equipment.inputs import Key, Status
from controller.site.site import Site
from controller.site.spec import Spec
from controller.timeseries.calendar import MINUTE_MS

# What a 16-bit or 32-bit register holds when its meter has no value.
_ERROR_CODES = (2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**31, 2**32 - 1)
# A site's size is the sum of its ratings, limits and recorded peaks, and at least a small home's connection.
_SMALLEST_SITE_KW = 10.0
# Loads that the site file does not size may be several times the rest. Beyond this, a glitch is likelier.
_SIZES = 5.0
# A larger power is believed once it has moved like a measurement, for longer than a counter's jump shows as power.
_PROOF_MS = 2 * MINUTE_MS
_PROOF_VALUES = 3


def is_error_code(number: float) -> bool:
    return any(math.isclose(abs(number), code, rel_tol=1e-12) for code in _ERROR_CODES)


@dataclass
class _Doubt:
    since_ms: float
    values: set[float] = field(default_factory=set)


class Plausibility:
    """The last good value stands in for a refused one, and keeps ageing. It works alike for every link."""

    def __init__(self, site: Site, on_refusal: Callable[[Key, str], None]) -> None:
        """`on_refusal` is told of the first in each run of refused values, with the reason."""
        self._on_refusal = on_refusal
        self._max_age_ms = site.control.max_reading_age_ms
        self._size_kw = max(sum(map(_size_kw, site.devices.values())), _SMALLEST_SITE_KW)
        self._keys = [
            (name, reading)
            for name, spec in site.devices.items()
            for reading in ("power_kw", "available_kw")
            if reading in spec.all_readings and math.inf in map(abs, spec.power_range_kw)
        ]
        # Each reading's last good value, and when that was measured.
        self._good: dict[Key, tuple[float, float]] = {}
        self._doubts: dict[Key, _Doubt] = {}

    def screen(self, statuses: Mapping[Key, Status], now_ms: float, step_ms: int = 0) -> dict[Key, Status]:
        """As any reading does, a good value lasts for at least a plant's `step_ms`."""
        screened = dict(statuses)
        for key in self._keys:
            status = statuses.get(key)
            if status is None or status.value is None or status.trouble:
                continue
            is_first = key not in self._doubts
            if problem := self._problem(key, status.value, now_ms):
                if is_first:
                    self._on_refusal(key, f"{status.origin} gave {problem}")
                screened[key] = self._stand_in(key, replace(status, trouble=f"it gave {problem}"), now_ms, step_ms)
            else:
                self._good[key] = status.value, now_ms - (status.age_ms or 0.0)
                self._doubts.pop(key, None)
        return screened

    def _problem(self, key: Key, value_kw: float, now_ms: float) -> str:
        if is_error_code(value_kw) or is_error_code(1000 * value_kw):
            self._doubts[key] = _Doubt(now_ms)
            return "a meter's code for an error, and not a power. Check the meter"
        if abs(value_kw) <= _SIZES * self._size_kw:
            return ""
        doubt = self._doubts.setdefault(key, _Doubt(now_ms))
        if len(doubt.values) < _PROOF_VALUES:
            doubt.values.add(value_kw)
        if len(doubt.values) < _PROOF_VALUES or now_ms - doubt.since_ms < _PROOF_MS:
            return (
                f"over {_SIZES * self._size_kw:,.0f} kW, which is far more than the site's ratings. "
                "Check its unit, or if it is real, give the grid its `max_import`"
            )
        self._size_kw = min(map(abs, doubt.values))
        return ""

    def _stand_in(self, key: Key, refused: Status, now_ms: float, step_ms: int) -> Status:
        value_kw, measured_ms = self._good.get(key, (None, -math.inf))
        if now_ms - measured_ms > max(self._max_age_ms, step_ms):
            return replace(refused, value=None, age_ms=None)
        return replace(refused, value=value_kw, age_ms=now_ms - measured_ms, trouble="")


def _size_kw(spec: Spec) -> float:
    powers_kw = list(spec.stated_limits_kw)
    for name, series in spec.series.items():
        if name.endswith("_kw"):
            powers_kw += series.extremes()
    return max((abs(power_kw) for power_kw in powers_kw if math.isfinite(power_kw)), default=0.0)
