"""The topics under a site's prefix, and the JSON payloads on them."""

import json
import math
from typing import Any

from controller.cycle.snapshot import Command
from controller.realtime.clocks import Tick
from controller.realtime.small_json import json_object
from controller.site.site import Site
from controller.timeseries.calendar import DAY_MS, iso, parse_instant

# Equipment commonly drops a command after two minutes, so commands promise no more.
COMMAND_LIFE_MS = 120_000


class Messages:
    """Decoders raise ValueError on a bad payload."""

    def __init__(self, site: Site, shadow: bool = False) -> None:
        """A `shadow` reads the site's readings and a plant's clock, and has everything else to itself."""
        self.site, self.shadow = site, shadow
        self._zone = site.zone
        shared = f"gridhelm/{site.name}"
        self._prefix = f"gridhelm-shadow/{site.name}" if shadow else shared
        self.status = f"{self._prefix}/status"
        self.plan = f"{self._prefix}/plan"
        self.clock = f"{shared}/clock"
        self.clock_ack = f"{shared}/clock/ack"
        self.override = f"{self._prefix}/override"
        self.overrides_report = f"{self._prefix}/report/overrides"
        self.refusal_report = f"{self._prefix}/report/refusal"
        self.summary_report = f"{self._prefix}/report/summary"
        verb = "proposal" if shadow else "set"
        self.commands = {name: f"{self._prefix}/{name}/{verb}" for name, spec in site.devices.items() if spec.commanded}
        self.readings = {
            (name, reading): f"{shared}/{name}/{reading}"
            for name, spec in site.devices.items()
            for reading in spec.all_readings
        }

    def encode_command(self, command: Command, valid_until_ms: int) -> str:
        power_kw = None if command.power_kw is None else round(command.power_kw, 6) + 0.0
        return json.dumps(
            {"power_kw": power_kw, "valid_until": iso(valid_until_ms, self._zone), "reason": command.reason[:300]}
        )

    def decode_command(self, payload: bytes) -> tuple[float | None, int]:
        """The power and when it expires."""
        power_kw, valid_until = _fields(payload, "power_kw", "valid_until")
        return None if power_kw is None else _number(power_kw), parse_instant(str(valid_until), self._zone)

    def encode_tick(self, tick: Tick) -> str:
        return json.dumps({"time": iso(tick.time_ms, self._zone), "step_s": tick.step_ms / 1000})

    def decode_tick(self, payload: bytes) -> Tick:
        time, step_s = _fields(payload, "time", "step_s")
        if not 1 <= (step_ms := 1000 * _number(step_s)) <= 31 * DAY_MS:
            raise ValueError("the step is out of range")
        return Tick(parse_instant(str(time), self._zone), round(step_ms))


def _fields(payload: bytes, *names: str) -> list[Any]:
    message = json_object(payload)
    if not message.keys() >= set(names):
        raise ValueError(f"expected a JSON object with {' and '.join(names)}")
    return [message[name] for name in names]


def _number(value: object) -> float:
    if not isinstance(value, float) or not math.isfinite(value):
        raise ValueError("expected a number")
    return value
