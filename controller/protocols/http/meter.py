"""One meter, which may measure several devices."""

import asyncio
import time
from collections.abc import Mapping
from functools import partial
from typing import Any

from controller.cycle.snapshot import Fault, FaultKind
from controller.equipment.sums import NoValueError, Sample
from controller.protocols.http.keys import PathKeys, PolledDevice, RequestKeys
from controller.protocols.http.request import MeterError, Requester
from controller.protocols.link import LinkContext, Purpose
from controller.protocols.sum_readings import SumReadings
from controller.site.connections.forms import host_of
from controller.site.payloads import ABSENT, follow
from controller.site.site import Site

# Wi-Fi loses a request now and then, which is no fault while the readings last.
_FAILURES_FOR_FAULT = 3
# Looking up a dead meter's name can hold a thread for seconds, so it is asked less often.
_DEAD_GAP_S = 5.0


class Meter:
    def __init__(
        self, site: Site, context: LinkContext, keys: RequestKeys, devices: Mapping[str, PolledDevice]
    ) -> None:
        self._keys, self._devices, self._context = keys, devices, context
        self._requester = Requester(keys)
        self._host = host_of(keys.url)
        sums = {(name, reading): one for name, device in devices.items() for reading, one in device.sums.items()}
        self.readings = SumReadings(site, context, sums, self._origin)
        self.answers = False
        self.faults: tuple[Fault, ...] = ()
        self._failures = 0

    async def run(self) -> None:
        while True:
            began_s = time.monotonic()
            await self.poll()
            every_s = self._keys.every_ms / 1000
            await asyncio.sleep(max(every_s, _DEAD_GAP_S) if self.faults else began_s + every_s - time.monotonic())

    async def poll(self) -> None:
        try:
            answer = await self._requester.answer()
        except MeterError as error:
            self._note_failure(f"the meter at {self._host} {error}")
            return
        self.answers, self.faults, self._failures = True, (), 0
        for key in self.readings.sums:
            self.readings.update(key, partial(self._sample, answer, self._devices[key[0]]))

    def _note_failure(self, problem: str) -> None:
        self._failures += 1
        self.readings.miss_all(problem)
        if not self.answers or self._failures >= _FAILURES_FOR_FAULT or self._context.purpose is Purpose.CHECK:
            self.answers, self.faults = False, tuple(Fault(FaultKind.LINK, problem, name) for name in self._devices)

    def _origin(self, keys: PathKeys) -> str:
        return f"{keys.path or 'the answer'} at {self._host}"

    def _sample(self, answer: Any, device: PolledDevice, keys: PathKeys) -> Sample:
        if (value := follow(answer, keys.path)) is ABSENT:
            remedy = "Check the preset's `model` and `channel`, or the `path`"
            raise NoValueError(f"the meter at {self._host} gives no {keys.path!r}. {remedy}")
        if value is None or any(follow(answer, path) is not True for path in device.valid):
            raise NoValueError(f"the meter at {self._host} has no valid {keys.path!r}. Look at its own page or app")
        return Sample(self._origin(keys), value)
