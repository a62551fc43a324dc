"""The temperature outside, for a heat pump whose tank stands indoors."""

from dataclasses import replace

from controller.devices.thermal.cop import CopCurve
from controller.devices.thermal.spec import ThermalLoadSpec
from controller.site.site import Site
from controller.timeseries.series import Unrecorded


def with_weather_outside(site: Site) -> Site:
    """A fixed `ambient` is not the weather. So where the site has that, a cop curve goes by it."""
    if not (site.weather and site.weather.has_temperature):
        return site
    indoors = {
        name: spec.model_copy(update={"outside_c": Unrecorded()})
        for name, spec in site.devices.items()
        if isinstance(spec, ThermalLoadSpec) and isinstance(spec.cop, CopCurve)
        if spec.outside_c is None and "ambient_c" not in spec.uncertain
    }
    return replace(site, devices={**site.devices, **indoors}) if indoors else site
