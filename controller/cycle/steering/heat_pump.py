"""A heat pump that takes no power, but an SG-Ready state or a temperature for its thermostat.

Either way it has three states. In `normal` its own thermostat holds the comfort limit, `boost` runs it toward the far
limit, and `block` keeps it off. A plan's part load becomes a boost for part of the time.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

from controller.cycle.snapshot import Command
from controller.cycle.steering.command_choice import SAVING
from controller.cycle.steering.write_budget import ActiveCommand
from controller.devices.thermal.device import ThermalLoad
from controller.devices.thermal.model import IDLE_SHARE
from controller.model.offers import Moment, Priority
from controller.site.behaviours import PumpState
from controller.timeseries.calendar import DAY_MS, HOUR_MS, MINUTE_MS

# A compressor wears with each start, so a state stands for this long unless a grid limit cannot wait.
_DWELL_MS = 10 * MINUTE_MS
# SG-Ready allows a block for this long, and the pump is then left alone for as long again.
_LONGEST_BLOCK_MS = 2 * HOUR_MS
# By then a pump has answered, and its meter says more than its state does.
_ANSWER_MS = 2 * MINUTE_MS
# A planned power below this share is a solver's remainder.
_NOTHING_SHARE = 0.01
# One step of most sensors.
_STEP_K = 0.1
# A target this far on the wrong side of the comfort limit keeps any thermostat off, and still guards against frost.
_BLOCK_K = 5.0

_WISHES = {
    PumpState.BLOCK: "blocked",
    PumpState.NORMAL: "left to its own thermostat",
    PumpState.BOOST: "boosted",
}

# Whether the site has room for a power that would give way at that tier.
Fits = Callable[[float, Priority], bool]


@dataclass(frozen=True)
class HeatPump:
    device: ThermalLoad
    moment: Moment
    active: ActiveCommand
    metered_kw: float | None

    def command(self, fits: Fits, source: str) -> Command:
        """Its `power_kw` is what the pump is expected to take."""
        wish, last = self._wish(), self.active.command.state
        state = wish if last is None or self._may_leave(last) else last
        if state is PumpState.BOOST and not fits(self._full_kw, Priority.NEED if self._is_short else Priority.SPARE):
            state = PumpState.NORMAL
        if state is PumpState.NORMAL and not fits(self._unblocked_kw, Priority.NEED):
            state = PumpState.BLOCK
        lowest_c, highest_c = self.device.limits_c(self.moment)
        near_c, far_c = (lowest_c, highest_c) if self._sign > 0 else (highest_c, lowest_c)
        targets_c = {PumpState.BLOCK: near_c - self._sign * _BLOCK_K, PumpState.NORMAL: near_c, PumpState.BOOST: far_c}
        has_target = self.device.site.command_kind(self.device.name) == "temperature"
        command = Command(self._expected_kw(state), f"{source}: {_WISHES[state]}", state=state)
        command = replace(command, target_c=round(targets_c[state], 3)) if has_target else command
        is_new = (command.state, command.target_c) != (last, self.active.command.target_c)
        if is_new and self.active.is_spent:
            return Command(None, f"{source}; released {SAVING}")
        return command

    @property
    def _sign(self) -> int:
        return self.device.spec.heat_sign

    @property
    def _full_kw(self) -> float:
        return self.device.spec.max_power_kw

    @property
    def _stood_ms(self) -> float:
        """A clock that was set back must not hold a state."""
        stood_ms = self.moment.time_ms - self.active.since_ms
        return stood_ms if stood_ms >= 0 else float("inf")

    def _spare_k(self, temperature_c: float) -> float:
        """How far that is on the good side of the comfort limit."""
        return self._sign * (temperature_c - self.device.limits_c(self.moment)[self._sign < 0])

    @property
    def _is_short(self) -> bool:
        """Its own thermostat has hysteresis, or another setting, and knows nothing of a hygiene temperature."""
        is_boosted = self.active.command.state is PumpState.BOOST
        return self._spare_k(self.device.state["temperature_c"]) < (0.0 if is_boosted else -_STEP_K)

    def _wish(self) -> PumpState:
        planned, last, now_c = self.moment.planned, self.active.command.state, self.device.state["temperature_c"]
        if self._is_short:
            return PumpState.BOOST
        if planned is None:
            return PumpState.NORMAL
        # The least that a boost adds, which is not begun for less than half of that.
        spec = self.device.spec
        boost_k = self.device.cop_now(self.moment) * self._full_kw * _DWELL_MS / HOUR_MS / spec.heat_capacity_kwh_per_k
        if planned["power_kw"] > _NOTHING_SHARE * self._full_kw:
            lacking_k = self._sign * (planned["temperature_c"] - now_c)
            is_full_power = planned["power_kw"] > (1 - IDLE_SHARE) * self._full_kw
            is_behind = is_full_power or lacking_k > (0.0 if last is PumpState.BOOST else boost_k / 2)
            stores_heat = self._spare_k(planned["temperature_c"]) > _STEP_K
            return PumpState.BOOST if stores_heat and is_behind else PumpState.NORMAL
        if last is PumpState.BLOCK:
            goes_on = self._stood_ms < _LONGEST_BLOCK_MS and self._spare_k(now_c) > 0
            return PumpState.BLOCK if goes_on else PumpState.NORMAL
        runs_unasked = (self.metered_kw or 0.0) > IDLE_SHARE * self._full_kw
        is_rested = last is PumpState.NORMAL and self._stood_ms >= _LONGEST_BLOCK_MS
        return PumpState.BLOCK if runs_unasked and is_rested and self._spare_k(now_c) > boost_k else PumpState.NORMAL

    def _may_leave(self, state: PumpState) -> bool:
        spec, most = self.device.spec, self.device.site.max_per_day(self.device.name)
        if state is PumpState.BOOST:
            return self._stood_ms >= max(_DWELL_MS, spec.min_on_time_ms)
        spacing_ms = DAY_MS / most if most and state is PumpState.NORMAL and not self._is_short else 0
        return self._stood_ms >= max(_DWELL_MS, spec.min_off_time_ms, spacing_ms)

    @property
    def _unblocked_kw(self) -> float:
        """What its thermostat takes. Under a block that cannot be seen, and it may start at full power."""
        if self.active.command.state is PumpState.BLOCK:
            return self._full_kw
        return max(self._expected_kw(PumpState.NORMAL), self._holding_kw)

    @property
    def _holding_kw(self) -> float:
        needed_kw = self.device.reach_kw(self.moment)[0]
        return max(needed_kw, self.device.spec.lowest_running_kw) if needed_kw else 0.0

    def _expected_kw(self, state: PumpState) -> float:
        if self.metered_kw is not None and state is self.active.command.state and self._stood_ms >= _ANSWER_MS:
            return max(self.metered_kw, 0.0)
        return {PumpState.BLOCK: 0.0, PumpState.NORMAL: self._holding_kw, PumpState.BOOST: self._full_kw}[state]
