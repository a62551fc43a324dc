"""HTTP polling as a link. It only reads."""

import asyncio
from collections import defaultdict
from collections.abc import Mapping

from controller.cycle.snapshot import Command
from controller.equipment.inputs import Inputs, Key, Status
from controller.equipment.link_health import Health
from controller.protocols.http.keys import PolledDevice, RequestKeys
from controller.protocols.http.meter import Meter
from controller.protocols.link import Link, LinkContext, Released
from controller.realtime.clocks import Beat
from controller.site.site import Site


class HttpLink(Link):
    def __init__(self, site: Site, context: LinkContext) -> None:
        super().__init__(site, context)
        shared: dict[RequestKeys, dict[str, PolledDevice]] = defaultdict(dict)
        for name, binding in site.bindings("http").items():
            device: PolledDevice = binding.settings
            if device.request.every_ms >= site.control.max_reading_age_ms:
                problem = "it would be stale between requests. Lower `every`, or raise control.max_reading_age"
                raise site.device_error(name, "http", problem)
            shared[device.request][name] = device
        self._meters = [Meter(site, context, keys, devices) for keys, devices in shared.items()]

    async def run(self) -> None:
        """Each meter has a task of its own, so that a dead one delays no other."""
        async with asyncio.TaskGroup() as tasks:
            for meter in () if self.context.clock.lock_step else self._meters:
                tasks.create_task(meter.run())
            await asyncio.Future()

    async def poll(self) -> None:
        await asyncio.gather(*(meter.poll() for meter in self._meters))

    def read(self, beat: Beat) -> Mapping[Key, Status]:
        return {key: status for meter in self._meters for key, status in meter.readings.statuses(beat).items()}

    def write(self, commands: Mapping[str, Command], inputs: Inputs, beat: Beat) -> Mapping[str, float | None]:
        return {}

    async def release(self, reason: str) -> Released:
        return Released()

    def health(self) -> Health:
        faults = tuple(fault for meter in self._meters for fault in meter.faults)
        return Health(any(meter.answers for meter in self._meters), faults)
