"""Whether a commanded device, of any type, does what it is told.

A device whose meter differs from its commands is at once `astray`, and the tracker takes it as it is measured. If that
lasts, it is released and left out of plans. It is then tried again, at ever longer intervals: with two test commands
if it has any, and otherwise on probation, under the ordinary ones.
"""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from enum import StrEnum
from typing import Any

from controller.cycle.health.command_effect import CommandEffect
from controller.cycle.health.recent_commands import RecentCommands
from controller.devices.base import Device
from controller.model.offers import Moment, clamp
from controller.timeseries.calendar import DAY_MS, HOUR_MS, MINUTE_MS

# A power counts as followed within a share of the rating plus a share of the command. Meters, standby use and derating
# stay well inside these. Equipment often falls short, and seldom overshoots.
_RATING_SHARE = 0.05
_SHORT_SHARE = 0.3
_OVER_SHARE = 0.15
_ROUNDING_KW = 1e-3
# While a limit is being passed, only this part of that tolerance is given.
_STRICT_SHARE = 0.3
# It must be astray for this long and in this many readings: longer than an inverter takes to wake,
# and more often than a command is lost.
_PATIENCE_MS = 5 * MINUTE_MS
_PATIENCE_READINGS = 2
# A try fails after this long astray.
_RETRY_MS = MINUTE_MS
# A heat pump's own controller may put off a start or a stop for this long.
_THERMOSTAT_PATIENCE_MS = 20 * MINUTE_MS
# Time spent following makes up for this much time astray, so that failing half of its commands is found too.
_FORGIVEN_SHARE = 0.5
# The waits between tries. Each failure doubles the wait, since each try costs two writes and a little energy.
_FIRST_WAIT_MS = 5 * MINUTE_MS
_LONGEST_WAIT_MS = 4 * HOUR_MS
_BACK_OFF = 2
# While a released device helps to pass a limit, even a command that it half follows is better than none.
_URGENT_WAIT_MS = MINUTE_MS
# A test that has shown nothing in this time, and in this many readings, has been held back by a limit.
_TEST_MS = 10 * MINUTE_MS
_TEST_READINGS = 3


class Stage(StrEnum):
    """State files keep these names."""

    FOLLOWING = "following"
    RELEASED = "released"
    TESTING = "testing"
    PROBATION = "probation"


@dataclass(frozen=True)
class Conditions:
    """What else at the site bears on the judgement of one device."""

    # On an island, supplies hold the voltage and loads give way, whatever they are told.
    may_be_overruled: bool = False
    # The site cannot take all that a renewable could give.
    may_be_curtailed: bool = False
    # 1 while the import limit is being passed, and -1 for the export limit.
    breach_sign: int = 0
    # The measured power into the grid, or 0 if it has no meter.
    grid_kw: float = 0.0


@dataclass
class _Record:
    """What is saved."""

    stage: Stage = Stage.FOLLOWING
    # How long the stage has lasted, and in how many readings.
    stage_ms: int = 0
    stage_readings: int = 0
    astray_ms: int = 0
    astray_readings: int = 0
    # The wait after the last failure, or 0 if it has followed for a day since.
    wait_ms: int = 0
    # At the last failure: the command, the power, and whether its own rule may have been the cause.
    failed_command_kw: float = 0.0
    failed_power_kw: float = 0.0
    may_be_own_rule: bool = False
    test_kw: float = 0.0
    # The first test command, once it is met. One would not do, since its own control meets any power sooner or later.
    test_met_kw: float | None = None


