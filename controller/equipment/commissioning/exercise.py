"""The whole exercise: given readings, it says what to command next."""

from dataclasses import replace

from controller.cycle.snapshot import Command
from controller.equipment.commissioning.attempt import READINGS_IN_A_ROW, Attempt, StepOutcome, StepVerdict
from controller.equipment.commissioning.steps import (
    STEP_NAMES,
    BatteryUnderTest,
    ExerciseStep,
    MeasuredPowers,
    SkippedError,
    tolerance_kw,
)
from controller.equipment.commissioning.trace import Trace
from controller.equipment.inputs import Inputs

_RELEASED = ExerciseStep("release", None, 0.0)
NOT_SENT = "the command did not get through"


class Exercise:
    """It first watches the released battery, and then takes each step for at most `step_ms`."""

    def __init__(self, battery: BatteryUnderTest, power_kw: float, step_ms: float) -> None:
        self.battery = battery
        self._power_kw, self._step_ms = power_kw, step_ms
        self.traces = Trace(battery.name), Trace(battery.grid)
        self.outcomes: list[StepOutcome] = []
        # The battery under its own control, before the first step.
        self.at_rest: MeasuredPowers | None = None
        # Why it did not begin, or did not get to its end.
        self.obstacle = ""
        self._attempt: Attempt | None = None
        self._began_ms: float | None = None

    @property
    def is_over(self) -> bool:
        return bool(self.obstacle) or len(self.outcomes) == len(STEP_NAMES)

    def advance(self, inputs: Inputs, refused: bool) -> Command:
        """`refused` is whether the link says that the last command cannot get through."""
        for trace in self.traces:
            trace.observe(inputs)
        self._began_ms = inputs.at_ms if self._began_ms is None else self._began_ms
        waited_out, now = inputs.at_ms - self._began_ms >= self._step_ms, self._moment(inputs)
        if inputs.fresh.get(self.battery.name, {}).get("alarm"):
            self.obstacle = "the battery reports an alarm. Clear that first"
        elif now is None and (self.at_rest or waited_out):
            self.obstacle = "the battery's power or level is not being read. Mend that with `gridhelm check`"
        if now is None or self.obstacle:
            return Command(None, "commissioning")
        if self.at_rest is None and (waited_out or self._has_watched_enough):
            self.at_rest = now
        if attempt := self._attempt:
            attempt.observe(now)
            if refused or attempt.is_over(inputs.at_ms, self._step_ms):
                self._finish(attempt, refused)
        while self.at_rest and self._attempt is None and not self.is_over:
            self._begin(STEP_NAMES[len(self.outcomes)], now, inputs.at_ms)
        return (self._attempt.step if self._attempt else _RELEASED).command(now)

    @property
    def _has_watched_enough(self) -> bool:
        return all(len(trace.points) >= READINGS_IN_A_ROW for trace in self.traces if trace.device)

    def _moment(self, inputs: Inputs) -> MeasuredPowers | None:
        own = inputs.fresh.get(self.battery.name, {})
        if "power_kw" not in own or "level_pct" not in own:
            return None
        return MeasuredPowers(
            own["power_kw"], inputs.fresh.get(str(self.battery.grid), {}).get("power_kw"), own["level_pct"]
        )

    def _begin(self, name: str, now: MeasuredPowers, now_ms: float) -> None:
        try:
            step = _RELEASED if name == "release" else self.battery.step(name, self._power_kw, now)
        except SkippedError as error:
            self.outcomes.append(StepOutcome(name, StepVerdict.SKIPPED, note=str(error)))
        else:
            self._attempt = Attempt(
                step, step.is_met if step.behaviour else self._is_released, now, self.traces, now_ms
            )

    def _finish(self, attempt: Attempt, refused: bool) -> None:
        outcome, self._attempt = attempt.outcome(), None
        if refused:
            step = attempt.step
            outcome = StepOutcome(step.name, StepVerdict.FAILED, step.behaviour, outcome.asked_kw, note=NOT_SENT)
        self.outcomes.append(outcome)
        if refused or attempt.ran_away:
            skipped = StepOutcome("", StepVerdict.SKIPPED, note=f"the {outcome.name} step went wrong")
            self.outcomes += [replace(skipped, name=name) for name in STEP_NAMES[len(self.outcomes) : -1]]

    def _is_released(self, now: MeasuredPowers) -> bool:
        """It does as it did at first, or what self-consumption comes to by now."""
        assert self.at_rest
        as_before = abs(now.battery_kw - self.at_rest.battery_kw) <= tolerance_kw(self.at_rest.battery_kw)
        return as_before or (self.battery.spec.own_control != "idle" and self.battery.self_consumes(now))
