"""What an exercise shows about signs, and what to change."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass

from controller.equipment.commissioning.attempt import StepOutcome, StepVerdict
from controller.equipment.commissioning.exercise import NOT_SENT, Exercise
from controller.equipment.commissioning.steps import LEAST_POWER_KW, tolerance_kw
from controller.site.behaviours import Behaviour

RIGHT, REVERSED, UNKNOWN = "right", "reversed", "unknown"
# A ratio within this of one is one. The house goes on switching things while the battery is exercised.
_RATIO_SLACK = 0.4
# The mistakes of scale that units and registers invite.
_SCALES = (0.001, 0.01, 0.1, 10.0, 100.0, 1000.0)
# The tracker corrects a load's steps through this loop, so a slower one buys and sells noticeably by mistake.
_SLOW_S = 20.0


@dataclass(frozen=True)
class Signs:
    command: str = UNKNOWN
    battery: str = UNKNOWN
    grid: str = UNKNOWN


def signs_of(outcomes: Sequence[StepOutcome]) -> Signs:
    """Three signs from two comparisons: where one differs from the other two, that one is taken to be reversed."""
    following = _vote([(o.measured_kw, o.asked_kw) for o in outcomes if _moved(o)])
    return {
        (1, 1): Signs(RIGHT, RIGHT, RIGHT),
        (1, -1): Signs(RIGHT, RIGHT, REVERSED),
        (-1, 1): Signs(REVERSED, RIGHT, RIGHT),
        (-1, -1): Signs(RIGHT, REVERSED, RIGHT),
        (1, 0): Signs(RIGHT, RIGHT),
    }.get((following, _meters_agree(outcomes)), Signs())


def _meters_agree(outcomes: Sequence[StepOutcome]) -> int:
    return _vote([(o.grid_change_kw, _change_kw(o)) for o in outcomes if abs(_change_kw(o)) >= LEAST_POWER_KW / 2])


def _change_kw(outcome: StepOutcome) -> float:
    return 0.0 if outcome.measured_kw is None else outcome.measured_kw - (outcome.before_kw or 0.0)


def _moved(outcome: StepOutcome) -> bool:
    return abs(_change_kw(outcome)) > tolerance_kw(0.0)


def _near(ratio: float, to: float) -> bool:
    return abs(ratio / to - 1) <= _RATIO_SLACK


def _vote(pairs: Sequence[tuple[float | None, float | None]]) -> int:
    """1 if the first of each pair mostly equals the second, -1 if its opposite, and otherwise 0."""
    ratios = [first / second for first, second in pairs if first is not None and second]
    same, opposite = (sum(_near(ratio, to) for ratio in ratios) for to in (1, -1))
    return 1 if same > opposite else -1 if opposite > same else 0


def median_s(delays_s: Sequence[float | None]) -> float | None:
    known = [delay_s for delay_s in delays_s if delay_s is not None]
    return statistics.median(known) if known else None


def advice_for(exercise: Exercise) -> list[str]:
    """It names no device, address or topic, so that it can be passed on."""
    outcomes, signs = exercise.outcomes, signs_of(exercise.outcomes)
    advice = [exercise.obstacle] if exercise.obstacle else []
    if signs.command == REVERSED:
        advice.append("the battery does the opposite of its command. Reverse the command's sign")
    if signs.battery == REVERSED:
        advice.append("the battery's power is read with the wrong sign. Change that reading's `positive`")
    if signs.grid == REVERSED:
        advice.append("the grid's power is read with the wrong sign. Change that reading's `positive`")
    if signs == Signs() and _meters_agree(outcomes) < 0:
        advice.append("the battery's or the grid's power is read with the wrong sign. Compare each with its display")
    elif signs.command != REVERSED and signs.battery != REVERSED:
        advice += [_about_failure(outcome) for outcome in outcomes if outcome.verdict is StepVerdict.FAILED]
    if signs.command == RIGHT and signs.grid == UNKNOWN and exercise.traces[1].points:
        advice.append(
            "the grid's power did not move with the battery's. Try again while the house is quiet, and then check "
            "that the meter is at the grid's connection and reads every phase"
        )
    if (arrived_s := median_s([o.arrived_s for o in outcomes if o.behaviour])) and arrived_s > _SLOW_S:
        advice.append(f"a command takes {arrived_s:.0f} s to show. If the equipment allows it, read it more often")
    if _meters_agree(outcomes) >= 0:
        advice += _about_own_control(exercise)
    return list(dict.fromkeys(advice))


def _about_failure(outcome: StepOutcome) -> str:
    measured_kw, asked_kw = outcome.measured_kw, outcome.asked_kw
    if outcome.note == NOT_SENT:
        return f"{NOT_SENT}. The link's own message says what to do"
    if measured_kw is None:
        return "the battery's power is read too seldom to show a step. Read it more often, or raise --step"
    if outcome.behaviour is None:
        return (
            "once released, it did not go back to what it did before. Check its mode on its own display now. "
            "If it only needed longer, raise --step"
        )
    if asked_kw and (scale := next((s for s in _SCALES if _near(measured_kw / asked_kw, s)), None)):
        grid_kw = outcome.grid_change_kw or 0.0
        if _moved(outcome) and _near(grid_kw / _change_kw(outcome), 1):
            return f"it does {scale:g} times what is asked. Check the command's unit or scale, and the rating"
        if abs(grid_kw) > tolerance_kw(0.0):
            return f"its power reads {scale:g} times what is asked. Check that reading's unit or scale"
    if not _moved(outcome):
        from_grid = ", that charging from the grid is allowed in it" if outcome.name == "charge" else ""
        return (
            f"it ignored the {outcome.name} step. Check that remote control is switched on in the equipment"
            f"{from_grid}, and that no schedule, app or other controller is in charge"
        )
    if outcome.behaviour is Behaviour.HOLD:
        return "it went on discharging while held. Check that no schedule, app or other controller is in charge"
    return (
        f"asked for {asked_kw:.2f} kW, it came to {measured_kw:.2f} kW. Check the rating in the site file, the "
        "battery's own limits, and whether the command means the AC or the DC side"
    )


def _about_own_control(exercise: Exercise) -> list[str]:
    rest, battery = exercise.at_rest, exercise.battery
    if rest is None or rest.surplus_kw is None or abs(rest.surplus_kw) < LEAST_POWER_KW / 2:
        return []
    if not battery.has_room(rest.surplus_kw, rest):
        return []
    is_idle = abs(rest.battery_kw) <= tolerance_kw(0.0)
    seen = "self_consumption" if battery.self_consumes(rest) else "idle" if is_idle else None
    if seen == battery.spec.own_control:
        return []
    if seen and battery.spec.own_control is None:
        return [f"add `own_control: {seen}` to the battery, which is what it did by itself"]
    return [
        f"by itself it did not do what `own_control: {battery.spec.own_control}` says. Check its own mode, schedule "
        "and reserve, or change that key"
    ]
