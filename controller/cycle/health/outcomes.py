"""Faults for what comes of control, whatever the cause: a passed limit, unserved load, a lost target, a new peak."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from controller.cycle.health.lasting import Lasting
from controller.cycle.snapshot import Fault, FaultKind
from controller.devices.grid.device import Grid
from controller.devices.grid.explanation import which_peak
from controller.devices.grid.peak_meter import PeakMeter
from controller.devices.network import Network
from controller.model.expectations import TargetRisk
from controller.model.offers import Moment
from controller.model.outlook import Outlook
from controller.model.plan import Shortfall
from controller.site.fuse import CURRENTS
from controller.timeseries.calendar import HOUR_MS, MINUTE_MS

# A meter's error: the larger of the two.
_ERROR_KW = 0.1
_ERROR_SHARE = 0.03
# Longer than a kettle runs, and than the other devices take to make room for one that disobeys.
_LIMIT_MS = 5 * MINUTE_MS
# Meters that report at different times leave this share of the load unexplained, though not for this long.
_UNSERVED_SHARE = 0.05
_UNSERVED_MS = 2 * MINUTE_MS
# A risk that has shrunk to this share of what it was is being dealt with.
_RECOVERING_SHARE = 0.9
# A peak is new if it is this much above the one that was expected. The fault stays for long enough to be seen.
_NEW_PEAK_SHARE = 1.05
_NEW_PEAK_MS = HOUR_MS


class Outcomes:
    def __init__(self, network: Network) -> None:
        # 1 while a grid's import limit is being passed, and -1 for its export limit.
        self.breach_sign = 0
        self.is_unserved = False
        self._devices = devices = network.devices
        self._grids = network.grids
        limited = (name for name, device in devices.items() if name in network.grids or len(device.spec.nets) > 1)
        self._limits = {name: Lasting(_LIMIT_MS, _LIMIT_MS) for name in limited}
        self._unserved = Lasting(_UNSERVED_MS, _LIMIT_MS)
        self._ends = [name for name, device in devices.items() if len(device.spec.nets) == 1]
        self._targets = {name: _TargetWatch() for name, device in devices.items() if device.spec.commanded}
        self._peaks = [_PeakWatch(grid, meter) for grid in network.grids.values() for meter in grid.peak_meters]

    def observe_powers(
        self, before: Mapping[str, Moment], now: Mapping[str, Moment], elapsed_ms: int, is_island: bool
    ) -> list[Fault]:
        faults, self.breach_sign = [], 0
        for name, lasting in self._limits.items():
            is_passed = name in before and self._is_passed(name, before[name], now[name])
            if is_passed and name in self._grids:
                self.breach_sign = -1 if now[name].values.get("power_kw", 0.0) > 0 else 1
            if lasting.update(is_passed, elapsed_ms):
                faults.append(Fault(FaultKind.LIMIT_PASSED, f"the power through {name} is above its limit", name))
        self.is_unserved = is_island and bool(before) and self._lacks_supply(before, now)
        if self._unserved.update(self.is_unserved, elapsed_ms):
            faults.append(Fault(FaultKind.UNSERVED_LOAD, "the site's load is more than can be supplied"))
        return faults

    def _is_passed(self, name: str, before: Moment, now: Moment) -> bool:
        """A reading covers the time since the last one, so it must pass the limit that held then as well."""
        device, error_kw = self._devices[name], max(_ERROR_KW, _ERROR_SHARE * abs(now.values.get("power_kw", 0.0)))
        if device.excess_kw(now) <= error_kw:
            return False
        measured = {key: now.values[key] for key in ("power_kw", *CURRENTS) if key in now.values}
        return device.excess_kw(replace(now, values={**before.values, **measured})) > error_kw

    def _lacks_supply(self, before: Mapping[str, Moment], now: Mapping[str, Moment]) -> bool:
        """A load's meter may be a step ahead of the others, so the lower of its last two readings counts."""
        powers_kw = []
        for name in self._ends:
            spec, power_kw = self._devices[name].spec, now[name].values.get("power_kw")
            if power_kw is None and spec.can_supply and now[name].values.get("present", 1.0):
                return False
            earlier_kw = None if spec.commanded else before[name].values.get("power_kw")
            is_load = "power_kw" in spec.measures and earlier_kw is not None
            powers_kw.append(min(power_kw or 0.0, earlier_kw or 0.0) if is_load else power_kw or 0.0)
        return sum(powers_kw) > max(_ERROR_KW, _UNSERVED_SHARE * sum(kw for kw in powers_kw if kw > 0))

    def observe_states(
        self, moments: Mapping[str, Moment], elapsed_ms: int, shortfalls: Sequence[Shortfall], outlook: Outlook | None
    ) -> list[Fault]:
        """Call it once the devices have observed. The shortfalls and the outlook are the present plan's."""
        faults = []
        for name, watch in self._targets.items():
            device, moment = self._devices[name], moments[name]
            own = [shortfall for shortfall in shortfalls if shortfall.device == name] if shortfalls else ()
            if message := watch.update(
                device.target_risk(moment, own) if device.is_ready(moment) else None, elapsed_ms
            ):
                faults.append(Fault(FaultKind.TARGET_AT_RISK, message, name))
        # An import may pass several charges' peaks at once, and a device has only one fault of a kind.
        new_peaks: dict[str | None, Fault] = {}
        for peaks in self._peaks:
            if fault := peaks.update(elapsed_ms, outlook):
                new_peaks.setdefault(fault.device, fault)
        return [*faults, *new_peaks.values()]


