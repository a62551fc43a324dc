"""A learnt setting as the site file writes it, so that it can be copied there."""

from controller.fields import site_key

# By the spec's field: the unit, and the factor to it. Any other is a share.
_UNITS = {"capacity_kwh": ("kWh", 1.0), "max_charge_kw": ("kW", 1.0), "conductance_kw_per_k": ("W/K", 1000.0)}


def as_written(field: str, value: float) -> tuple[str, str]:
    """The key and its value."""
    unit, factor = _UNITS.get(field, ("%", 100.0))
    return site_key(field), f"{float(f'{factor * value:.3g}'):g} {unit}"
