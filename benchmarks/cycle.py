"""A whole planning cycle against a plain cvxpy model's solve, and each solver on the same home.

The home has 96 periods and 20 scenarios. The plain model is built once with parameters, gets the
same scenarios, and is timed only for `solve` with Clarabel.
"""

import statistics
import time

import cvxpy as cp

from benchmarks.setting import example, finish, report
from controller.api import Outlook, Site
from controller.planning.convex.planner import Planner
from plant_sim.backtest.loop import ClosedLoop

# One plan an hour for a day, so that no time of day is favoured.
_PLANS = 24
_PERIODS_BETWEEN = 4


class PlainModel:
    def __init__(self, site: Site) -> None:
        battery, grid = site.devices["battery"], site.devices["grid"]
        shape, hours = (site.control.scenarios, site.control.periods), site.control.period_ms / 3.6e6
        self._load, self._sun, self._buy, self._sell = (cp.Parameter(shape) for _ in range(4))
        self._level = cp.Parameter()
        flows = charge, discharge, bought, sold, used = [cp.Variable(shape, nonneg=True) for _ in range(5)]
        level = cp.Variable((shape[0], shape[1] + 1))
        stored = battery.charge_efficiency * charge - discharge / battery.discharge_efficiency
        constraints = [
            self._load + charge + sold == used + discharge + bought,
            used <= self._sun,
            charge <= battery.max_charge_kw,
            discharge <= battery.max_discharge_kw,
            bought <= grid.max_import_kw,
            level[:, 0] == self._level,
            level[:, 1:] == level[:, :-1] + hours * stored,
            level[:, 1:] >= battery.min_level_kwh,
            level[:, 1:] <= battery.capacity_kwh,
            *(flow[1:, 0] == flow[0, 0] for flow in flows),
        ]
        bill = hours * cp.sum(cp.multiply(self._buy, bought) - cp.multiply(self._sell, sold))
        leftover = 0.9 * grid.buy_per_kwh.extremes()[0] * battery.discharge_efficiency * cp.sum(level[:, -1])
        self._problem = cp.Problem(cp.Minimize((bill - leftover) / shape[0]), constraints)

    def solve_ms(self, outlook: Outlook) -> float:
        series = outlook.series
        self._load.value, self._sun.value = series["house", "power_kw"], series["roof", "available_kw"]
        self._buy.value, self._sell.value = series["grid", "buy_per_kwh"], series["grid", "sell_per_kwh"]
        self._level.value = outlook.states["battery"]["level_kwh"]
        started_s = time.perf_counter()
        self._problem.solve(solver=cp.CLARABEL)
        assert self._problem.status in cp.settings.SOLUTION_PRESENT
        return 1000 * (time.perf_counter() - started_s)


def main() -> None:
    site = example("home", "control.period=15 min")
    loop, plain = ClosedLoop(site, "robust"), PlainModel(site)
    cycle_ms, plain_ms, outlooks = [], [], []
    while len(cycle_ms) <= _PLANS:
        plans, started_s = len(loop.plan_ms), time.perf_counter()
        # Readings, forecasts, scenarios, the solve, the check and the tracker, with the plant's step on top.
        loop.step()
        if len(loop.plan_ms) > plans and plans % _PERIODS_BETWEEN == 0:
            cycle_ms.append(1000 * (time.perf_counter() - started_s))
            outlooks.append(loop.cycle.outlook())
            plain_ms.append(plain.solve_ms(outlooks[-1]))
    # The first of each includes building the problem.
    ours, theirs = statistics.median(cycle_ms[1:]), statistics.median(plain_ms[1:])
    print(f"whole cycle: {ours:.0f} ms; plain model with Clarabel: {theirs:.0f} ms")
    for solver in ("piqp", "clarabel", "highs", "osqp"):
        planner = Planner(example("home", "control.period=15 min", f"control.solver={solver}"))
        times_ms, stood_in = [], 0
        for outlook in outlooks[::4]:
            started_s = time.perf_counter()
            planner.solve(outlook, 60)
            times_ms.append(1000 * (time.perf_counter() - started_s))
            stood_in += planner.last_solver != solver
        print(
            f"a plan with {solver}: {statistics.median(times_ms[1:]):.0f} ms, {stood_in} failed",
            flush=True,
        )
    finish(report("cycle / plain solve", ours / theirs, 0.5))


if __name__ == "__main__":
    main()
