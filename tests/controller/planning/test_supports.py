"""Whatever a fast solver has not declared goes to the general model."""

from dataclasses import dataclass, fields, replace

import numpy as np
import pytest

from controller.api import Cost, InputError, Site
from controller.devices import base
from controller.devices.grid.device import Grid
from controller.devices.grid.spec import GridSpec
from controller.planning.hindsight import window_outlook
from controller.planning.solve import Planners
from controller.planning.supports import SDP, SINGLE_BATTERY
from controller.policies import policy_for
from controller.site.spec import SPEC_TYPES
from tests.sites import battery, grid, load, near, powers, site, sun

FLAT = {"type": "grid", "buy": "0.30 /kWh"}


class LeviedSpec(GridSpec):
    levy_per_kwh: Cost = 0.0


def home(**devices):
    return site(2, **{"house": load(1), "cell": battery("0 %"), "grid": grid([0.1, 0.3]), **devices})


def needs_the_general_model(made, outlook=None):
    planners = Planners(made)
    planners.plan(replace(outlook or window_outlook(made), rolling=True), 60)
    return "general" in vars(planners)


def test_a_new_key_of_the_grid_needs_no_edit_to_any_solver(monkeypatch):
    monkeypatch.setitem(SPEC_TYPES, "grid", LeviedSpec)
    monkeypatch.setitem(base.MODELS, LeviedSpec, Grid)
    unset, levied = home(grid=FLAT), home(grid=FLAT | {"levy": "0.1 /kWh"})
    assert (needs_the_general_model(unset), needs_the_general_model(levied)) == (False, True)
    assert [policy_for(made, "auto").choice.split(",")[0] for made in (unset, levied)] == ["rule", "robust"]
    with pytest.raises(InputError, match=r"grid\.levy.*sdp cannot model this setting"):
        policy_for(levied, "sdp")


def test_nor_does_a_new_key_of_the_site():
    @dataclass(frozen=True, eq=False)
    class Later(Site):
        curfew: tuple = ()

    made = home()
    later = Later(**{field.name: getattr(made, field.name) for field in fields(made)})
    assert not needs_the_general_model(later)
    assert needs_the_general_model(replace(later, curfew=("22:00",)))


def test_nor_does_a_new_series():
    outlook = window_outlook(made := home())
    assert needs_the_general_model(
        made, replace(outlook, series={**outlook.series, ("grid", "quota"): np.ones((1, 2))})
    )


@pytest.mark.parametrize("supports", [SINGLE_BATTERY, SDP])
def test_every_declared_key_of_a_device_exists(supports):
    for kind in supports.keys.keys() - {"site", "control", "series"}:
        assert set(supports.keys[kind].split()) <= SPEC_TYPES[kind].model_fields.keys()


@pytest.mark.parametrize("policy", ["robust", "sdp"])
def test_a_home_whose_battery_has_dropped_out_is_planned_without_the_general_model(policy):
    made = home(roof=sun([4, 0]), grid=grid(0.3, 0.1, max_export="2 kW"))
    outlook, chosen = window_outlook(made), policy_for(made, policy)
    states = {name: state for name, state in outlook.states.items() if name != "cell"}
    plan = chosen.plan(replace(outlook, states=states, rolling=True), 60)
    assert (powers(plan, "roof"), plan.cost, set(plan.terminals_kw)) == (near([-3, 0]), near(0.1), set(states))
    assert "general" not in vars(chosen._planners)
