"""What one connector has said of its car, as that car's readings."""

import math
from typing import Any

from controller.devices.ev.charger import charger_of
from controller.devices.ev.spec import EvSpec
from controller.equipment.inputs import Key, Status
from controller.protocols.link import LinkContext
from controller.protocols.ocpp.codec.meter_values import MeterSample, SampleReader
from controller.protocols.ocpp.codec.profiles import CLOCK_TOLERANCE_MS
from controller.protocols.ocpp.keys import KIND, WallboxKeys
from controller.protocols.ocpp.metered_stay import MeteredStay
from controller.protocols.readings import Readings
from controller.realtime.clocks import Beat
from controller.site.site import Site
from controller.timeseries.calendar import HOUR_MS, MINUTE_MS

# The tag of the transactions that gridhelm starts.
OWN_TAG = "gridhelm"

_UNDER_WAY = ("Charging", "SuspendedEV", "SuspendedEVSE")
_OVER = ("Available", "Finishing")
# Reasons for a transaction's stop. A boot outweighs any other, since wallboxes also say "Local" or nothing after one.
_INTERRUPTIONS = ("PowerLoss", "Reboot", "HardReset", "SoftReset")
_DELIBERATE_STOPS = ("DeAuthorized", "EmergencyStop", "Remote", "UnlockCommand")
# A wallbox that has just booted may say "Available" until it has found the cable, which takes some seconds.
_BOOTING_MS = MINUTE_MS
# After this long out of touch, the car may have been away and come back. Counting afresh then errs towards a full car.
_UNSEEN_MS = 3 * HOUR_MS


