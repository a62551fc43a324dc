"""The topics under a site's prefix, and the JSON payloads on them."""

import json
import math
from dataclasses import dataclass
from typing import Any

from controller.cycle.snapshot import Command
from controller.site.calendar import DAY_MS, iso, parse_instant
from controller.site.site import Site

# Longer than any command or tick, and short enough that parsing garbage costs nothing.
_LONGEST_JSON = 2048


@dataclass(frozen=True)
class Tick:
    """The plant's clock: the readings just sent hold at `time_ms`, and the next come after `step_ms`."""

    time_ms: int
    step_ms: int


class Messages:
    """Decoders raise ValueError on a bad payload."""

    def __init__(self, site: Site) -> None:
        self._zone = site.zone
        self._prefix = f"gridhelm/{site.name}"
        self.status = f"{self._prefix}/status"
        self.plan = f"{self._prefix}/plan"
        self.clock = f"{self._prefix}/clock"
        self.clock_ack = f"{self._prefix}/clock/ack"
        self.commands = {name: f"{self._prefix}/{name}/set" for name, spec in site.devices.items() if spec.commanded}
        self.readings = {
            (name, reading): f"{self._prefix}/{name}/{reading}"
            for name, spec in site.devices.items()
            for reading in spec.all_readings
        }

    def encode_command(self, command: Command, valid_until_ms: int) -> str:
        power_kw = None if command.power_kw is None else round(command.power_kw, 6) + 0.0
        return json.dumps(
            {"power_kw": power_kw, "valid_until": iso(valid_until_ms, self._zone), "reason": command.reason[:500]}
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
    try:
        # Integers are read as floats, so that a very long one overflows to infinity.
        message = json.loads(payload[:_LONGEST_JSON], parse_int=float)
        return [message[name] for name in names]
    except (KeyError, TypeError, RecursionError):
        raise ValueError(f"expected a JSON object with {' and '.join(names)}") from None


def _number(value: object) -> float:
    if not isinstance(value, float) or not math.isfinite(value):
        raise ValueError("expected a number")
    return value
