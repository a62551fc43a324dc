"""The closed loop without a broker."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import asdict, replace

from controller.cycle.cycle import Cycle
from controller.cycle.snapshot import Command
from controller.devices.ev.spec import EvSpec
from controller.devices.grid.phases import phases_of
from controller.devices.grid.spec import grids_of
from controller.devices.storage.spec import StorageSpec
from controller.errors import PlanError
from controller.model.plan import Plan
from controller.policies import policy_for
from controller.protocols.ocpp.fallback_currents import fallback_kw
from controller.site.site import Site
from controller.timeseries.calendar import iso
from plant_sim.backtest.fault_tally import FaultTally
from plant_sim.backtest.recording import Recording
from plant_sim.backtest.results import Result
from plant_sim.backtest.wiring import Wiring
from plant_sim.plant.interval import Interval
from plant_sim.plant.plant import Plant

log = logging.getLogger(__name__)


class ClosedLoop:
    """A plant and a cycle that exchange readings and commands directly."""

    def __init__(self, site: Site, policy: str) -> None:
        self.plant = Plant(site)
        self._wiring = Wiring(self.plant)
        self._faults = FaultTally(site.zone)
        self.cycle = Cycle(site, policy_for(site, policy))
        self.plan_ms: list[float] = []
        # The processor time that the controller has used, without the plant's.
        self.control_s = 0.0
        # Where the equipment's own control is the rule, it needs no telemetry, so bad telemetry must not burden it.
        self._commanding = not (policy == "rule" and site.simulation.is_non_ideal and _runs_the_rule_by_itself(site))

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
        if self._commanding and cycle.decision and (faults := cycle.decision.situation.faults):
            self._faults.note(Interval(plant.time_ms, plant.step_ms), faults)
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
            faults=self._faults.rows(),
        )


def _runs_the_rule_by_itself(site: Site) -> bool:
    """No equipment keeps to an import limit, an operator's or a phase's by itself, nor to `max_cycles`.

    And no wallbox keeps to a car's needs.
    """
    specs = site.devices.values()
    rests = any(spec.control_when_released == "idle" for spec in specs)
    has_limit = any(0 < grid.max_import_kw < math.inf for grid in grids_of(site).values())
    could_give_way = any(spec.commanded and not spec.runs_rule_when_released for spec in specs)
    falls_back = any(fallback_kw(site, name) is not None for name, s in site.devices.items() if isinstance(s, EvSpec))
    is_dimmed = any(fault.kind == "dimming" for fault in site.simulation.faults)
    counts_cycles = any(isinstance(spec, StorageSpec) and spec.max_cycles for spec in specs)
    needs_commands = (
        rests or counts_cycles or (has_limit and could_give_way) or falls_back or is_dimmed or phases_of(site)
    )
    return site.simulation.export_limiter and not needs_commands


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
