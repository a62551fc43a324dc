"""What the built-in devices add to the site file. Importing a spec registers its type, as it does a plugin's."""

import controller.devices.ev.spec
import controller.devices.flexible.spec
import controller.devices.generator.spec
import controller.devices.grid.spec
import controller.devices.loads.spec
import controller.devices.renewable.spec
import controller.devices.storage.spec
import controller.devices.thermal.spec
import controller.devices.wave.spec  # noqa: F401
from controller.devices.grid.phases import check_phases
from controller.devices.storage.standby import with_standby_loads
from controller.devices.thermal.outdoor_temperature import with_weather_outside
from controller.site.site import Site


def complete_devices(site: Site) -> Site:
    """Check and add whatever depends on more than one device's keys. Raises InputError."""
    check_phases(site)
    return with_standby_loads(with_weather_outside(site))
