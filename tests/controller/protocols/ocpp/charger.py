"""The `ocpp` package's charge point on the `websockets` client. It checks each of our messages against the schemas."""

import asyncio
import base64
import contextlib
from datetime import UTC, datetime, timedelta

from ocpp.routing import on
from ocpp.v16 import ChargePoint, call, call_result
from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed

from tests.processes import LOOPBACK

PASSWORD = "0123456789abcdef0123456789abcdef"
WRITES = {"SetChargingProfile", "ClearChargingProfile", "ChangeConfiguration", "RemoteStartTransaction"}


def now(**shift):
    return (datetime.now(UTC) + timedelta(**shift)).isoformat()


def dial(port, identity="garage", password=None, version="ocpp1.6"):
    login = base64.b64encode(identity.encode() + b":" + (password or PASSWORD.encode())).decode()
    headers = {"Authorization": f"Basic {login}"}
    return connect(
        f"ws://{LOOPBACK}:{port}/{identity}", subprotocols=version and [version], additional_headers=headers, proxy=None
    )


@contextlib.asynccontextmanager
async def connected(port, settings=None, **options):
    async with dial(port, **options) as socket:
        charger = Charger(socket, settings or {})
        listening = asyncio.create_task(charger.listen())
        try:
            yield charger
        finally:
            listening.cancel()


class Charger(ChargePoint):
    def __init__(self, socket, settings):
        super().__init__("garage", socket)
        self.socket, self.settings = socket, settings
        # Each action that it was asked for, with its payload.
        self.asked = []
        self.takes_profiles = self.takes_starts = True
        self.takes = lambda profile: True

    async def listen(self):
        with contextlib.suppress(ConnectionClosed):
            await self.start()

    def profiles(self, purpose):
        given = (payload["cs_charging_profiles"] for action, payload in self.asked if action == "SetChargingProfile")
        return [profile for profile in given if profile["charging_profile_purpose"] == purpose]

    def limits(self, purpose="TxProfile"):
        return [
            float(one["charging_schedule"]["charging_schedule_period"][0]["limit"]) for one in self.profiles(purpose)
        ]

    def actions(self):
        return [action for action, _ in self.asked]

    async def say(self, request):
        return await self.call(request, suppress=False)

    async def boot(self):
        return await self.say(call.BootNotification("model", "vendor"))

    async def tell(self, status, error_code="NoError"):
        await self.say(call.StatusNotification(1, error_code, status))

    async def begin(self, tag="card"):
        started = await self.say(call.StartTransaction(1, tag, 0, now()))
        await self.tell("Charging")
        return started.transaction_id

    async def meter(self, transaction, register_wh, power_w, **shift):
        values = [{"value": str(register_wh)}, {"value": str(power_w), "measurand": "Power.Active.Import"}]
        await self.say(call.MeterValues(1, [{"timestamp": now(**shift), "sampled_value": values}], transaction))

    @on("GetConfiguration")
    def on_get_configuration(self, **payload):
        self.asked.append(("GetConfiguration", payload))
        entries = [{"key": key, "readonly": False, "value": value} for key, value in self.settings.items()]
        return call_result.GetConfiguration(entries)

    @on("ChangeConfiguration")
    def on_change_configuration(self, key, value):
        self.asked.append(("ChangeConfiguration", {key: value}))
        if "SoC" in value:
            return call_result.ChangeConfiguration("Rejected")
        self.settings[key] = value
        return call_result.ChangeConfiguration("Accepted")

    @on("SetChargingProfile")
    def on_set_profile(self, **payload):
        self.asked.append(("SetChargingProfile", payload))
        if not self.takes(payload["cs_charging_profiles"]):
            return call_result.SetChargingProfile("Rejected")
        return call_result.SetChargingProfile("Accepted" if self.takes_profiles else "NotSupported")

    @on("ClearChargingProfile")
    def on_clear_profile(self, **payload):
        self.asked.append(("ClearChargingProfile", payload))
        return call_result.ClearChargingProfile("Accepted")

    @on("RemoteStartTransaction")
    def on_remote_start(self, **payload):
        self.asked.append(("RemoteStartTransaction", payload))
        return call_result.RemoteStartTransaction("Accepted" if self.takes_starts else "Rejected")

    @on("TriggerMessage")
    def on_trigger(self, **payload):
        self.asked.append(("TriggerMessage", payload))
        return call_result.TriggerMessage("NotImplemented")
