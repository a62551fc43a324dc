"""The closed loop without a broker."""

import logging
import time
from collections.abc import Callable
from dataclasses import asdict, replace

from controller.cycle.cycle import Cycle
from controller.cycle.snapshot import Command
from controller.errors import PlanError
from controller.network.plan import Plan
from controller.policies import policy_for
from controller.site.phases import phases_of
from controller.site.site import Site
from controller.timeseries.calendar import iso
from plant_sim.backtest.recording import Recording
from plant_sim.backtest.results import Result
from plant_sim.backtest.wiring import Wiring
from plant_sim.plant.devices.base import Interval
from plant_sim.plant.plant import Plant

log = logging.getLogger(__name__)


class ClosedLoop:
    """A plant and a cycle that exchange readings and commands directly."""

    def __init__(self, site: Site, policy: str) -> None:
        self.plant = Plant(site)
        self._wiring = Wiring(self.plant)
        self.cycle = Cycle(site, policy_for(site, policy))
        self.plan_ms: list[float] = []
        # The processor time that the controller has used, without the plant's.
        self.control_s = 0.0
        # Where the equipment's own control is the rule, it needs no telemetry, so bad telemetry must not burden it.
        rests = any(getattr(spec, "own_control", None) == "idle" for spec in site.devices.values())
        is_own = policy == "rule" and site.trial.export_limiter and not rests
        # No equipment keeps to an operator's limit, or to a phase's, by itself.
        is_own = is_own and phases_of(site) is None and all(fault.kind != "dimming" for fault in site.trial.faults)
        self._commanding = not (is_own and site.trial.is_unkind)

    def step(self) -> dict[str, Command]:
        plant, cycle = self.plant, self.cycle
        snapshot, started_s = self._wiring.snapshot(), time.process_time()
        cycle.observe(snapshot)
        if cycle.wants_plan:
            self._plan()
        commands = cycle.track()
        self.control_s += time.process_time() - started_s
        if not self._commanding:
            cycle.expect(dict.fromkeys(commands))
        elif expected_kw := self._wiring.send(commands):
            cycle.expect(expected_kw)
        plant.advance(cycle.prices_now())
        return commands

    def _plan(self) -> None:
        cycle = self.cycle
        if refit := cycle.refit():
            cycle.adopt(refit())
        started_s = time.perf_counter()
        try:
            outlook = cycle.outlook()
            cycle.accept(outlook, cycle.policy.plan(outlook, cycle.budget_s))
        except PlanError as error:
            log.warning("No plan at %s: %s", iso(self.plant.time_ms, cycle.site.zone), error)
            cycle.fail(str(error))
        self.plan_ms.append(1000 * (time.perf_counter() - started_s))

    def result(self) -> Result:
        estimates = self.cycle.estimates()
        return replace(
            Result.of_run(self.plant, self.cycle.fallback_periods * self._commanding, self.plan_ms),
            learnt={name: {field: asdict(one) for field, one in own.items()} for name, own in estimates.items()},
        )


def backtest(site: Site, policy: str, on_step: Callable[[Plant], None] = lambda plant: None) -> Result:
    """Run one policy over the site's window."""
    if not policy_for(site, policy).causal:
        return _foreseen(site)[0]
    loop = ClosedLoop(site, policy)
    while not loop.plant.finished:
        loop.step()
        on_step(loop.plant)
    return loop.result()


def recorded_backtest(
    site: Site, policy: str, on_step: Callable[[Plant], None] = lambda plant: None
) -> tuple[Result, Recording]:
    """As `backtest`, keeping what happened in each period."""
    if not policy_for(site, policy).causal:
        result, plan = _foreseen(site)
        return result, Recording.of_plan(site, plan)
    loop, recording = ClosedLoop(site, policy), Recording(site)
    while not (plant := loop.plant).finished:
        step = Interval(plant.time_ms, plant.step_ms)
        loop.step()
        recording.note(step, plant.equipment, plant.books, loop.cycle.prices_now())
        on_step(plant)
    return loop.result(), recording


def _foreseen(site: Site) -> tuple[Result, Plan]:
    # This loads cvxpy, which the commonest sites can otherwise do without.
    from controller.api import solve

    started_s = time.perf_counter()
    plan = solve(site)
    return Result.of_plan(site, plan, 1000 * (time.perf_counter() - started_s)), plan
