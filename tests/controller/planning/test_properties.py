"""What must hold on any convex network."""

from collections import defaultdict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.api import solve
from tests.loops import run
from tests.sites import battery, generator, grid, hourly, load, near, room, site, sun, window

HOURS = 4
seeds = st.integers(0, 2**32 - 1)


def network(seed):
    """Up to four nets in a chain or a ring, each able to serve itself at a price, with random devices."""
    random = np.random.default_rng(seed)

    def number(low, high, count=None):
        return np.round(random.uniform(low, high, count), 3).tolist()

    makers = [
        lambda: sun(number(0, 5, HOURS)),
        lambda: battery(
            f"{number(0, 100)} %",
            charge_efficiency=f"{number(80, 100)} %",
            leak=f"{number(0, 5)} %/h",
            wear_cost="0.01 /kWh",
        ),
        lambda: generator(number(0.05, 0.3), max_power=f"{number(1, 4)} kW", initial="1 kW", max_ramp_up="1 kW/h"),
        lambda: {
            "type": "curtailable_load",
            "power": hourly(number(1, 3, HOURS), "kW"),
            "shed_cost": f"{number(0.1, 0.6)} /kWh",
        },
        lambda: {
            "type": "deferrable_load",
            "energy": f"{number(1, 5)} kWh",
            "max_power": "2 kW",
            "window": window("01:00", "04:00"),
        },
        lambda: room(ambient=hourly(number(5, 15, HOURS), "°C"), max_temperature="23 °C"),
    ]
    links = [
        lambda: {"type": "line"},
        lambda: {"type": "line", "square_cost": f"{number(0.001, 0.02)} /kW^2/h"},
        lambda: {"type": "line", "loss": f"{number(1, 20)} %"},
        lambda: {"type": "converter", "efficiency": f"{number(85, 99)} %"},
    ]
    nets = [f"net{n}" for n in range(random.integers(1, 5))]
    devices = {"grid": grid(number(0.1, 0.5, HOURS), 0.03, net=nets[0], max_import="5 kW")}
    for net in nets:
        devices[f"load_{net}"] = load(number(0, 4, HOURS), net=net)
        devices[f"gas_{net}"] = generator(
            number(0.1, 0.4), net=net, max_power="40 kW", square_cost=f"{number(0.005, 0.05)} /kW^2/h"
        )
        for count in range(random.integers(0, 4)):
            devices[f"extra{count}_{net}"] = {**makers[random.integers(len(makers))](), "net": net}
    for start, end in list(zip(nets, nets[1:] + nets[:1], strict=True))[: len(nets) - (len(nets) < 3)]:
        devices[f"link_{start}"] = {
            **links[random.integers(len(links))](),
            "from": start,
            "to": end,
            "max_power": f"{number(1, 5)} kW",
        }
    return devices


@given(seeds)
def test_power_balances_limits_hold_and_payments_sum_to_zero(seed):
    made = site(HOURS, **network(seed))
    plan = solve(made)
    assert not plan.shortfalls
    totals = defaultdict(float)
    for name, spec in made.devices.items():
        for net, power_kw in plan.terminals_kw[name].items():
            totals[net] += power_kw
        if hasattr(spec, "max_power_kw"):
            # A line's limit is on the flow at its middle.
            assert np.abs(plan.power_kw(name)).max() <= spec.max_power_kw * (1 + getattr(spec, "loss", 0) / 2) + 1e-4
        if spec.type_name == "storage":
            assert np.abs(plan.traces[name]["energy_kwh"] - 5).max() <= 5 + 1e-4
            assert np.abs(plan.power_kw(name)).max() <= 5 + 1e-4
    assert plan.power_kw("grid").min() >= -5 - 1e-4
    assert np.array(list(totals.values())) == near(0, 1e-4)
    assert sum(map(plan.payment, made.devices)) == near(0, 1e-4)


@given(seeds, st.integers(0, HOURS - 1), st.integers(0, 3))
def test_a_price_is_the_cost_of_a_little_more_load(seed, hour, net_number):
    devices = network(seed)
    plan = solve(site(HOURS, **devices))
    net = sorted(plan.price_per_kwh)[net_number % len(plan.price_per_kwh)]
    less, more = (
        (
            solve(site(HOURS, **devices, probe=load([kw * (at == hour) for at in range(HOURS)], net=net))).cost
            - plan.cost
        )
        / kw
        for kw in (-0.02, 0.02)
    )
    # The two slopes meet where the price is unique, and bracket it at a kink.
    assert less - 1e-3 <= plan.price_per_kwh[net][0, hour] <= more + 1e-3


@settings(max_examples=12)
@given(seeds)
def test_each_device_maximises_its_own_profit_at_the_prices(seed):
    devices = network(seed)
    made = site(HOURS, **devices)
    plan = solve(made)
    # Alone against markets at those prices, each device's least outlay is at most its outlay in the plan.
    # Outlays in the plan sum to its cost, so if the least ones do too, every one of them is the plan's.
    outlays = 0.0
    for name, spec in made.devices.items():
        prices = {net: hourly(plan.price_per_kwh[net][0].tolist(), "/kWh") for net in spec.nets}
        markets = {
            f"market_{net}": {"type": "grid", "net": net, "buy": price, "sell": price} for net, price in prices.items()
        }
        outlays += solve(site(HOURS, **markets, alone=devices[name])).cost
    assert outlays == near(plan.cost, 2e-3)


@settings(max_examples=15)
@given(seeds)
@pytest.mark.parametrize("policy", ["rule", "ce"])
def test_the_closed_loop_serves_any_network_and_never_beats_the_plan(policy, seed):
    made = site(HOURS, control={"horizon": f"{HOURS} h"}, **network(seed))
    result, _ = run(made, policy)
    assert (result.fallback_periods, result.shortfalls, result.breach_kwh) == (0, (), near(0, 0.02))
    assert sum(result.payments.values()) == near(0, 1e-6)
    assert result.cost_per_day * HOURS / 24 >= solve(made).cost - 5e-3
