"""An AC wallbox with one connector, as OCPP 1.6 has it. It knows nothing of the controller's link.

It charges only within a transaction, and has a clock that the server sets. Its `quirks` make it like other real ones.
"""

import math
from collections import deque
from datetime import UTC, datetime
from typing import Any

from controller.timeseries.calendar import HOUR_MS
from plant_sim.dialects.ocpp.quirks import Quirks
from plant_sim.dialects.ocpp.schedules import Profile, Schedules, parse_time_ms
from plant_sim.plant.plant import Plant

Payload = dict[str, Any]
Call = tuple[str, Payload]

# The pilot signal cannot offer less.
_LEAST_A = 6.0
# What it offers without any limit, which is the most that the pilot signal can.
_RATING_A = 80.0
_ENERGY, _POWER, _CURRENT, _LEVEL = "Energy.Active.Import.Register", "Power.Active.Import", "Current.Import", "SoC"
_FIXED = {
    "SupportedFeatureProfiles": "Core,SmartCharging,RemoteTrigger",
    "ChargingScheduleAllowedChargingRateUnit": "Current",
    "ChargeProfileMaxStackLevel": "3",
    "NumberOfConnectors": "1",
}
# How many of a transaction's samples it keeps while it is offline.
_SAMPLES_KEPT = 200


