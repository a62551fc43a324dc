from controller.cycle.savings import Savings, Totals
from controller.daemon.state.checkpoint_json import decode_totals, encode
from plant_sim.backtest.loop import ClosedLoop
from tests.sites import battery, generator, grid, load, near, room, site, sun, window


def test_the_costs_are_those_in_the_plants_own_books_across_a_restart():
    early = window("01:00", "07:00")
    car = {
        "type": "ev",
        "capacity": "20 kWh",
        "initial": "50 %",
        "target": "80 %",
        "max_charge": "4 kW",
        "window": early,
    }
    made = site(
        12,
        control={"horizon": "8 h"},
        house=load([1, 2, 9, 1]),
        roof=sun([0] * 8 + [6]),
        cell=battery(charge_efficiency="90 %", wear_cost="0.01 /kWh"),
        car=car,
        pump={"type": "deferrable_load", "energy": "3 kWh", "max_power": "2 kW", "window": early},
        den=room(),
        gas=generator(0.6, min_power="1 kW", start_cost=0.3),
        grid=grid([0.3, 0.5, 0.5, 0.1], 0.05, max_import="6 kW", demand_charge="0.2 /kW"),
    )
    planned, ruled, savings = ClosedLoop(made, "ce"), ClosedLoop(made, "rule"), Savings(made, Totals())
    for hour in range(12):
        # A decision settles the step before it.
        costs = planned.plant.books.cost, ruled.plant.books.cost
        planned.step(), ruled.step()
        savings.record(planned.cycle.decision)
        if hour == 4:
            savings = Savings(made, decode_totals(encode(savings.totals)))
            savings.record(planned.cycle.decision)
    assert (savings.totals.cost, savings.totals.rule_cost) == near(costs)
    assert savings.totals.saving > 1
