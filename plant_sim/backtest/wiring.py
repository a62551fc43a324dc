"""What lies between the cycle and the plant in a backtest, in place of the links: meters out and commands in."""

from collections.abc import Mapping

from controller.cycle.snapshot import Command, Snapshot
from controller.devices.ev.charger import charger_of
from controller.equipment.derived_loads import with_derived_loads
from controller.equipment.inputs import Status
from controller.equipment.pacing import Pacer
from controller.protocols.mqtt.codec.encoder import outputs_of
from controller.site.behaviours import Behaviour
from controller.site.connections.connection import Connection
from controller.site.connections.setpoints import Setpoint
from plant_sim.dialects import unmetered_loads
from plant_sim.plant.orders import Order
from plant_sim.plant.plant import Plant

# A store that has one speed is stopped within a period, so it needs steps in which it gains only a few per cent.
_TIMED_STEP_MS = 60_000
# So is a car that cannot charge slowly. At its least power such a step is under 1 % of its capacity.
_WALLBOX_STEP_MS = 300_000
# And so is a heat pump's boost, which lasts ten minutes at least.
_THERMOSTAT_STEP_MS = 300_000


class Wiring:
    def __init__(self, plant: Plant) -> None:
        site = plant.site
        self._plant = plant
        self._pacers = {name: pacer for name, c in site.connections.items() if (pacer := _pacer_for(c))}
        # Those that cannot be told of a release, so that their last command has to lapse.
        self._lapsing = {name for name, output in outputs_of(site).items() if output.release is None}
        # Without a cadence a meter reports once a step, and a derived load would be a whole step late.
        self._unmetered = unmetered_loads(site) if site.simulation.sensors.cadence else set()
        stores = (name for name, spec in site.devices.items() if spec.type_name == "storage")
        if any(site.behaviours(name).isdisjoint({Behaviour.CHARGE, Behaviour.GRID_TARGET}) for name in stores):
            plant.shorten_step(_TIMED_STEP_MS)
        if any(map(site.has_thermostat, site.devices)):
            plant.shorten_step(_THERMOSTAT_STEP_MS)
        if any(charger_of(site, name).least_kw for name, spec in site.devices.items() if spec.type_name == "ev"):
            plant.shorten_step(_WALLBOX_STEP_MS)

    def snapshot(self) -> Snapshot:
        plant, site = self._plant, self._plant.site
        readings = plant.readings()
        if not site.simulation.sensors.cadence:
            return Snapshot(plant.time_ms, plant.step_ms, readings)
        ages_ms = plant.ages_ms()
        if not self._unmetered:
            return Snapshot(plant.time_ms, plant.step_ms, readings, ages_ms)
        statuses = {}
        for name, spec in site.devices.items():
            for reading in spec.all_readings:
                value = None if name in self._unmetered else readings[name].get(reading)
                statuses[name, reading] = Status(value, ages_ms.get(name), "", "it is missing" if value is None else "")
        return with_derived_loads(site, statuses, plant.time_ms, plant.time_ms).snapshot(plant.time_ms, plant.step_ms)

    def send(self, commands: Mapping[str, Command]) -> dict[str, float | None]:
        """Returns the power to expect of each device whose commands are rounded or held back."""
        plant = self._plant
        for name, command in commands.items():
            if (pacer := self._pacers.get(name)) is None:
                plant.command(name, self._order(name, command), plant.time_ms + plant.step_ms)
            elif pacer.is_due(command, plant.time_ms):
                timeout_ms = pacer.output.keys.timeout_ms
                if pacer.value is None and name in self._lapsing:
                    continue
                # Repeats would come within a long step too.
                lasts_ms = timeout_ms + plant.step_ms if timeout_ms else float("inf")
                plant.command(name, self._paced_order(name, pacer), plant.time_ms + lasts_ms)
        return {name: pacer.power_kw for name, pacer in self._pacers.items()}

    def _paced_order(self, name: str, pacer: Pacer[Setpoint]) -> Order | None:
        lowest_kw, highest_kw = self._plant.site.devices[name].power_range_kw
        value = pacer.value
        if isinstance(value, str) and self._plant.site.has_thermostat(name):
            return Order(None, setting=value)
        if pacer.behaviour and value is not None:
            number = value if isinstance(value, float) else 0.0
            return self._order(name, Command(number, "", pacer.behaviour, number))
        if isinstance(value, float):
            return Order(value) if pacer.output.keys.kind == "grid_target" else Order.fixed(value)
        states: dict[str | None, Order] = {
            "normal": Order(0.0),
            "hold": Order(0.0, least_kw=0.0),
            "charge": Order.fixed(highest_kw),
            "on": Order.fixed(highest_kw or lowest_kw),
            "off": Order.fixed(0.0),
        }
        return states.get(value)

    def _order(self, name: str, command: Command) -> Order | None:
        if command.power_kw is None:
            return None
        own_loops: dict[Behaviour | None, Order] = {
            Behaviour.SELF_CONSUMPTION: Order(0.0),
            Behaviour.HOLD: Order(0.0, least_kw=0.0),
            Behaviour.NO_CHARGE: Order(0.0, most_kw=0.0),
            Behaviour.GRID_TARGET: Order(command.grid_kw),
            Behaviour.FULL_CHARGE: Order.fixed(self._plant.site.devices[name].power_range_kw[1]),
        }
        return own_loops.get(command.behaviour) or Order.fixed(command.power_kw)


def _pacer_for(connection: Connection) -> Pacer[Setpoint] | None:
    if connection.output:
        return Pacer(connection.output)
    how = next((binding.commanding for binding in connection.bindings.values() if binding.commanding), None)
    return Pacer(how.setpoint, how.by_behaviour) if how and how.setpoint else None
