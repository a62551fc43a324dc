"""Which powers a site's car can be given: its command decides if that is in amperes, and otherwise its own keys."""

from controller.devices.ev.charger_bands import charger_from_spec
from controller.devices.ev.spec import EvSpec
from controller.site.chargers import Charger
from controller.site.site import Site


def charger_of(site: Site, car: str) -> Charger:
    spec, connection = site.devices[car], site.connections.get(car)
    assert isinstance(spec, EvSpec)
    for setpoint in connection.setpoints if connection else ():
        if setpoint.charger:
            return setpoint.charger
    if spec.switch_phases and not spec.min_charge_kw:
        raise site.device_error(car, "switch_phases", "it only lowers a minimum. Add one, like min_charge: 4.14 kW")
    return charger_from_spec(spec)
