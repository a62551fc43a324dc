"""EMHASS as a policy in gridhelm's closed loop: the same plant, readings and forecast as `ce` has."""

import json
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.setting import KEPT
from controller.cycle.cycle import Cycle
from controller.cycle.snapshot import Command
from controller.devices.network import Network
from controller.errors import PlanError
from controller.model.outlook import Outlook
from controller.model.plan import Plan, Powers
from controller.planning.rollout import plan_of
from controller.policies import Policy
from controller.policies.requirements import Requirements
from controller.site.site import Site
from controller.timeseries.calendar import MINUTE_MS
from plant_sim.backtest.loop import ClosedLoop

VERSION = "0.18.7"
# How each horizon ends: the level that it must reach, and the share of the last price that more energy is worth.
ENDINGS = {"empty": (0.0, 0.0), "half": (0.5, 0.0), "valued": (0.0, 1.0)}
# Many plans cost the same where a price is flat, and EMHASS then tends to put off using its battery. So in the prices
# that it plans with, trade with the grid is better by this share of the mean price for each period that it is later,
# and its solver's gap is nothing. It is billed at the true prices.
_TILT = 1e-4
# A watt, below which a planned flow is the solver's rounding.
_NOTHING_KW = 1e-3
# EMHASS needs a number for a grid without limits. This is several times the largest such case's load.
_UNLIMITED_KW = 3000.0