class Wallbox:
    def __init__(self, plant: Plant, device: str, phases: int, voltage_v: float, card: str | None) -> None:
        """With a `card`, the driver shows that on arrival. Otherwise it waits for the server to start it."""
        self.plant, self.device = plant, device
        self._phases, self._voltage_v, self._card = phases, voltage_v, card
        self.switches_phases: bool = getattr(plant.site.devices[device], "switch_phases", False)
        self.quirks = Quirks()
        self.has_power = True
        self.schedules = Schedules()
        self.settings = {"MeterValuesSampledData": _ENERGY, "MeterValueSampleInterval": "300"}
        # It is not new, so its register does not begin at zero.
        self._register_wh, self._counted_ms = 1_234_567.0, plant.time_ms
        self._clock_ahead_ms = 0
        self._is_accepted = False
        self._heartbeat_ms, self._last_heartbeat_ms, self._sampled_ms = math.inf, plant.time_ms, plant.time_ms
        self._transaction: int | None = None
        self._transaction_ms = 0
        self._tag: str | None = None
        # The driver shows a card on arrival, and is not there to show it again after a power cut.
        self._is_card_due = True
        self._told_status = ""
        # What it shows while a car is plugged in without a transaction.
        self._waiting_status = "Preparing"
        # What it has yet to say after its boot, before anything else.
        self._greetings: deque[Call] = deque()
        self._triggered: set[str] = set()
        # A transaction's messages, which wait while it is offline.
        self._queue: deque[Call] = deque()

    @property
    def _now_ms(self) -> int:
        return self.plant.time_ms + self._clock_ahead_ms

    @property
    def _stamp(self) -> str:
        return _stamp(self._now_ms)

    @property
    def _is_plugged(self) -> bool:
        """Like the plant's other meters, it shows the step that has just ended."""
        car = self.plant.equipment[self.device]
        return bool(car.readings(self.plant.time_ms)["plugged"]) or car.power_kw > 0

    @property
    def offered_a(self) -> float:
        if self._transaction is None:
            return 0.0
        if self.quirks.ignores_profiles:
            return _RATING_A
        limit_a = self.schedules.limit_a(self._now_ms, self._transaction_ms + self._clock_ahead_ms)
        return limit_a if limit_a >= _LEAST_A else 0.0

    @property
    def phases(self) -> int:
        asked = self.schedules.limit(self._now_ms, self._transaction_ms + self._clock_ahead_ms).phases
        return 1 if self.switches_phases and asked == 1 else self._phases

    @property
    def status(self) -> str:
        if self._transaction is None:
            return self._waiting_status if self._is_plugged else "Available"
        if self.plant.equipment[self.device].power_kw > 0:
            return "Charging"
        return "SuspendedEV" if self.offered_a else "SuspendedEVSE"

    def cut_power(self) -> None:
        """The transaction ends. Its settings, its default profile and its queue are in flash memory."""
        if self._transaction is not None:
            self._stop(None if self.quirks.forgets_transaction else "PowerLoss")
            self._waiting_status, self._is_card_due = self.quirks.returns_as, False
        self.has_power, self._is_accepted, self._told_status = False, False, ""
        if self.quirks.restarts_register:
            self._register_wh = 0.0

    def _stop(self, reason: str | None) -> None:
        """Without a reason, the server is not told."""
        if reason:
            end = {"transactionId": self._transaction, "meterStop": round(self._register_wh), "timestamp": self._stamp}
            self._queue.append(("StopTransaction", end | {"reason": reason}))
        self._transaction = self._tag = None
        self.schedules.clear(purpose="TxProfile")

    def steer(self) -> None:
        """Call it just before the plant takes a step."""
        power_kw = min(self.offered_a, _RATING_A) * self.phases * self._voltage_v / 1000
        self.plant.command(self.device, power_kw, self.plant.time_ms + self.plant.step_ms)

    def observe(self) -> None:
        """Call it after each step, whether or not it is online."""
        now_ms, power_w = self.plant.time_ms, 1000 * self.plant.equipment[self.device].power_kw
        self._register_wh += power_w * (now_ms - self._counted_ms) / HOUR_MS
        before_ms, self._counted_ms = self._counted_ms, now_ms
        if not self._is_plugged:
            if self._transaction is not None:
                self._stop("EVDisconnected")
            self._tag, self._waiting_status, self._is_card_due = None, "Preparing", True
        elif self._transaction is None:
            self._tag = self._tag or (self._card if self._is_card_due else None)
        elif len(self._queue) < _SAMPLES_KEPT:
            if now_ms - self._sampled_ms >= 1000 * int(self.settings["MeterValueSampleInterval"]):
                self._sampled_ms = now_ms
                self._queue.append(self._meter_values("Sample.Periodic"))
            if (aligned_ms := 1000 * self.quirks.clock_aligned_s) and now_ms // aligned_ms > before_ms // aligned_ms:
                self._queue.append(self._meter_values("Sample.Clock"))

    def _meter_values(self, context: str) -> Call:
        car, splits = self.plant.equipment[self.device], self.quirks.splits_samples
        values: list[tuple[str, str, str, Payload]] = [
            (_ENERGY, f"{self._register_wh:.0f}", "Wh", {}),
            (_POWER, f"{1000 * car.power_kw:.0f}", "W", {}),
        ]
        if self.quirks.reads_level and (level_pct := car.readings(self.plant.time_ms).get("level_pct")):
            values.append((_LEVEL, f"{level_pct:.0f}", "Percent", {}))
        current_a = 1000 * car.power_kw / self.phases / self._voltage_v
        values += [(_CURRENT, f"{current_a:.1f}", "A", {"phase": f"L{at + 1}"}) for at in range(self.phases)]
        wanted = [_ENERGY, _POWER, _LEVEL, _CURRENT] if splits else self.settings["MeterValuesSampledData"].split(",")
        sampled = [
            {"value": value, "measurand": measurand, "unit": unit, "context": context, **phase}
            for measurand, value, unit, phase in values
            if measurand in ([_ENERGY] if context == "Sample.Clock" else wanted)
        ]
        groups = [[one] for one in sampled] if splits else [sampled]
        # A clock-aligned sample is taken just after the periodic one.
        stamp = _stamp(self._now_ms + 1 if context == "Sample.Clock" else self._now_ms)
        payload = {"connectorId": 1, "meterValue": [{"timestamp": stamp, "sampledValue": group} for group in groups]}
        return "MeterValues", payload if self._transaction is None else payload | {"transactionId": self._transaction}

    def _status_call(self, status: str) -> Call:
        # The standard allows 50 characters.
        info = {"info": "Pilot and power path are in order, and the lock is engaged."} if self.quirks.is_sloppy else {}
        return "StatusNotification", {"connectorId": 1, "errorCode": "NoError", "status": status, **info}

    def next_call(self) -> Call | None:
        """What it has to say. It says the same until `on_result` has the answer."""
        if not self._is_accepted:
            return "BootNotification", {"chargePointVendor": "gridhelm", "chargePointModel": "plant"}
        if self._greetings:
            return self._greetings[0]
        if "Heartbeat" in self._triggered or self.plant.time_ms - self._last_heartbeat_ms >= self._heartbeat_ms:
            return "Heartbeat", {}
        if self.status != self._told_status or "StatusNotification" in self._triggered:
            return self._status_call(self.status)
        if self._queue:
            return self._queue[0]
        if self._tag and self._transaction is None:
            start = {"connectorId": 1, "meterStart": round(self._register_wh), "timestamp": self._stamp}
            return "StartTransaction", start | {"idTag": self._tag}
        return self._meter_values("Trigger") if "MeterValues" in self._triggered else None

    def on_result(self, call: Call, result: Payload) -> None:
        """Raises KeyError, TypeError or ValueError for one that is not as the standard has it."""
        action, payload = call
        for waiting in (self._greetings, self._queue):
            if waiting and call is waiting[0]:
                waiting.popleft()
                return
        self._triggered.discard(action)
        if action in ("BootNotification", "Heartbeat"):
            self._clock_ahead_ms = parse_time_ms(result["currentTime"]) - self.plant.time_ms
            self._last_heartbeat_ms = self.plant.time_ms
        if action == "BootNotification":
            _require_accepted(result)
            self._is_accepted, self._heartbeat_ms = True, 1000 * result["interval"] or math.inf
            if self.quirks.is_sloppy:
                self._greetings.append(("FirmwareStatusNotification", {"status": "Idle"}))
            if self.quirks.boots_as_available:
                self._greetings.append(self._status_call("Available"))
        elif action == "StatusNotification":
            self._told_status = payload["status"]
        elif action == "StartTransaction":
            _require_accepted(result["idTagInfo"])
            self._transaction, self._transaction_ms = result["transactionId"], self.plant.time_ms

    def answer(self, action: str, payload: Payload) -> Payload | None:
        """None for an action that it does not know. Raises KeyError, TypeError or ValueError."""
        if action == "GetConfiguration":
            return self._configuration(payload.get("key"))
        if action == "ClearChargingProfile":
            found = self.schedules.clear(payload.get("id"), payload.get("chargingProfilePurpose"))
            return {"status": "Accepted" if found else "Unknown"}
        deeds = {
            "ChangeConfiguration": self._configure,
            "SetChargingProfile": self._set_profile,
            "RemoteStartTransaction": self._start,
            "TriggerMessage": self._trigger,
        }
        if action not in deeds:
            return None
        return {"status": "Accepted" if deeds[action](payload) else "Rejected"}

    def _configuration(self, keys: list[str] | None) -> Payload:
        fixed = _FIXED | {"ConnectorSwitch3to1PhaseSupported": str(self.switches_phases).lower()}
        known = fixed | self.settings
        entries = [{"key": key, "readonly": key in fixed, "value": known[key]} for key in keys or known if key in known]
        return {"configurationKey": entries, "unknownKey": [key for key in keys or () if key not in known]}

    def _configure(self, payload: Payload) -> bool:
        key, value = payload["key"], payload["value"]
        measurands = {_ENERGY, _POWER, _LEVEL} if self.quirks.reads_level else {_ENERGY, _POWER}
        possible = {
            "MeterValuesSampledData": set(value.split(",")) <= measurands and not self.quirks.splits_samples,
            "MeterValueSampleInterval": value.isdecimal() and int(value) > 0,
        }
        if possible.get(key):
            self.settings[key] = value
        return possible.get(key, False)

    def _set_profile(self, payload: Payload) -> bool:
        written = payload["csChargingProfiles"]
        try:
            profile = Profile.parse(written, self._voltage_v)
        except ValueError:
            return False
        if self.quirks.rejects(written):
            return False
        if payload["connectorId"] not in (0, 1) or profile.stack_level > int(_FIXED["ChargeProfileMaxStackLevel"]):
            return False
        is_for_this_one = self._transaction is not None and written.get("transactionId") in (None, self._transaction)
        if profile.purpose == "TxProfile" and not (payload["connectorId"] == 1 and is_for_this_one):
            return False
        self.schedules.put(profile)
        return True

    def _start(self, payload: Payload) -> bool:
        if self.status not in ("Preparing", "Finishing"):
            return False
        self._tag = payload["idTag"]
        return True

    def _trigger(self, payload: Payload) -> bool:
        message = payload["requestedMessage"]
        if message not in ("Heartbeat", "StatusNotification", "MeterValues") or payload.get("connectorId", 1) > 1:
            return False
        self._triggered.add(message)
        return True


def _stamp(time_ms: int) -> str:
    return datetime.fromtimestamp(time_ms / 1000, UTC).isoformat(timespec="milliseconds")


def _require_accepted(result: Payload) -> None:
    if result["status"] != "Accepted":
        raise ValueError("it was not accepted")
