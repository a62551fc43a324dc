"""Features in random combinations, planned by every solver that takes them, and billed by the plant.

To cover a new feature, write a function that adds it to a `Draft`, and mark it with `@feature`. It then meets
every other feature in some site.
"""

from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np
import pytest

from controller.api import Scenario
from controller.cycle.check import check_plan
from controller.devices.network import Network
from controller.devices.storage.model import MAY_TAPER
from controller.errors import InputError
from controller.planning.hindsight import window_outlook
from controller.policies import policy_for
from plant_sim.plant.interval import Interval
from plant_sim.plant.plant import Plant
from tests.sites import battery, grid, hourly, load, near, site, sun, window
from tests.solvers import exact_plan, general_plan, plan_on_levels

HOURS = 6
# How far a solver's cost may be from the general model's. A full battery's energy costs about 3.
TOLERANCES = {
    "exact": 0.005,
    "levels": 0.03,
    "sdp": 0.03,
    "clarabel": 0.005,
    "highs": 0.005,
    "osqp": 0.01,
}
# By a seed's last digit: a backend that solves the general model too, beside the default.
BACKENDS = {0: "clarabel", 1: "highs", 2: "osqp"}
FEATURES = {}


@dataclass
class Draft:
    random: np.random.Generator
    devices: dict
    # Series that replace the site's, as a `Scenario` has them.
    series: dict = field(default_factory=dict)
    # By solver: what the features that it only approximates add to its tolerance.
    leeway: Counter = field(default_factory=Counter)
    battery_state: dict = field(default_factory=dict)
    # Keys at the top of the site file.
    top: dict = field(default_factory=dict)

    def numbers(self, low, high, count=HOURS):
        return np.round(self.random.uniform(low, high, count), 3).tolist()

    def either(self, *choices):
        return choices[self.random.integers(len(choices))]


def feature(share):
    """It joins that share of the sites. Those that only the general model takes are rarer, so that the others run."""
    return lambda add: FEATURES.setdefault(add, share) and add


@feature(0.5)
def losses(draft):
    draft.devices["cell"] |= {"charge_efficiency": "93 %", "discharge_efficiency": "90 %", "min_level": "10 %"}
    draft.devices["cell"] |= draft.either({}, {"leak": "2 %/h"}, {"wear_cost": "0.02 /kWh"})


@feature(0.4)
def modes(draft):
    draft.devices["cell"]["preset"] = "evcc"
    # Solvers plan as if it could refuse a surplus, and plans that tie then need not tie once it cannot.
    draft.leeway.update(dict.fromkeys(TOLERANCES, 0.15))


@feature(0.25)
def restrictions(draft):
    draft.devices["cell"][draft.either("may_export", "may_charge_from_grid")] = False


@feature(0.4)
def taper(draft):
    draft.devices["cell"]["taper_from"] = draft.either("60 %", "85 %")
    # The exact recursion only approaches a taper, in three passes. That shows most in periods as long as these.
    draft.leeway.update(exact=0.3, levels=0.03)


@feature(0.3)
def unknown_taper(draft):
    draft.battery_state[MAY_TAPER] = 1.0


@feature(0.4)
def hybrid_inverter(draft):
    keys = {"max_power": draft.either("2 kW", "5 kW"), "efficiency": "96 %", "dc": ["roof", "cell"]}
    draft.devices["inverter"] = {"type": "hybrid_inverter", **keys}


@feature(0.4)
def unpaid_hours(draft):
    draft.devices["grid"]["sell_unless_negative"] = hourly(draft.numbers(-0.1, 0.1), "/kWh")


@feature(0.4)
def limits(draft):
    draft.devices["grid"] |= {"max_import": draft.either("2 kW", "6 kW"), "max_export": draft.either("1 kW", "3 kW")}
    # A limit that binds puts a corner between two levels of the grid, which are 0.25 kWh apart.
    draft.leeway.update(levels=0.1, sdp=0.1)


@feature(0.1)
def tiers(draft):
    dearer = {"flow": "import", "per": draft.either("day", "month"), "beyond": "2 kWh", "add": "0.25 /kWh"}
    bonus = {"flow": "export", "per": "day", "first": "3 kWh", "window": window("02:00", "05:00"), "add": "0.04 /kWh"}
    draft.devices["grid"]["tiers"] = draft.either([dearer], [bonus], [dearer, bonus])


@feature(0.05)
def demand_charge(draft):
    keys = draft.either({}, {"peaks": 3}, {"min_power": "1 kW"}, {"window": window("01:00", "04:00")})
    draft.devices["grid"]["demand_charge"] = {"price": "2 /kW", **keys}


@feature(0.05)
def stacked_demand_charges(draft):
    """The window begins on Monday 1 January, and its last three hours are on the 2nd."""
    ratchet = {"share": "90 %", "months": 2}
    kinds = [
        {"days": "tue-fri"},
        {"days": "sun", "window": window("22:00", "02:00")},
        {"months": "feb-nov", "min_power": "1 kW"},
        {"per": "year", "past_peaks": {"2023-05": "1 kW"}},
        {"peaks": 2, "months": "jan"},
        {"ratchet": ratchet},
        {"ratchet": ratchet, "past_peaks": {"2023-10": "2 kW"}},
    ]
    grid_keys = draft.devices["grid"]
    charges = [{"price": "1 /kW", **kinds[at]} for at in draft.random.choice(len(kinds), 3, replace=False)]
    grid_keys["demand_charge"] = [*charges, grid_keys.get("demand_charge", "0.5 /kW")]
    grid_keys["billing_day"] = draft.either(1, 2, 2)
    draft.top |= {"window": window("2024-01-01T21:00", "2024-01-02T03:00")}
    draft.top["holidays"] = draft.either([], "2024-01-01")


