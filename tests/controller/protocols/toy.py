"""A whole protocol, as small as one can be. Its equipment is a dictionary, with a setting to put back."""

import asyncio
from dataclasses import dataclass, field

from controller.cycle.snapshot import Fault, FaultKind
from controller.equipment.link_health import Health
from controller.fields import Settings, Texts
from controller.protocols.link import Link, Purpose, Released
from controller.protocols.readings import Readings
from controller.site.connections.binding import Binding, Commanding
from controller.site.connections.protocols import Protocol


@dataclass
class Box:
    values: dict = field(default_factory=dict)
    # The owner's setting, or a power in kW.
    setting: object = "eco"
    writes: list = field(default_factory=list)
    reachable: bool = True

    def set(self, setting):
        self.setting = setting
        self.writes.append(setting)


BOXES = {}


class ToyKeys(Settings):
    box: str
    reads: Texts = ()
    commanded: bool = False


def bind(keys, spec):
    return Binding(keys.box, frozenset(keys.reads), Commanding(max_per_day=5000) if keys.commanded else None)


TOY = Protocol(ToyKeys, bind)


class ToyLink(Link):
    def __init__(self, site, context):
        super().__init__(site, context)
        self._bindings = site.bindings("toy")
        origins = {(name, reading): one.settings for name, one in self._bindings.items() for reading in one.readings}
        self._readings = Readings(site, context, origins)
        self._wanted_kw = {name: None for name, one in self._bindings.items() if one.commanding}
        self._health = Health(False)

    async def run(self):
        while True:
            await self.poll()
            if self.context.purpose is Purpose.CONTROL:
                await self.drain()
            await asyncio.sleep(0.02)

    async def poll(self):
        faults = []
        for name, binding in self._bindings.items():
            box = BOXES[binding.settings]
            if not box.reachable:
                faults.append(Fault(FaultKind.LINK, f"{name}: its box does not answer. Plug it in", name))
                continue
            for reading in binding.readings:
                self._readings.put((name, reading), box.values[reading])
        self._health = Health(len(faults) < len(self._bindings), tuple(faults))

    async def drain(self):
        notes = self.context.notes
        for name, power_kw in self._wanted_kw.items():
            box = BOXES[self._bindings[name].settings]
            if power_kw is None and notes.get(name):
                box.set(notes.get(name))
                await notes.remove(name)
            elif power_kw not in (None, box.setting) and (notes.get(name) or await notes.put(name, box.setting)):
                box.set(power_kw)

    def read(self, beat):
        return self._readings.statuses(beat)

    def write(self, commands, inputs, beat):
        self._wanted_kw = {name: command.power_kw for name, command in commands.items()}
        return {}

    async def release(self, reason):
        self._wanted_kw = dict.fromkeys(self._wanted_kw)
        await self.drain()
        return Released(list(self._wanted_kw))

    def health(self):
        return self._health
