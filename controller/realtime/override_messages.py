"""Overrides as JSON on MQTT."""

import json
import math
from collections.abc import Iterable, Mapping
from typing import Any, cast

from controller.cycle.explanation import override_in_words
from controller.cycle.overrides import LONGEST_DAYS, SITE, Action, Override, Overrides
from controller.devices.ev.spec import EvSpec
from controller.realtime.small_json import json_object
from controller.site.site import Site
from controller.site.store import Store
from controller.text import suggest
from controller.timeseries.calendar import DAY_MS, iso, parse_instant

_CLEAR = "clear"
_EXTRA_KEYS = {
    Action.CHARGE: ("power_kw",),
    Action.DISCHARGE: ("power_kw",),
    Action.RESERVE: ("level_pct",),
    Action.TARGET: ("level_pct", "departure"),
}


def apply_override(overrides: Overrides, site: Site, device: str, payload: bytes, now_ms: int) -> str:
    """Apply one message, and say what it did. Raises ValueError with the remedy."""
    if device != SITE and device not in site.devices:
        raise ValueError(f"there is no device {device[:70]!r}. {suggest(device[:70], site.devices)}")
    message = json_object(payload)
    actions = [*_actions_for(site, device), _CLEAR]
    if (action := message.get("action")) not in actions:
        raise ValueError(f"action: {str(action)[:20]!r} does not apply here. {suggest(str(action)[:20], actions)}")
    keys = ("action", "only") if action == _CLEAR else ("action", "until", "for_s", *_EXTRA_KEYS.get(action, ()))
    if unknown := [key[:20] for key in message if key not in keys]:
        raise ValueError(f"{unknown[0]!r} is not a key of {action}. {suggest(unknown[0], keys)}")
    if action == _CLEAR:
        only = message.get("only")
        if only is not None and not (isinstance(only, list) and all(word in list(Action) for word in only)):
            raise ValueError('only: expected a list of actions, like ["reserve"]')
        overrides.clear(device, only)
        return "cleared"
    override = _Request(site, message, now_ms, overrides.values(device)).override(device, Action(action))
    overrides.put(override)
    return override_in_words(site, override)


def _actions_for(site: Site, device: str) -> list[str]:
    if device == SITE:
        return [Action.PAUSE.value]
    spec = site.devices[device]
    return [*spec.override_actions, Action.PAUSE.value] if spec.commanded else []


class _Request:
    def __init__(self, site: Site, message: dict[str, Any], now_ms: int, in_force: Mapping[str, float]) -> None:
        self._site, self._message, self._now_ms, self._in_force = site, message, now_ms, in_force

    def override(self, device: str, action: Action) -> Override:
        """The action must be one that the device takes."""
        if action is Action.TARGET:
            return self._target(device, cast(EvSpec, self._site.devices[device]))
        until_ms = self._until_ms()
        values = (
            {} if action is Action.PAUSE else self._values(cast(Store, self._site.devices[device]), action, until_ms)
        )
        longest_ms = until_ms - self._now_ms if "for_s" in self._message else Override.longest_ms
        return Override(device, action, until_ms, values, longest_ms)

    def _values(self, spec: Store, action: Action, until_ms: int) -> dict[str, float]:
        if action is Action.RESERVE:
            return {"kept_kwh": self._level_kwh(spec), "kept_until_ms": until_ms}
        lowest_kw, highest_kw = spec.power_range_kw
        most_kw = {Action.CHARGE: highest_kw, Action.DISCHARGE: -lowest_kw}.get(action, 0.0)
        power_kw = self._number("power_kw", most_kw) if "power_kw" in self._message else most_kw
        return {"forced_kw": -power_kw if action is Action.DISCHARGE else power_kw, "forced_until_ms": until_ms}

    def _target(self, device: str, spec: EvSpec) -> Override:
        """It lapses when the car leaves, unless it says otherwise. What it leaves out stays as it is."""
        if not self._message.keys() & {"level_pct", "departure"}:
            raise ValueError("a target needs level_pct, departure or both")
        if "departure" in self._message:
            departure_ms = self._future_ms("departure")
        elif self._in_force.get("departure_ms", 0) > self._now_ms:
            departure_ms = int(self._in_force["departure_ms"])
        else:
            departure_ms = spec.usual_stay(self._now_ms).leaves_ms
        target_kwh = self._in_force.get("target_kwh", spec.usual_stay(self._now_ms).target_kwh)
        target_kwh = self._level_kwh(spec) if "level_pct" in self._message else target_kwh
        until_ms = min(self._until_ms(), departure_ms) if self._message.keys() & {"until", "for_s"} else departure_ms
        return Override(device, Action.TARGET, until_ms, {"target_kwh": target_kwh, "departure_ms": departure_ms})

    def _until_ms(self) -> int:
        if ("until" in self._message) == ("for_s" in self._message):
            raise ValueError('every override expires. Give either "for_s": 3600 or "until": "2030-06-01T14:30"')
        if "until" in self._message:
            return self._future_ms("until")
        return self._now_ms + math.ceil(1000 * self._number("for_s", LONGEST_DAYS * DAY_MS / 1000, lowest=1))

    def _future_ms(self, key: str) -> int:
        try:
            time_ms = parse_instant(str(self._message[key])[:40], self._site.zone)
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None
        if not 0 < time_ms - self._now_ms <= LONGEST_DAYS * DAY_MS:
            now = iso(self._now_ms - self._now_ms % 1000, self._site.zone)
            raise ValueError(f"{key}: expected a time within {LONGEST_DAYS} days after now, which is {now}")
        return time_ms

    def _level_kwh(self, spec: Store) -> float:
        highest_pct = round(100 * spec.ceiling_kwh / spec.capacity_kwh, 6)
        return self._number("level_pct", highest_pct) / 100 * spec.capacity_kwh

    def _number(self, key: str, highest: float, lowest: float = 0) -> float:
        value = self._message.get(key)
        if not isinstance(value, float) or not lowest <= value <= highest:
            raise ValueError(f"{key}: expected a number from {lowest:g} to {highest:.10g}")
        return value


def override_keys(site: Site, override: Override) -> dict[str, object]:
    """An override in the keys that set it."""
    values = override.values
    told: dict[str, object] = {"device": override.device or None, "action": override.action}
    if override.action in (Action.CHARGE, Action.DISCHARGE):
        told["power_kw"] = abs(values["forced_kw"])
    elif override.action in (Action.RESERVE, Action.TARGET):
        level_kwh = values["kept_kwh" if override.action is Action.RESERVE else "target_kwh"]
        told["level_pct"] = round(100 * level_kwh / cast(Store, site.devices[override.device]).capacity_kwh, 6)
    if "departure_ms" in values:
        told["departure"] = iso(int(values["departure_ms"]), site.zone)
    return told | {"until": iso(override.until_ms, site.zone)}


def encode_overrides(site: Site, overrides: Iterable[Override]) -> str:
    return json.dumps([override_keys(site, override) for override in overrides])
