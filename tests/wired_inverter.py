"""A Modbus preset wired to its simulated inverter in memory, on the plant's clock: all of the link but the socket."""

from collections import defaultdict
from dataclasses import replace
from functools import cache

from controller.equipment.inputs import Inputs
from controller.protocols.link import LinkContext, Purpose
from controller.protocols.modbus import line
from controller.protocols.modbus.codec.sequencer import order_of
from controller.protocols.modbus.keys.device import MODBUS
from controller.protocols.modbus.unit import Unit
from controller.protocols.modbus.unit_task import UnitTask
from controller.protocols.readings import Readings
from controller.realtime.clocks import Beat, PlantClock, Tick
from controller.site.behaviours import Behaviour
from controller.site.connections.connection import Connection
from controller.site.connections.presets import with_preset
from plant_sim.dialects.modbus.families import family_for
from plant_sim.dialects.modbus.family import HOLDING, INPUT, NoAnswerError
from plant_sim.dialects.modbus.registers import Refusal, RefusedError
from plant_sim.plant.plant import Plant
from tests.controller.protocols.modbus.bench import order
from tests.sites import battery, grid, load, site, sun

STEP_S = 10
HOUSE_KW = 2.0
FUSE = {"current": "100 A", "phases": 3}


@cache
def _home(sun_kw, hybrid, rating_kw, initial):
    """The battery is too large to fill or empty. The inverter loses the 3 % that the presets allow for."""
    ratings = dict.fromkeys(("max_charge", "max_discharge"), f"{rating_kw} kW")
    limits = dict.fromkeys(("max_import", "max_export"), "50 kW")
    devices = {
        "house": load(HOUSE_KW),
        "roof": sun(sun_kw, curtailable=False),
        "cell": battery(initial, capacity="1000 kWh", **ratings),
        "grid": grid(**limits, fuse=FUSE),
    }
    inverter = {"type": "hybrid_inverter", "max_power": f"{rating_kw + 3} kW", "efficiency": "97 %"}
    devices |= {"inverter": inverter | {"dc": ["roof", "cell"]}} if hybrid else {}
    return site(24, top={"plant": {"sensors": {"currents": True}}}, **devices)


class _Wire:
    """Stands in for a `Line`."""

    def __init__(self, family):
        self._family = family
        # The first address of each write that the inverter took.
        self.written = []
        self._unanswered = 0

    def interruptions(self, unit):
        return self._unanswered

    async def read(self, unit, span):
        function = INPUT if span.table == "input" else HOLDING
        return self._ask(self._family.read, unit, function, span.start, span.end - span.start)

    async def write(self, unit, address, words, function):
        self._ask(self._family.write, unit, function if len(words) == 1 else 16, address, words)
        self.written.append(address)

    def _ask(self, request, *arguments):
        try:
            return request(*arguments)
        except NoAnswerError:
            self._unanswered += 1
            raise line.LineError("no answer") from None
        except RefusedError as error:
            if error.refusal is Refusal.BUSY:
                raise line.BusyError("busy") from None
            raise line.RefusedError(error.refusal) from None


class WiredInverter:
    """A 2 kW house with panels and a battery.

    `really` has the preset's keys as they would fit the equipment, and `edit` changes a device's `modbus` keys.
    """

    def __init__(
        self,
        system,
        model=None,
        *,
        sun_kw=0.5,
        rating_kw=5,
        initial="60 %",
        really=None,
        edit=lambda type_name, keys: keys,
        **keys,
    ):
        preset = {"system": system, "host": "127.0.0.1", **({"model": model} if model else {}), **keys}
        hybrid = not str(model).startswith("boy_storage")
        made = _home(sun_kw, hybrid, rating_kw, initial)
        self.plant, self.sun_kw, self.is_hybrid = Plant(made), sun_kw, hybrid
        self.plant.shorten_step(1000 * STEP_S)
        presets = dict.fromkeys(["roof", "cell", "grid"], preset | (really or {}))
        self.family = family_for(presets)(self.plant, presets)
        self.owners_settings = self.family.stored_values
        self.wire = _Wire(self.family)
        self.devices = {name: _bound(preset, made.devices[name], edit) for name in presets}
        command = self.devices["cell"].keys.command
        self.site = replace(
            made,
            connections={"cell": Connection({}, None, frozenset(command.offered), command.max_per_day)},
        )
        self._clock = PlantClock()
        self.context = LinkContext(Purpose.CONTROL, self._clock)
        self.has_had_a_fault = False
        self._start()

    def _start(self):
        origins = {(name, reading): "" for name, device in self.devices.items() for reading in device.sources}
        self._readings = Readings(self.plant.site, self.context, origins)
        units = defaultdict(dict)
        for name, device in self.devices.items():
            units[device.keys.unit][name] = device
        self.unit_tasks = {
            UnitTask(self.site, Unit(self.wire, unit), parts, self._readings, self.context, lambda: None): parts
            for unit, parts in units.items()
        }

    async def run(self, command, seconds=STEP_S):
        """Read and command in each step. Returns the battery's power in the last."""
        for _ in range(seconds // STEP_S):
            self._clock.on_tick(Tick(self.plant.time_ms, self.plant.step_ms))
            for unit_task, devices in self.unit_tasks.items():
                await unit_task.poll()
                if "cell" in devices:
                    unit_task.ask("cell", order_of(command))
                    await unit_task.drain()
            self.has_had_a_fault |= bool(self.faults)
            self.run_alone(STEP_S)
        return self.power_kw("cell")

    def run_alone(self, seconds):
        """With no controller. The power is that of the last step, and only that one is lived through."""
        self.plant.time_ms += 1000 * (seconds - STEP_S)
        self.family.steer()
        self.plant.advance()
        return self.power_kw("cell")

    def charging(self, power_kw):
        """The command for that, in the terms that its preset has, and the power that it should give."""
        offered = self.devices["cell"].keys.command.offered
        if Behaviour.CHARGE in offered:
            return order("charge", power_kw), power_kw
        if Behaviour.FULL_CHARGE in offered:
            return order("full_charge", 5.0), 5.0
        sun_kw = self.family.sun_w / 1000
        return order("grid_target", power_kw, -HOUSE_KW - (power_kw - sun_kw) / 0.97), power_kw

    def power_kw(self, device):
        return self.plant.equipment[device].power_kw

    @property
    def inputs(self):
        now_ms = self._clock.steady_ms()
        return Inputs(self.site, now_ms, self._readings.statuses(Beat(self.plant.time_ms, 0, now_ms)))

    @property
    def readings(self):
        """The fresh ones, by device and reading."""
        return {key: status.value for key, status in self.inputs.statuses.items() if not status.trouble}

    @property
    def faults(self):
        return " | ".join(fault.message for unit_task in self.unit_tasks for fault in unit_task.faults())


def modbus_keys(preset, type_name):
    return with_preset(preset, {"fuse": FUSE} if type_name == "grid" else {}, type_name)["modbus"]


def _bound(preset, spec, edit):
    keys = edit(spec.type_name, modbus_keys(preset, spec.type_name))
    return MODBUS.bind(MODBUS.device_keys.model_validate(keys), spec).settings
