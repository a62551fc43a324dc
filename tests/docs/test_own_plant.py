"""A plant written from docs/mqtt.md alone: it imports nothing of gridhelm's, and never repeats a tick."""

import json
import queue
from datetime import UTC, datetime, timedelta

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client

from tests.live import start_daemon

SITE = """
name: lab
timezone: Europe/Berlin
control: {period: 1 h, horizon: 4 h, policy: ce}
devices:
  house: {type: load}
  battery: {type: storage, capacity: 2 kWh, max_charge: 2 kW, max_discharge: 2 kW}
  grid: {type: grid, buy: {daily: {"01:00": 0.1 /kWh, "02:00": 0.5 /kWh}}}
"""
PREFIX = "gridhelm/lab/"


class OwnPlant:
    """A house that takes 1 kW, and an empty battery."""

    def __init__(self, host, port):
        self.level_kwh, self.commands, self._inbox = 0.0, {}, queue.Queue()
        self.client = Client(CallbackAPIVersion.VERSION2)
        self.client.on_message = lambda client, data, message: self._inbox.put(message)
        self.client.connect(host, port)
        self.client.subscribe([(PREFIX + topic, 0) for topic in ("status", "clock/ack", "+/set")])
        self.client.loop_start()

    def wait_for(self, topic, is_wanted):
        while True:
            message = self._inbox.get(timeout=60)
            arrived = message.topic.removeprefix(PREFIX)
            if arrived.endswith("/set"):
                self.commands[arrived.removesuffix("/set")] = json.loads(message.payload)
            elif arrived == topic and is_wanted(message.payload):
                return

    def step(self, time):
        """One hour. Returns the battery's power."""
        self.commands.clear()
        self.client.publish(PREFIX + "house/power_kw", 1)
        self.client.publish(PREFIX + "battery/level_pct", 100 * self.level_kwh / 2)
        self.client.publish(PREFIX + "clock", json.dumps({"time": time.isoformat(), "step_s": 3600}))
        self.wait_for("clock/ack", lambda payload: datetime.fromisoformat(json.loads(payload)["time"]) == time)
        command = self.commands["battery"]
        assert datetime.fromisoformat(command["valid_until"]) >= time + timedelta(hours=1)
        self.level_kwh = min(max(self.level_kwh + command["power_kw"], 0), 2)
        return command["power_kw"]


def test_a_plant_from_the_manual_is_answered_from_its_first_tick_on(tmp_path, broker, spawn):
    (tmp_path / "site.yaml").write_text(SITE)
    plant = OwnPlant(broker.address.host, broker.address.port)
    try:
        start_daemon(spawn, broker, tmp_path / "site.yaml", "--clock", "plant")
        plant.wait_for("status", lambda payload: payload == b"online")
        # Midnight in UTC is the cheap hour in Berlin.
        powers_kw = [plant.step(datetime(2030, 1, 1, hour, tzinfo=UTC)) for hour in range(3)]
    finally:
        plant.client.disconnect()
        plant.client.loop_stop()
    assert powers_kw[0] == pytest.approx(2, abs=0.01)
    assert all(-1.01 < power_kw < 0.01 for power_kw in powers_kw[1:])
    assert plant.level_kwh < 2
