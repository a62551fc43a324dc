"""A plugin's device is checked, explained and calibrated through the same methods as a built-in one."""

import pytest

from controller.api import Device, Offer, PlanError, Power, Spec, solve
from controller.cycle.explanation import doing, why
from controller.devices import base
from controller.devices.calibration.learner import Estimate, Learner
from controller.site.spec import SPEC_TYPES
from tests.loops import cycle_of, decide, readings_at
from tests.sites import grid, near, site


@pytest.fixture
def kiln():
    """Its model earns 1 /kWh on up to 4 kW. A test may give its check other figures."""

    class KilnSpec(Spec):
        type_name = "kiln"
        max_power_kw: Power = 4.0

    class Kiln(Device, spec=KilnSpec):
        verbs = ("firing at", "cooling at")
        safe_kw, earns_per_kwh = 4.0, 1.0

        def build(self, frame):
            power = frame.variable(0.0, self.spec.max_power_kw)
            frame.spend(-power)
            return power

        def offer(self, moment):
            return Offer(moment.planned["power_kw"])

        def check(self, claim):
            yield "overheats", claim.power_kw - self.safe_kw

        def check_cost(self, claim):
            return claim.total(-self.earns_per_kwh * claim.power_kw)

        def explain(self, moment, power_kw, grid):
            yield f"It earns more than the {grid.buy_per_kwh:.2f} that it pays."

    yield Kiln
    del SPEC_TYPES["kiln"], base.MODELS[KilnSpec]


def pottery():
    return site(1, control={"horizon": "1 h"}, kiln={"type": "kiln"}, grid=grid(0.3))


@pytest.mark.parametrize(
    ("figure", "value", "complaint"),
    [("safe_kw", 3.0, "kiln overheats, by 1 kW"), ("earns_per_kwh", 0.5, r"costs -2\.8, but it costs -0\.8")],
)
def test_its_check_rejects_a_plan_that_its_model_got_wrong(kiln, figure, value, complaint):
    assert solve(pottery()).cost == near(4 * (0.3 - 1))
    setattr(kiln, figure, value)
    with pytest.raises(PlanError, match=complaint):
        solve(pottery())


def test_it_explains_itself_in_its_own_words(kiln):
    cycle = cycle_of(made := pottery())
    power_kw = decide(cycle, readings_at(0))["kiln"]
    assert doing(made.devices["kiln"], power_kw) == "firing at 4.00 kW"
    assert why(made, cycle.decision, "kiln") == "This is as planned. It earns more than the 0.30 that it pays."


def test_its_own_learner_is_given_its_readings_and_its_estimate_is_shown(kiln):
    class RatingLearner(Learner):
        def observe(self, step):
            self.estimates = {"max_power_kw": Estimate(4.0, step.readings["power_kw"], in_use=False)}

    kiln.learners = lambda self: {"rating": RatingLearner()}
    cycle = cycle_of(pottery())
    decide(cycle, readings_at(0, kiln={"power_kw": 3.5}))
    assert cycle.estimates() == {"kiln": {"max_power_kw": Estimate(4.0, 3.5, in_use=False)}}
