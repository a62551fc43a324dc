"""A few seeds of the benchmark. `python -m benchmarks.misbehaviour` draws many more."""

import random

import pytest

from benchmarks.misbehaviour import draw_home, judge
from controller.api import make_site
from plant_sim.backtest.loop import backtest
from plant_sim.plant.processes import realise


@pytest.mark.parametrize("seed", range(2, 6))
def test_a_week_with_one_misbehaving_device_is_no_worse_than_no_control(seed):
    assert judge(seed).problems == []


def test_a_month_without_misbehaviour_raises_no_fault():
    home = draw_home(random.Random(11), 30)
    home["plant"]["sensors"].pop("cadence")
    home["devices"]["grid"]["max_import"] = "15 kW"
    assert backtest(realise(make_site(home)), "ce").faults == []
