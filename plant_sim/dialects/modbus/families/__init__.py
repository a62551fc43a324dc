"""The families, by their presets' names. Each is written from what is publicly known of it, and none from hardware."""

from plant_sim.dialects.base import Presets
from plant_sim.dialects.modbus.families.deye import Deye
from plant_sim.dialects.modbus.families.foxess import FoxEss, FoxEssSmart
from plant_sim.dialects.modbus.families.fronius import Fronius
from plant_sim.dialects.modbus.families.goodwe import GoodWe
from plant_sim.dialects.modbus.families.huawei import Huawei
from plant_sim.dialects.modbus.families.kostal import Kostal
from plant_sim.dialects.modbus.families.sigenergy import Sigenergy
from plant_sim.dialects.modbus.families.sma import Sma, SunnyBoyStorage
from plant_sim.dialects.modbus.families.solaredge import SolarEdge
from plant_sim.dialects.modbus.families.solax import SolaX, SolaXGen5
from plant_sim.dialects.modbus.families.sungrow import Sungrow
from plant_sim.dialects.modbus.families.victron import VictronGx
from plant_sim.dialects.modbus.family import Family

FAMILIES: dict[str, type[Family]] = {
    "deye": Deye,
    "foxess": FoxEss,
    "fronius": Fronius,
    "goodwe": GoodWe,
    "huawei": Huawei,
    "kostal": Kostal,
    "sigenergy": Sigenergy,
    "sma": Sma,
    "solaredge": SolarEdge,
    "solax": SolaX,
    "sungrow": Sungrow,
    "victron": VictronGx,
    "victron_modbus": VictronGx,
}
# The models whose registers are not their system's usual ones.
_MODELS: dict[tuple[str, str | None], type[Family]] = {
    ("foxess", "smart"): FoxEssSmart,
    ("solax", "gen5"): SolaXGen5,
    ("sma", "boy_storage"): SunnyBoyStorage,
    ("sma", "boy_storage_setpoint"): SunnyBoyStorage,
}


def family_for(presets: Presets) -> type[Family]:
    """For the devices of one system."""
    named = [(preset["system"], preset.get("model")) for preset in presets.values()]
    return next((_MODELS[key] for key in named if key in _MODELS), FAMILIES[named[0][0]])