class _TargetWatch:
    def __init__(self) -> None:
        self._message = ""
        # The size of the risk when the wait began, and how long ago that was.
        self._amount: float | None = None
        self._waited_ms = 0

    def update(self, risk: TargetRisk | None, elapsed_ms: int) -> str:
        """The fault's message, if there is one. A tank that is warming up after a bath has none."""
        if risk is None:
            self._message, self._amount = "", None
        elif self._amount is None or risk.amount < _RECOVERING_SHARE * self._amount:
            self._amount, self._waited_ms = risk.amount, 0
            self._message = self._message or ("" if risk.patience_ms else risk.message)
        else:
            self._amount, self._waited_ms = max(self._amount, risk.amount), self._waited_ms + elapsed_ms
            self._message = self._message or (risk.message if self._waited_ms >= risk.patience_ms else "")
        return self._message


class _PeakWatch:
    """A month's first intervals all set a peak. One is news only above last month's, or what the plan expects."""

    def __init__(self, grid: Grid, meter: PeakMeter) -> None:
        self._grid, self._meter = grid, meter
        self._month = self._interval_ms = -1.0
        # The month's peak as the interval began, at the last reading, and at the end of last month.
        self._earlier_kw = self._latest_kw = self._last_month_kw = 0.0
        self._left_ms = 0

    def update(self, elapsed_ms: int, outlook: Outlook | None) -> Fault | None:
        name, state, meter, keys = self._grid.name, self._grid.state, self._meter, self._meter.keys
        peak_kw, expected_kw = state[keys.peak], outlook.expected_peak_for(name, meter.place) if outlook else 0.0
        if state[keys.month] != self._month:
            self._month, self._last_month_kw, self._earlier_kw = state[keys.month], self._latest_kw, peak_kw
        usual_kw = max(self._earlier_kw, expected_kw, self._last_month_kw, meter.floor_kw(state))
        self._left_ms -= elapsed_ms
        if elapsed_ms and usual_kw and peak_kw > max(_NEW_PEAK_SHARE * usual_kw, self._latest_kw):
            self._left_ms = _NEW_PEAK_MS
        self._latest_kw = peak_kw
        if state[keys.interval_start] != self._interval_ms:
            self._interval_ms, self._earlier_kw = state[keys.interval_start], peak_kw
        if self._left_ms <= 0:
            return None
        message = f"{name} has set a new {meter.charge.per}ly peak{which_peak(self._grid.spec, meter.charge)}"
        return Fault(FaultKind.NEW_PEAK, message, name)