class SetpointFollowing:
    def __init__(self, device: Device, lag_ms: int) -> None:
        """`lag_ms` is how far a reading may trail the command that caused it."""
        self.commands = RecentCommands(lag_ms)
        self._is_off = self._has_meter = False
        self._device, self._record, self._effect = device, _Record(), CommandEffect(device)
        self._is_switch = device.site.command_kind(device.name) == "switch"
        self._patience_ms = _THERMOSTAT_PATIENCE_MS if device.site.has_thermostat(device.name) else _PATIENCE_MS

    @property
    def follows(self) -> bool:
        return self._record.stage is Stage.FOLLOWING

    @property
    def is_astray(self) -> bool:
        """Whether the others must take it as it is measured. One that is on probation has yet to earn their trust."""
        return self._has_meter and (self._is_off or self._record.stage is Stage.PROBATION)

    @property
    def is_left_out(self) -> bool:
        return self._record.stage in (Stage.RELEASED, Stage.TESTING)

    @property
    def test_kw(self) -> float | None:
        """The command to send while it is being tested: a power, and once that is met, rest."""
        if self._record.stage is not Stage.TESTING:
            return None
        return self._record.test_kw if self._record.test_met_kw is None else 0.0

    def observe(self, before: Moment, now: Moment, elapsed_ms: int, conditions: Conditions) -> None:
        """`before` is the moment at which the last command was sent. The device must be ready at both."""
        record, power_kw = self._record, now.values.get("power_kw")
        self._has_meter = power_kw is not None
        record.stage_ms += elapsed_ms
        record.stage_readings += 1
        if record.stage is Stage.RELEASED:
            self._wait(now, conditions)
            return
        if (command_kw := self.commands.power_kw) is None:
            self._is_off = self.commands.is_unsent
            self._effect.restart()
        elif power_kw is None:
            self._judge_by_effect(before, now, command_kw, elapsed_ms)
        else:
            off = self._tolerances_off(before, now, elapsed_ms, conditions)
            is_failing = abs(off) > 1 or conditions.breach_sign * off > _STRICT_SHARE
            # Once the others have made room for a small excess, they must go on doing so.
            self._is_off = is_failing or (self._is_off and abs(off) > _STRICT_SHARE)
            is_met = abs(power_kw - command_kw) <= self._tolerance_kw(command_kw, power_kw)
            if not is_failing:
                self._forgive(elapsed_ms)
            elif self._has_run_out_of_patience(elapsed_ms, conditions):
                self._fail(now, command_kw, power_kw)
            if is_met and not self.follows:
                self._note_met(now, command_kw)
        self._end_stage_if_due()

    def lose_sight(self) -> None:
        """In place of `observe`, when the readings say nothing of the time since the last command."""
        self._is_off = self._has_meter = False

    def _judge_by_effect(self, before: Moment, now: Moment, command_kw: float, elapsed_ms: int) -> None:
        has_effect = self._effect.observe(before, now, command_kw, elapsed_ms)
        if has_effect is False:
            self._fail(now, command_kw, 0.0)
        elif has_effect and not self.follows:
            self._enter(Stage.FOLLOWING)

    def _tolerance_kw(self, command_kw: float, power_kw: float) -> float:
        rating_kw = self._device.rating_kw
        size_kw = rating_kw if rating_kw < math.inf else max(abs(command_kw), abs(power_kw), 1.0)
        overshoots = (power_kw - command_kw) * command_kw > 0
        return _RATING_SHARE * size_kw + (_OVER_SHARE if overshoots else _SHORT_SHARE) * abs(command_kw)

    def _tolerances_off(self, before: Moment, now: Moment, elapsed_ms: int, conditions: Conditions) -> float:
        """How far its power is above anything that its recent commands explain, in tolerances. Below is negative."""
        device, commands, power_kw = self._device, self.commands, now.values["power_kw"]
        assert commands.power_kw is not None
        lowest_kw, highest_kw = device.plausible_kw(before, commands.power_kw, commands.state)
        if lowest_kw - _ROUNDING_KW <= power_kw <= highest_kw + _ROUNDING_KW:
            return 0.0
        commands_kw = commands.range_kw(elapsed_ms, device.rating_kw)
        if commands.state and commands_kw[0] < 0:
            # Its thermostat's state has only just been changed.
            return 0.0
        ends_kw = [
            end_kw
            for moment in (before, now)
            for command_kw in commands_kw
            for end_kw in device.plausible_kw(moment, command_kw, commands.state)
        ]
        if commands.is_handed_over:
            # Near full or empty its own control may go on for longer than was expected.
            ends_kw.append(power_kw + conditions.grid_kw)
        if self._is_switch and any(commands_kw):
            ends_kw.append(max(device.spec.power_range_kw, key=abs))
        if conditions.may_be_overruled:
            ends_kw += device.spec.power_range_kw if device.spec.can_supply else (0.0,)
        if conditions.may_be_curtailed and device.curtails_itself:
            ends_kw.append(0.0)
        nearest_kw = clamp(power_kw, min(ends_kw), max(ends_kw))
        return (power_kw - nearest_kw) / self._tolerance_kw(nearest_kw, power_kw)

    def _forgive(self, elapsed_ms: int) -> None:
        record = self._record
        record.astray_ms = max(record.astray_ms - round(_FORGIVEN_SHARE * elapsed_ms), 0)
        record.astray_readings = record.astray_readings if record.astray_ms else 0

    def _has_run_out_of_patience(self, elapsed_ms: int, conditions: Conditions) -> bool:
        """Count one more reading astray. One that has failed before is given less time."""
        record = self._record
        record.astray_ms += elapsed_ms
        record.astray_readings += 1
        if record.stage is Stage.FOLLOWING:
            return record.astray_ms >= self._patience_ms and record.astray_readings >= _PATIENCE_READINGS
        return record.astray_ms >= (self._patience_ms if conditions.breach_sign or self.commands.state else _RETRY_MS)

    def _fail(self, now: Moment, command_kw: float, power_kw: float) -> None:
        """Release it, since it took `power_kw` under that command."""
        own_kw = self._own_kw(now)
        self._record = _Record(
            Stage.RELEASED,
            wait_ms=int(clamp(_BACK_OFF * self._record.wait_ms, _FIRST_WAIT_MS, _LONGEST_WAIT_MS)),
            failed_command_kw=command_kw,
            failed_power_kw=power_kw,
            may_be_own_rule=abs(power_kw) > abs(command_kw) or not self._differ(own_kw, power_kw),
        )

    def _own_kw(self, now: Moment) -> float:
        """What it would take if it were left to itself."""
        offer = self._device.offer(replace(now, planned=None))
        return getattr(offer, "power_kw", 0.0)

    def _differ(self, one_kw: float, other_kw: float) -> bool:
        return abs(one_kw - other_kw) > 2 * self._tolerance_kw(0.0, max(abs(one_kw), abs(other_kw)))

    def _wait(self, now: Moment, conditions: Conditions) -> None:
        record, power_kw = self._record, now.values.get("power_kw", 0.0)
        # One that did nothing, and now moves the way that it was told to, may well have recovered.
        has_woken = not self._differ(record.failed_power_kw, 0.0) and self._differ(power_kw, 0.0)
        wait_ms = _FIRST_WAIT_MS if has_woken and power_kw * record.failed_command_kw > 0 else record.wait_ms
        adds_to_breach = conditions.breach_sign * power_kw > 0 and self._differ(power_kw, 0.0)
        if record.stage_ms >= (_URGENT_WAIT_MS if adds_to_breach else wait_ms):
            failed_kw = record.failed_command_kw if self._differ(record.failed_command_kw, 0.0) else 0.0
            test_kw = None if adds_to_breach or "power_kw" not in now.values else self._device.test_kw(now, failed_kw)
            self._enter(Stage.PROBATION if test_kw is None else Stage.TESTING)
            self._record.test_kw = test_kw or 0.0

    def _note_met(self, now: Moment, command_kw: float) -> None:
        """Meeting a command says something only if a device that still disobeyed would have done otherwise."""
        record = self._record
        if record.stage is Stage.TESTING and self._differ(command_kw, record.test_met_kw or 0.0):
            if record.test_met_kw is None:
                record.test_met_kw = command_kw
            else:
                self._enter(Stage.FOLLOWING)
        elif record.stage is Stage.PROBATION:
            power_kw, missed_kw = now.values["power_kw"], record.failed_command_kw - record.failed_power_kw
            others_kw = record.failed_power_kw, *([self._own_kw(now)] if record.may_be_own_rule else [])
            if all(self._differ(power_kw, kw) and (power_kw - kw) * missed_kw > 0 for kw in others_kw):
                self._enter(Stage.FOLLOWING)

    def _end_stage_if_due(self) -> None:
        record = self._record
        if record.stage is Stage.TESTING and record.stage_ms >= _TEST_MS and record.stage_readings >= _TEST_READINGS:
            self._enter(Stage.PROBATION)
        elif record.stage is Stage.PROBATION and record.stage_ms >= DAY_MS:
            self._enter(Stage.FOLLOWING)
        elif record.stage is Stage.FOLLOWING and record.stage_ms >= DAY_MS:
            record.wait_ms = 0

    def _enter(self, stage: Stage) -> None:
        self._record = replace(
            self._record, stage=stage, stage_ms=0, stage_readings=0, astray_ms=0, astray_readings=0, test_met_kw=None
        )

    def excuse(self) -> None:
        """On an island the site cannot do without a device that supplies it, so that is commanded again at once."""
        if self.is_left_out:
            self._enter(Stage.PROBATION)

    def save(self) -> dict[str, Any]:
        """The commands are not saved: every device is released when the daemon stops."""
        record = self._record
        return asdict(record) if record.wait_ms or record.astray_ms else {}

    def restore(self, saved: Mapping[str, Any]) -> None:
        blank = asdict(_Record())
        values = {key: type(blank[key])(saved[key]) for key in (blank.keys() & saved.keys()) - {"test_met_kw"}}
        met_kw = saved.get("test_met_kw")
        self._record = _Record(**values, test_met_kw=None if met_kw is None else float(met_kw))


def from_first_format(saved: Mapping[str, Any]) -> dict[str, Any]:
    """Checkpoints of formats 1 and 2 have only stores, and whether each follows."""
    counts = {key: saved[key] for key in ("astray_ms", "astray_readings")}
    return counts if saved["follows"] else {"stage": Stage.RELEASED, "wait_ms": _FIRST_WAIT_MS}
