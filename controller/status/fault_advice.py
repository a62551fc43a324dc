"""For each kind of fault: what the owner can do about it, and how much it matters."""

import re
from dataclasses import dataclass
from enum import IntEnum

from controller.cycle.snapshot import Fault, FaultKind


class Severity(IntEnum):
    # Something happened that the owner should know of, and nothing is broken.
    NOTICE = 0
    # Control is worse than it could be, and it can wait for a few hours.
    WARNING = 1
    # Supply, a limit or a target is at stake right now.
    URGENT = 2


@dataclass(frozen=True)
class Advice:
    severity: Severity
    remedy: str


ADVICE = {
    FaultKind.STALE: Advice(
        Severity.WARNING, "Check that the device is switched on and connected, and that its readings are still sent."
    ),
    FaultKind.ALARM: Advice(
        Severity.URGENT, "Read the alarm on the device's display or in its app, and call the installer if it stays."
    ),
    FaultKind.NOT_FOLLOWING: Advice(
        Severity.WARNING,
        "Check in the device's own app that remote control is allowed, and that no schedule, reserve or other "
        "controller overrules it. gridhelm tries it again by itself.",
    ),
    FaultKind.FROZEN_LEVEL: Advice(
        Severity.WARNING,
        "Compare the state of charge with the battery's own display. If they differ, restart whatever passes it on.",
    ),
    FaultKind.GRID_LOST: Advice(
        Severity.URGENT,
        "Switch off what you can do without. If the neighbours have power, check the main switch and fuses.",
    ),
    FaultKind.UNBALANCED: Advice(
        Severity.WARNING, "Run `gridhelm check`, and compare each power that it shows with the device's own display."
    ),
    FaultKind.OSCILLATING: Advice(Severity.WARNING, "Have the meters report more often."),
    FaultKind.MISDESCRIBED: Advice(Severity.WARNING, "Copy the learnt values from the detail page into the site file."),
    FaultKind.NO_PLAN: Advice(
        Severity.WARNING,
        "gridhelm tries again in every period. If this lasts, shorten the horizon or use fewer scenarios, or raise "
        "--solver-timeout or --solver-memory.",
    ),
    FaultKind.FROZEN_READING: Advice(
        Severity.WARNING,
        "Restart the meter or sensor, and whatever passes its readings on. If it runs on batteries, change them.",
    ),
    FaultKind.SILENT_METER: Advice(
        Severity.WARNING, "Check that the meter has power and a connection, and restart whatever reads it."
    ),
    FaultKind.COMPETING_BATTERIES: Advice(
        Severity.WARNING,
        "Let only one battery follow the grid meter: switch off self-consumption mode in the other's own app.",
    ),
    FaultKind.LIMIT_PASSED: Advice(
        Severity.URGENT,
        "If the site takes too much, switch off a large load now. If it exports too much, turn on the inverter's own "
        "export limit.",
    ),
    FaultKind.UNSERVED_LOAD: Advice(
        Severity.URGENT, "Switch off what you can do without, and check that every generator and battery can run."
    ),
    FaultKind.TARGET_AT_RISK: Advice(
        Severity.URGENT,
        "Check that the device is switched on or plugged in, and that no timer or limit of its own holds it back. "
        "Otherwise allow more time, or lower the target.",
    ),
    FaultKind.NEW_PEAK: Advice(
        Severity.NOTICE,
        "The demand charge goes by the new peak. To keep it low, avoid running large loads together.",
    ),
    FaultKind.BROKER: Advice(Severity.WARNING, "Check that the MQTT broker is running, and that it can be reached."),
    FaultKind.LINK: Advice(Severity.WARNING, "Check that the equipment is switched on, and that it can be reached."),
    FaultKind.CLOCK: Advice(
        Severity.WARNING, "Set the clock of the computer that runs gridhelm, and check that it reaches a time server."
    ),
    FaultKind.FEED: Advice(
        Severity.WARNING, "Check the internet connection. `gridhelm check --fetch` shows what each source answers."
    ),
    FaultKind.STATE: Advice(Severity.WARNING, "Check that the disk has free space, and that it can be written to."),
    FaultKind.RELOAD: Advice(Severity.WARNING, "Correct the site file, test it with `gridhelm check`, and reload."),
    FaultKind.CYCLE: Advice(
        Severity.URGENT,
        "This is a bug in gridhelm. Restart it if it does not recover, and report the bug with the log.",
    ),
    FaultKind.NOTIFY: Advice(
        Severity.WARNING,
        "Check that address and the internet connection, test it with `gridhelm check --notify`, and reload.",
    ),
}

# A message that knows the exact remedy gives it as a further sentence, which begins with one of these words.
_OWN_REMEDY = re.compile(r"\. (Add|Change|Check|Copy|Correct|Give|Have|If|Renew|Send|Set|Use) ")


def severity_of(fault: Fault) -> Severity:
    return ADVICE[fault.kind].severity


def remedy_for(fault: Fault) -> str | None:
    """None if the fault's message has a more exact remedy of its own."""
    # A refused site file's message says how to correct it, but not that it must then be reloaded.
    if fault.kind is not FaultKind.RELOAD and _OWN_REMEDY.search(fault.message):
        return None
    return ADVICE[fault.kind].remedy
