"""A plan in the JSON form that `gridhelm plan` prints and the daemon publishes."""

from dataclasses import asdict
from typing import Any

from controller.fields import site_key
from controller.model.plan import Plan
from controller.site.site import Site
from controller.timeseries.calendar import Floats, iso

# The other traces are the tracker's own business.
_PUBLIC_TRACES = ("energy_kwh", "temperature_c")


def plan_json(site: Site, plan: Plan) -> dict[str, Any]:
    """Under scenarios, each series is the mean over them."""

    def listed(values: Floats, digits: int = 6) -> list[float]:
        # Adding zero turns -0.0 into 0.0.
        return [float(value) for value in plan.expected(values).round(digits) + 0.0]

    return {
        "cost": plan.cost,
        "emissions_kg": plan.emissions_kg,
        "times": [iso(time_ms, site.zone) for time_ms in plan.edges_ms[:-1]],
        "shortfalls": [asdict(shortfall) for shortfall in plan.shortfalls],
        "estimated": {f"{name}.{site_key(field)}": (row > 0).tolist() for (name, field), row in plan.estimated.items()},
        "devices": {
            name: {
                "power_kw": listed(plan.power_kw(name)),
                "payment": plan.payment(name),
                **{key: listed(values) for key, values in plan.traces.get(name, {}).items() if key in _PUBLIC_TRACES},
            }
            for name in plan.terminals_kw
        },
        "nets": {net: {"price_per_kwh": listed(plan.price_per_kwh[net], 8)} for net in site.nets},
    }