@feature(0.1)
def outage(draft):
    first = draft.random.integers(HOURS - 1)
    draft.series["grid.in_service"] = [float(not first <= hour < first + 2) for hour in range(HOURS)]


@feature(0.15)
def max_cycles(draft):
    draft.devices["cell"]["max_cycles"] = {"count": draft.either(0.2, 0.6, 3), "per": draft.either("day", "year")}


# Every two features meet in some site, with others at random.
PAIRS = list(combinations(FEATURES, 2))


def drafted(seed):
    draft = Draft(np.random.default_rng(seed), {})
    buy = draft.numbers(0.15, 0.5)
    # A cheap start at one price, in which purchases may be brought forward.
    buy[:3] = draft.either(buy[:3], [0.12] * 3)
    draft.devices |= {
        "house": load(draft.numbers(0, 4)),
        "roof": sun(draft.numbers(0, draft.either(1, 8))),
        "cell": battery(f"{draft.numbers(10, 100, None)} %"),
        "grid": grid(buy, draft.numbers(0.01, 0.1)),
    }
    for add, share in FEATURES.items():
        if draft.random.random() < share or add in PAIRS[seed % len(PAIRS)]:
            add(draft)
    return draft


def plans(draft, rolling, backend=None):
    made = site(HOURS, top=draft.top, **draft.devices)
    outlook = window_outlook(made, [Scenario(1.0, draft.series)])
    states = {**outlook.states, "cell": outlook.states["cell"] | draft.battery_state}
    outlook = replace(outlook, rolling=rolling, states=states)
    found = {
        "general": general_plan(made, outlook),
        backend: backend
        and general_plan(site(HOURS, top=draft.top, control={"solver": backend}, **draft.devices), outlook),
        "exact": exact_plan(made, outlook),
        "levels": plan_on_levels(made, outlook),
        # A rolling one values what is left over in a way of its own, and so cannot be compared.
        "sdp": None if rolling else sdp_plan(made, outlook),
    }
    cycles = Network(made).devices["cell"].cycles
    for solver in ("exact", "levels"):
        # They know no limit on cycles, so a plan of theirs that passes it is left to the general model.
        if cycles and found[solver] and cycles.excess_kwh(outlook, found[solver].power_kw("cell")) > 1e-4:
            del found[solver]
    return made, outlook, {solver: plan for solver, plan in found.items() if plan}


def sdp_plan(made, outlook):
    try:
        policy = policy_for(made, "sdp")
    except InputError:
        return None
    return policy.plan(outlook, 60) if policy.supports.outlook(made, outlook) else None


def plants_bill(made, plan):
    """The plant's battery must take each planned power, and reach each planned level."""
    plant = Plant(made)
    cell = plant.equipment["cell"]
    for period, start_ms in enumerate(plan.edges_ms[:-1].tolist()):
        step = Interval(start_ms, made.control.period_ms)
        assert cell.stance(step, plan.power_kw("cell")[0, period]).power_kw == near(plan.power_kw("cell")[0, period])
        for name, device in plant.equipment.items():
            device.power_kw = float(plan.power_kw(name)[0, period])
            device.advance(step, plant.books)
        assert cell.level_kwh == near(plan.traces["cell"]["energy_kwh"][0, period])
    assert plant.books.breach_kwh == near(sum(one.amount for one in plan.shortfalls if one.kind == "breach"), 0.002)
    return plant.books.cost


@pytest.mark.parametrize("seed", range(len(PAIRS)))
def test_every_solvers_plan_passes_the_check_costs_what_the_plant_bills_and_is_as_good_as_the_others(seed):
    draft = drafted(seed)
    made, outlook, found = plans(draft, rolling=seed % 3 > 0, backend=BACKENDS.get(seed % 10))
    network = Network(made)
    leftover_per_kwh = outlook.rolling * network.devices["cell"].leftover_worth(network.scales(outlook), outlook)
    costs, missed_kwh = {}, {}
    for solver, plan in found.items():
        check_plan(made, outlook, plan)
        if limit := draft.devices["cell"].get("max_cycles"):
            assert np.maximum(-plan.power_kw("cell"), 0).sum() <= 10 * limit["count"] + 0.01, solver
        assert plan.cost == near(plants_bill(made, plan), 1e-6), solver
        costs[solver] = plan.cost - leftover_per_kwh * plan.traces["cell"]["energy_kwh"][0, -1]
        missed_kwh[solver] = sum(shortfall.amount for shortfall in plan.shortfalls)
    for solver in found.keys() - {"general"}:
        tolerance = TOLERANCES[solver] + draft.leeway[solver]
        assert missed_kwh[solver] == near(missed_kwh["general"], tolerance / 0.3), solver
        assert costs[solver] == near(costs["general"], tolerance), solver