class Session:
    """It outlives a connection, and the car's stay outlives the process."""

    def __init__(self, site: Site, name: str, context: LinkContext) -> None:
        binding, spec = site.bindings(KIND)[name], site.devices[name]
        assert isinstance(spec, EvSpec)
        self.name, self._context = name, context
        self.keys: WallboxKeys = binding.settings
        self.charger = charger_of(site, name)
        origins = dict.fromkeys(binding.readings, f"the wallbox {self.keys.id}")
        if "level_pct" in origins:
            origins["level_pct"] += ", or else `initial` and the energy charged"
        self._readings = Readings(site, context, {(name, reading): origin for reading, origin in origins.items()})
        self._bound = sorted(binding.readings)
        self._samples = SampleReader(self.keys)
        # Empty until the wallbox has said.
        self.status = ""
        self.stay = MeteredStay.recalled(spec, context.notes.get(name))
        # The one that is running.
        self.transaction = None if self.stay.is_interrupted else self.stay.transaction
        # From a transaction's stop until the status that follows it. A limit would then have nothing to apply to.
        self.has_just_stopped = False
        # Whether the wallbox has been asked to start a transaction under `OWN_TAG`.
        self.expects_own_tag = False
        # After a long gap, only the same transaction shows that it is the same car.
        self._may_be_another_car = False
        self._booted_ms = -math.inf
        self.sampled_ms = context.clock.steady_ms()
        # By how much the last sample's time was ahead of ours, if by too much.
        self.clock_error_ms = 0

    @property
    def is_under_way(self) -> bool:
        return self.status in _UNDER_WAY or (self.transaction is not None and self.status == "Preparing")

    @property
    def awaits_start(self) -> bool:
        """With `tags`, only a card starts a stay. One that was interrupted has had its card."""
        if self.transaction is not None:
            return False
        if self.stay.is_interrupted:
            return self.status in ("Preparing", "Finishing")
        return self.status == "Preparing" and not self.keys.tags

    def admits(self, tag: str) -> bool:
        tags = (*self.keys.tags, OWN_TAG) if self.expects_own_tag else self.keys.tags
        return not self.keys.tags or tag.casefold() in map(str.casefold, tags)

    def on_connect(self) -> None:
        self._may_be_another_car = self._context.clock.time_ms() - self.stay.seen_ms > _UNSEEN_MS
        if self.transaction is None and self.status not in _UNDER_WAY:
            # Outside a transaction, a wallbox keeps no record of a car that left while it was offline.
            self._may_be_another_car |= not self.stay.is_interrupted
            self._end_transaction()
        # A wallbox need only tell what has changed while it was away.
        self.publish()

    def on_boot(self) -> None:
        self._booted_ms = self._context.clock.steady_ms()
        if self.transaction is not None or self.status in _UNDER_WAY:
            self.status, self.stay.is_interrupted = "", True

    def on_status(self, status: str) -> None:
        # A wallbox comes to these only without a transaction, whether or not we heard of its end.
        if status != self.status and status in (*_OVER, "Preparing"):
            self._end_transaction()
        if status in _UNDER_WAY:
            self.stay.is_interrupted = False
        self.status, self.has_just_stopped = status, False
        self.publish()

    def on_start(self, transaction: int, started_ms: int) -> None:
        self._end_transaction()
        self.transaction = self.stay.transaction = transaction
        self.stay.started_ms, self.stay.is_interrupted = started_ms, False
        self.has_just_stopped = self.expects_own_tag = False
        self.publish()

    def on_stop(self, transaction: int, reason: str, stopped_ms: int) -> None:
        """It may come after the status that follows it."""
        if transaction != self.stay.transaction:
            return
        self.has_just_stopped = self.transaction is not None
        if reason in (*_INTERRUPTIONS, *_DELIBERATE_STOPS):
            self.stay.is_interrupted = reason in _INTERRUPTIONS
        was_offline = self._context.clock.time_ms() - stopped_ms > CLOCK_TOLERANCE_MS
        if reason == "EVDisconnected" or (was_offline and not self.stay.is_interrupted):
            self._end_stay()
        self._end_transaction()
        self.publish()

    def _end_transaction(self) -> None:
        self.transaction = None
        if self._may_be_another_car:
            may_resume = self.stay.is_interrupted and not self.keys.tags
            self._end_stay()
            self.stay.is_interrupted = may_resume

    def _end_stay(self) -> None:
        self.stay = MeteredStay(self.stay.spec, self._context.clock.time_ms())
        self._may_be_another_car = self.expects_own_tag = False

    def on_meter_values(self, transaction: int | None, entries: Any) -> None:
        samples, problem = self._samples.read(entries)
        if problem:
            self._readings.refuse((self.name, "power_kw"), "garbled", f"its meter values are unusable: {problem}")
        for sample in samples:
            error_ms = sample.time_ms - self._context.clock.time_ms()
            self.clock_error_ms = error_ms if abs(error_ms) > CLOCK_TOLERANCE_MS else 0
            if self.clock_error_ms:
                # A wallbox that was offline sends what it kept, and that says nothing of now.
                self._readings.refuse((self.name, "power_kw"), "old", "its meter values are not dated now")
            else:
                self._take(sample, transaction)
        self.publish()

    def _take(self, sample: MeterSample, transaction: int | None) -> None:
        if transaction is not None and self.status not in _OVER:
            self._follow(transaction)
        self.sampled_ms, self.stay.seen_ms = self._context.clock.steady_ms(), self._context.clock.time_ms()
        if sample.register_kwh is not None and self.is_under_way:
            self.stay.count(sample.register_kwh)
        # Between cars, some wallboxes repeat the last one's state of charge.
        if sample.level_pct is not None and self.is_under_way:
            self.stay.report(sample.level_pct)
        if sample.power_kw is not None and self.status == "Charging":
            self._readings.put((self.name, "power_kw"), sample.power_kw)

    def _follow(self, transaction: int) -> None:
        """After a restart, a sample may be the only sign of a transaction."""
        if self.stay.transaction not in (None, transaction):
            # Its start was not heard, so neither was a change of cars.
            self._end_stay()
        elif self.stay.transaction == transaction and self.transaction is None and self.status == "Preparing":
            # The wallbox kept this sample from before the transaction ended.
            return
        self.transaction = self.stay.transaction = transaction
        self.status, self._may_be_another_car = self.status or "Charging", False

    def publish(self) -> None:
        if not self.status:
            return
        is_booting = self._context.clock.steady_ms() - self._booted_ms < _BOOTING_MS
        if self.status == "Available" and self.transaction is None and not (self.stay.is_interrupted and is_booting):
            self._end_stay()
        plugged = self.is_under_way or self.awaits_start or self.stay.is_interrupted
        self._readings.put((self.name, "plugged"), float(plugged))
        if self.status != "Charging":
            self._readings.put((self.name, "power_kw"), 0.0)
        if "level_pct" not in self._bound:
            return
        if plugged:
            self._readings.put((self.name, "level_pct"), self.stay.level_pct)
        else:
            self._readings.void((self.name, "level_pct"), "no car is ready to charge")

    def confirm(self, *, just_sampled: bool = False) -> None:
        """The wallbox is there, and it tells of every change of status. Only a charging car's figures move."""
        if not self.status:
            return
        if self.status == "Available" and self.stay.is_interrupted:
            self.publish()
        self.stay.seen_ms = self._context.clock.time_ms()
        steady = self._bound if self.status != "Charging" or just_sampled else ["plugged"]
        for reading in steady:
            self._readings.confirm((self.name, reading))

    def miss(self, problem: str) -> None:
        for reading in self._bound:
            self._readings.miss((self.name, reading), problem)

    def statuses(self, beat: Beat) -> dict[Key, Status]:
        return self._readings.statuses(beat)

    async def save(self) -> None:
        """Nothing is written unless it has changed."""
        if self.transaction is None and not self.stay.is_interrupted:
            await self._context.notes.remove(self.name)
        else:
            await self._context.notes.put(self.name, self.stay.note())
