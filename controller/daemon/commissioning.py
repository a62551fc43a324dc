"""Takes a battery through an exercise, over whichever links read and command it."""

import asyncio
from collections.abc import Callable

from controller.daemon.site_links import SiteLinks
from controller.equipment.commissioning.attempt import StepOutcome
from controller.equipment.commissioning.exercise import Exercise
from controller.realtime.clocks import IDLE_MS, Beat, Clock

# Finer than any equipment reports, so the delays that are measured are its own.
_LOOK_EVERY_S = 0.05


async def run_exercise(
    exercise: Exercise, links: SiteLinks, clock: Clock, stop: asyncio.Event, tell: Callable[[StepOutcome], None]
) -> tuple[list[str], list[str]]:
    """Until it is over or stopped. Returns the links' faults on the way, and the problems of the final release."""
    name, faults, refused, told = exercise.battery.name, dict[str, None](), False, 0
    async with links.running():
        while not exercise.is_over and not stop.is_set():
            await asyncio.sleep(_LOOK_EVERY_S)
            beat = Beat(clock.time_ms(), IDLE_MS, clock.steady_ms())
            inputs = await links.read(beat)
            command = exercise.advance(inputs, refused)
            expected_kw = await links.write({name: command}, inputs, beat)
            present = [fault for health in links.health().values() for fault in health.faults]
            # Without a fault, a link that holds a command back is only waiting for its turn.
            refused = command.power_kw is not None and expected_kw.get(name, 0.0) is None and bool(present)
            if exercise.at_rest or exercise.is_over:
                faults |= dict.fromkeys(fault.message for fault in present)
            for outcome in exercise.outcomes[told:]:
                tell(outcome)
            told = len(exercise.outcomes)
        released = await links.release("commissioning has ended")
    return list(faults), list(released.problems)
