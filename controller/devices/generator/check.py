"""A generator's cost, stated a second time for the check on plans. It shares no code with the model."""

from controller.devices.claim import Claim
from controller.devices.generator.spec import GeneratorSpec
from controller.timeseries.calendar import Floats


def cost(spec: GeneratorSpec, claim: Claim) -> Floats | None:
    """None if starts or changes cost money, since the powers do not show those of a generator that has failed."""
    fuel = claim.series("energy_cost_per_kwh") + claim.site.carbon_price_per_kg * claim.series("emissions_kg_per_kwh")
    return None if spec.start_cost or spec.change_cost_per_kw else claim.total(-fuel * claim.power_kw)
