"""A year's bill equals that of NREL's Utilityrate5, the calculator of the System Advisor Model."""

import numpy as np
import pytest
from PySAM import Utilityrate5

from controller.devices.network import Network
from controller.planning.hindsight import window_outlook
from plant_sim.plant.interval import Interval
from plant_sim.plant.plant import Plant
from tests.sites import HOUR_MS, grid, site, window

# PySAM's year has 365 days and begins on a Monday, as 2018 did.
YEAR = window("2018-01-01", "2019-01-01")
HOURS = np.arange(8760)
# Highest on summer afternoons, and a few kW of export on some nights.
LOAD_KW = 60 - 35 * np.cos(2 * np.pi * HOURS / 8760) - 25 * np.cos(2 * np.pi * (HOURS - 3) / 24)
LOAD_KW += np.random.default_rng(0).normal(0, 10, 8760)
UNLIMITED = 1e38
SUMMER, WINTER, EVENING = range(5, 9), (10, 11, 0, 1), range(16, 21)
EVENINGS = {"window": window("16:00", "21:00")}


def periods(months=range(12), hours=range(24)):
    """By month and hour: period 2 in those, and 1 in the others."""
    return [[1 + (month in months and hour in hours) for hour in range(24)] for month in range(12)]


def energy(*prices, weekday=None, weekend=None, sell=0.0):
    return {
        "ur_ec_sched_weekday": weekday or periods(()),
        "ur_ec_sched_weekend": weekend or periods(()),
        "ur_ec_tou_mat": [[period, 1, UNLIMITED, 0, price, sell] for period, price in enumerate(prices, 1)],
    }


def demand(flat=(0,) * 12, timed=0, weekday=None, weekend=None):
    return {
        "ur_dc_enable": 1,
        "ur_dc_flat_mat": [[month, 1, UNLIMITED, price] for month, price in enumerate(flat)],
        "ur_dc_sched_weekday": weekday or periods(()),
        "ur_dc_sched_weekend": weekend or periods(()),
        "ur_dc_tou_mat": [[1, 1, UNLIMITED, 0], [2, 1, UNLIMITED, timed]],
    }


def billing_demand(least_kw=0, percent=0, months=0, last_year_kw=(0,) * 12):
    return demand([15] * 12) | {
        "ur_enable_billing_demand": 1,
        "ur_billing_demand_minimum": least_kw,
        "ur_billing_demand_lookback_period": months,
        "ur_billing_demand_lookback_percentages": [[percent, 1]] * 12,
        "ur_dc_billing_demand_periods": [[1, 1], [2, 1]],
        "ur_yearzero_usage_peaks": last_year_kw,
    }


def charge(price, **keys):
    return {"price": f"{price} /kW", "interval": "1 h", **keys}


def dear_evenings(**days):
    table = {"16:00": "0.3 /kWh", "21:00": "0.1 /kWh"}
    return {"daily": {"00:00": "0.1 /kWh"}, "except": [{**days, "daily": table}]}


# By name: the grid's keys, and the same tariff in PySAM's terms. Energy costs 0.10 unless they say otherwise.
TARIFFS = {
    "a price for export": ({"sell": "0.06 /kWh"}, energy(0.1, sell=0.06)),
    "dear summer evenings on weekdays": (
        {"buy": dear_evenings(days="mon-fri", months="jun-sep")},
        energy(0.1, 0.3, weekday=periods(SUMMER, EVENING)),
    ),
    "a monthly block": (
        {"tiers": [{"flow": "import", "per": "month", "beyond": "30 MWh", "add": "0.05 /kWh"}]},
        {"ur_ec_tou_mat": [[1, 1, 30_000, 0, 0.1, 0], [1, 2, UNLIMITED, 0, 0.15, 0]]},
    ),
    "one demand charge": ({"demand_charge": charge(15)}, demand([15] * 12)),
    "a demand charge for each season": (
        {"demand_charge": [charge(22, months="jun-sep"), charge(9, months="oct-may")]},
        demand([9] * 5 + [22] * 4 + [9] * 3),
    ),
    "weekday evenings": (
        {"demand_charge": charge(30, days="mon-fri", **EVENINGS)},
        demand(timed=30, weekday=periods(hours=EVENING)),
    ),
    "winter weekends": (
        {"demand_charge": charge(30, days="sat-sun", months="nov-feb")},
        demand(timed=30, weekend=periods(WINTER)),
    ),
    "stacked charges with time of use": (
        {
            "buy": dear_evenings(days="mon-fri"),
            "demand_charge": [charge(20), charge(30, days="mon-fri", months="jun-sep", **EVENINGS)],
        },
        energy(0.1, 0.3, weekday=periods(hours=EVENING)) | demand([20] * 12, 30, periods(SUMMER, EVENING)),
    ),
    "a minimum demand": ({"demand_charge": charge(15, min_power="110 kW")}, billing_demand(least_kw=110)),
    "a ratchet of three months": (
        {"demand_charge": charge(15, ratchet={"share": "90 %", "months": 3})},
        billing_demand(percent=90, months=3),
    ),
    "a ratchet with last year's peaks": (
        {"demand_charge": charge(15, ratchet={"share": "80 %", "months": 11}, past_peaks={"2017-05": "170 kW"})},
        billing_demand(percent=80, months=11, last_year_kw=[0] * 4 + [170] + [0] * 7),
    ),
}


def pysams_bill(rates):
    model = Utilityrate5.new()
    model.assign(
        {
            "Lifetime": {"analysis_period": 1, "inflation_rate": 0, "system_use_lifetime_output": 0},
            "SystemOutput": {"gen": np.maximum(-LOAD_KW, 0).tolist(), "degradation": [0]},
            "Load": {"load": np.maximum(LOAD_KW, 0).tolist()},
            # Option 2 is net billing: each hour's import and export have their own prices.
            "ElectricityRates": {"ur_metering_option": 2, **energy(0.1), **rates},
        }
    )
    model.execute()
    return model.Outputs.utility_bill_w_sys_year1


@pytest.mark.parametrize("name", TARIFFS)
def test_the_plant_and_the_planner_bill_a_year_as_pysam_does(name):
    keys, rates = TARIFFS[name]
    made = site(0, top={"window": YEAR}, grid=grid(0.1, max_import="1 MW", max_export="1 MW") | keys)
    plant = Plant(made)
    meter = plant.equipment["grid"]
    for hour, load_kw in enumerate(LOAD_KW.tolist()):
        meter.power_kw = -load_kw
        meter.advance(Interval(made.window.from_ms + hour * HOUR_MS, HOUR_MS), plant.books)
    planned = Network(made).devices["grid"].outcome(window_outlook(made), -LOAD_KW[None]).cost[0]
    assert (plant.books.cost, planned) == pytest.approx((pysams_bill(rates),) * 2, rel=1e-6)