def environment() -> Path:
    """The Python of a virtual environment that holds EMHASS, made on first use."""
    folder = KEPT / f"emhass-{VERSION}"
    python = folder / "bin" / "python"
    if not (folder / "installed").exists():
        print(f"Installing EMHASS {VERSION} into {folder}", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run(
            [python, "-I", "-m", "pip", "install", "-q", f"emhass=={VERSION}"], check=True, stdout=sys.stderr
        )
        (folder / "installed").touch()
    return python


class Emhass(Policy):
    """EMHASS has no generator, so one stands in as a grid that only sells, without its square cost."""

    name = "emhass"

    def __init__(self, site: Site, process: subprocess.Popen, ending: str) -> None:
        super().__init__(site)
        self.process, (self._final_level, self._reward) = process, ENDINGS[ending]
        self.solve_ms: list[float] = []
        self._roles = roles = Requirements(site, self.name, ("load", "renewable", "storage", "grid", "generator"))
        self.store, self._supply = roles.one("storage"), roles.one("grid", "generator")
        self._has_grid = bool(roles.all("grid"))

    def _settings(self) -> dict:
        store, supply = self.site.devices[self.store], self.site.devices[self._supply]
        most_in_kw, most_out_kw = (
            (supply.max_import_kw, supply.max_export_kw) if self._has_grid else (supply.max_power_kw, 0.0)
        )
        return {
            "optimization_time_step": self.site.control.period_ms // MINUTE_MS,
            "num_threads": 1,
            "lp_solver_mip_rel_gap": 0.0,
            "number_of_deferrable_loads": 0,
            "set_use_pv": True,
            "set_use_battery": True,
            "compute_curtailment": True,
            "set_nodischarge_to_grid": False,
            "maximum_power_from_grid": 1000 * np.nan_to_num(most_in_kw, posinf=_UNLIMITED_KW),
            "maximum_power_to_grid": 1000 * np.nan_to_num(most_out_kw, posinf=_UNLIMITED_KW),
            "capacity_cost_per_kw": supply.demand_charge_per_kw if self._has_grid else 0.0,
            "battery_nominal_energy_capacity": 1000 * store.capacity_kwh,
            "battery_charge_power_max": 1000 * store.max_charge_kw,
            # Its limit on discharge is at the cells, and the site's is at the terminal.
            "battery_discharge_power_max": 1000 * store.max_discharge_kw / store.discharge_efficiency,
            "battery_charge_efficiency": store.charge_efficiency,
            "battery_discharge_efficiency": store.discharge_efficiency,
            "battery_minimum_state_of_charge": store.min_level_kwh / store.capacity_kwh,
            "battery_maximum_state_of_charge": store.ceiling_kwh / store.capacity_kwh,
            "battery_soc_final_reward_factor": self._reward,
        }

    def plan(self, outlook: Outlook, budget_s: float) -> Plan:
        devices, series, nothing = self.site.devices, outlook.series, np.zeros((1, outlook.periods))
        store = devices[self.store]
        loads_kw = {name: series[name, "power_kw"] for name in self._roles.all("load")}
        suns_kw = {
            name: np.clip(series[name, "available_kw"], 0.0, devices[name].max_power_kw)
            for name in self._roles.all("renewable")
        }
        buy = series[self._supply, "buy_per_kwh" if self._has_grid else "energy_cost_per_kwh"]
        sell = series[self._supply, "sell_per_kwh"] if self._has_grid else nothing
        sun_kw = sum(suns_kw.values(), nothing)
        tilt = _TILT * np.abs(buy).mean() * np.arange(outlook.periods, 0, -1)
        given = {"load": 1000 * sum(loads_kw.values(), nothing), "sun": 1000 * sun_kw}
        # Under a demand charge it does better to buy early and stay full, as gridhelm's own policies do.
        given |= {"buy": buy - tilt if self.site.has_demand_charge else buy + tilt, "sell": sell - tilt}
        answer = self._ask(
            start_ms=int(outlook.edges_ms[0]),
            series={name: values[0].tolist() for name, values in given.items()},
            level=min(max(outlook.states[self.store]["level_kwh"] / store.capacity_kwh, 0.0), 1.0),
            final_level=max(self._final_level, store.min_level_kwh / store.capacity_kwh),
            month_peak=1000 * outlook.states[self._supply].get("peak_kw", 0.0),
        )
        given_kw, import_kw, curtailed_kw = (
            np.array([answer[column]]) / 1000 for column in ("P_batt", "P_grid", "P_PV_curtailment")
        )
        unused = curtailed_kw / np.maximum(sun_kw, 1e-9)
        powers_kw = loads_kw | {name: (unused - 1) * kw for name, kw in suns_kw.items()}
        powers_kw |= {self.store: -given_kw, self._supply: -import_kw}
        # It gives no dual prices. These only settle the payments, which add nothing to the cost.
        prices = np.where(import_kw > 0, buy, sell)
        traces = {name: {"curtailed_kw": unused * kw} for name, kw in suns_kw.items()}
        traces[self.store] = {"worth_per_kwh": prices}
        terminals_kw = {name: {store.net: kw} for name, kw in powers_kw.items()}
        network, costs = Network(self.site), {}
        if not self._has_grid:
            costs[self._supply] = (
                network.devices[self._supply].terms(outlook).tariff().cost(import_kw, outlook.period_h)[0]
            )
        # Not `roll_out`, which may move a battery's purchases. EMHASS's plans must stay its own.
        return plan_of(network, outlook, Powers(terminals_kw, traces, {store.net: prices}, costs=costs))

    def _ask(self, **question: object) -> dict:
        if not self.solve_ms:
            print(json.dumps(self._settings()), file=self.process.stdin)
        print(json.dumps(question), file=self.process.stdin, flush=True)
        answer = json.loads(self.process.stdout.readline() or sys.exit("EMHASS has stopped. Its error is above."))
        self.solve_ms.append(answer["solve_ms"])
        if "P_batt" not in answer or "Optimal" not in answer["status"]:
            raise PlanError(f"EMHASS says {answer['status']}")
        return answer


class _Obedient(Cycle):
    """Sends EMHASS's own setpoints. In every case the data steps once a period, so there is nothing to track."""

    policy: Emhass

    def track(self) -> dict[str, Command]:
        commands, store = super().track(), self.policy.store
        if (plan := self.plan) is None or (period := plan.period_at(self._now_ms)) is None:
            return commands
        curtailed = [
            name for name, own in plan.traces.items() if name != store and own["curtailed_kw"][0, period] > _NOTHING_KW
        ]
        held = {name: float(plan.power_kw(name)[0, period]) for name in (store, *curtailed)}
        return {name: replace(command, power_kw=held.get(name)) for name, command in commands.items()}


@contextmanager
def emhass_loop(site: Site, ending: str) -> Iterator[ClosedLoop]:
    """The loop's `cycle.policy` is the `Emhass`."""
    # EMHASS is given the battery's settings once, so its plans must not be checked against corrected ones.
    known = {
        name: spec.model_copy(update={"calibrate": False})
        for name, spec in site.devices.items()
        if spec.type_name == "storage"
    }
    site = replace(site, devices={**site.devices, **known})
    command = [environment(), "-I", Path(__file__).with_name("emhass_solver.py")]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        loop = ClosedLoop(site, "rule")
        loop.cycle = _Obedient(site, Emhass(site, process, ending))
        yield loop
