"""A decision in plain words, for the status page and `gridhelm explain`."""

from collections.abc import Iterator, Mapping
from typing import cast

from controller.cycle.decision import SAME_POWER_KW, Decision, Situation
from controller.cycle.overrides import Action, Override
from controller.cycle.snapshot import Command, Mode
from controller.cycle.steering.command_choice import SAVING
from controller.devices.base import Device
from controller.devices.grid.device import Grid
from controller.devices.grid.spec import grids_of
from controller.devices.registry import device_for, verbs_of
from controller.devices.wording import kilowatts
from controller.devices.wording import moment_in_words as moment_in_words
from controller.model.grid_terms import GridTerms
from controller.model.held_power import SCHEDULED_KW
from controller.model.offers import Moment
from controller.site.behaviours import Behaviour, PumpState
from controller.site.learnt_settings import as_learnt
from controller.site.site import Site
from controller.site.spec import Spec

MODES = {
    Mode.PLAN: "Following the plan",
    Mode.LAST_PLAN: "Following the last good plan",
    Mode.RULE: "Following the equipment's own rule",
    Mode.RELEASED: "Every device is under its own control",
    Mode.PAUSED: "Paused: every device is under its own control",
}
_PUMP_STATES = {
    PumpState.BLOCK: "It is kept off for now.",
    PumpState.NORMAL: "Its own thermostat decides when it runs.",
    PumpState.BOOST: "It is told to run now.",
}
_BEHAVIOURS: Mapping[Behaviour | None, str] = {
    Behaviour.SELF_CONSUMPTION: "By its own meter it stores any surplus and covers any deficit.",
    Behaviour.HOLD: "It keeps its energy, and takes any surplus.",
    Behaviour.NO_CHARGE: "It covers any deficit, and leaves any surplus to the grid.",
    Behaviour.IDLE: "It is told to rest.",
    Behaviour.FULL_CHARGE: "It charges at the one rate that it has.",
}


def doing(spec: Spec, power_kw: float) -> str:
    """Such as `charging at 3.00 kW`."""
    if abs(power_kw) < SAME_POWER_KW:
        return "idle"
    return f"{verbs_of(spec)[power_kw < 0]} {kilowatts(abs(power_kw))}"


def override_in_words(site: Site, override: Override) -> str:
    values, words = override.values, str(override.action)
    if override.action in (Action.CHARGE, Action.DISCHARGE):
        words += f" at {kilowatts(abs(values['forced_kw']))}"
    elif override.action is Action.RESERVE:
        words = f"keep {values['kept_kwh']:.1f} kWh in reserve"
    elif override.action is Action.TARGET:
        words = f"reach {values['target_kwh']:.1f} kWh by {moment_in_words(site, values['departure_ms'])}"
        if values["departure_ms"] == override.until_ms:
            return words
    return f"{words} until {moment_in_words(site, override.until_ms)}"


def why(site: Site, decision: Decision, name: str, brief: bool = False) -> str:
    """The grounds for what one device does, as sentences, if it has any. `brief` does not compare with the plan."""
    situation, command = decision.situation, decision.commands.get(name)
    sentences = [f"An override says: {override_in_words(site, o)}." for o in situation.overrides if o.device == name]
    if name in situation.probes_kw:
        return " ".join([*sentences, "It has stopped following its commands, so it is left out and is being tested."])
    if name in situation.left_out or not decision.powers_kw:
        cause = situation.left_out.get(name) or situation.trouble or "paused"
        return " ".join([*sentences, f"It is under its own control: {cause}."] if command else [])
    moment, power_kw = situation.moments[name], decision.powers_kw[name]
    if command and (steering := _steering(command, name in situation.active_commands)):
        sentences.append(steering)
    elif command and not (brief and moment.planned and "forced_kw" not in moment.values):
        sentences.extend(_source(site.devices[name], moment, power_kw))
    grid = next((terms for terms in grid_terms(site, situation).values() if terms.in_service), None)
    return " ".join([*sentences, *_as_it_was(site, situation, name).explain(moment, power_kw, grid)])


def grid_terms(site: Site, situation: Situation) -> dict[str, GridTerms]:
    """By grid: the prices and limits that the tracker had."""
    grids = (name for name in grids_of(site) if name in situation.moments)
    return {name: cast(Grid, _as_it_was(site, situation, name)).terms_now(situation.moments[name]) for name in grids}


def _as_it_was(site: Site, situation: Situation, name: str) -> Device:
    """A device of its own, since the decision may be an old one, and any thread may ask."""
    state = situation.states[name]
    device = device_for(name, as_learnt(site.devices[name], state), site)
    device.state.update(state)
    return device


def _steering(command: Command, is_steered: bool) -> str:
    """Empty for a plain power."""
    if command.reason.endswith(SAVING):
        return "It is left as it is, or released, because the day's writes are running short."
    if is_steered and command.power_kw is None:
        return "It is under its own control, which does just what is wanted."
    if command.state:
        return _PUMP_STATES[command.state]
    if command.grid_kw is not None:
        way = "export" if command.grid_kw > 0 else "import"
        return f"By its own meter it holds the {way} at {kilowatts(abs(command.grid_kw))}."
    return _BEHAVIOURS.get(command.behaviour, "")


def _source(spec: Spec, moment: Moment, power_kw: float) -> Iterator[str]:
    if "forced_kw" in moment.values:
        if SCHEDULED_KW in (moment.planned or {}):
            yield f"The policy's schedule has it {doing(spec, moment.values['forced_kw'])}."
        if abs(power_kw - moment.values["forced_kw"]) >= SAME_POWER_KW:
            yield "Its own limits or the site's allow no more of that."
    elif moment.planned is None:
        yield "It follows its own rule."
    elif abs(power_kw - moment.planned["power_kw"]) < SAME_POWER_KW:
        yield "This is as planned."
    else:
        yield f"The plan had it {doing(spec, moment.planned['power_kw'])}, and the readings since call for this."
