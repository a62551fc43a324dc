"""Home Assistant's MQTT discovery: the site as one device, with the summary as sensors and overrides as controls."""

import hashlib
import json
import re
import time
from collections.abc import Iterator
from importlib.metadata import version
from typing import Any

from controller.cycle.overrides import Action
from controller.cycle.snapshot import Mode
from controller.protocols.mqtt.client import Connection
from controller.protocols.mqtt.topics import Messages
from controller.protocols.notes import Notes
from controller.realtime.rate_limit import RateLimit
from controller.site.payloads import check_topic
from controller.site.store import Store

# A switch or a slider has no place for an expiry. Forcing a battery is for now; the others are for the day.
_FORCED_S = 3600
_STANDING_S = 86_400
_FORCING = [Action.CHARGE, Action.HOLD, Action.DISCHARGE, Action.PAUSE]
# Home Assistant refuses a longer state.
_LONGEST_STATE = 255
# Its recorder refuses attributes over 16 kB. This many times and two series of them come to about 10.
_MOST_PLANNED = 192
_NOTE = "discovery"
# Home Assistant is born once in a long while, and a flood of births must not become a flood of announcements.
_BIRTH_BURST, _BIRTH_EVERY_MS = 5, 10_000
_POWER = {"device_class": "power", "state_class": "measurement", "unit_of_measurement": "kW"}

Component = dict[str, Any]


class Discovery:
    """The message is not retained, so a site that is taken away leaves nothing on the broker."""

    def __init__(self, prefix: str, notes: Notes) -> None:
        self.birth_topic = f"{prefix}/status"
        self._prefix, self._notes = prefix, notes
        # Where the site was last announced, and the platform of each entity that Home Assistant may still have.
        self._topic, self._platforms = _recall(notes)
        self._births = RateLimit(_BIRTH_BURST, _BIRTH_EVERY_MS)

    def on_birth(self, client: Connection, messages: Messages, payload: bytes) -> None:
        if payload == b"online" and self._births.take(1000 * time.monotonic()):
            # Only now is it known to be listening, so only now have the removals surely reached it.
            self._platforms = self.announce(client, messages)

    def announce(self, client: Connection, messages: Messages) -> dict[str, str]:
        """Returns the platform of each entity that the site has now."""
        config = device_config(messages)
        topic, components = f"{self._prefix}/device/{config['device']['identifiers'][0]}/config", config["components"]
        if self._topic not in (None, topic):
            client.send(str(self._topic), "")
        present = {key: one["platform"] for key, one in components.items()}
        # A component with nothing but its platform is removed.
        components |= {key: {"platform": platform} for key, platform in self._platforms.items() if key not in present}
        client.send(topic, json.dumps(config))
        self._topic, self._platforms = topic, self._platforms | present
        return present

    async def remember(self) -> None:
        """So that a device that is renamed or removed while the daemon is stopped leaves nothing behind either."""
        await self._notes.put(_NOTE, {"topic": self._topic, "platforms": self._platforms})


def _recall(notes: Notes) -> tuple[str | None, dict[str, str]]:
    try:
        note = notes.get(_NOTE)
        return check_topic(note["topic"]), dict(note["platforms"])
    except (TypeError, KeyError, ValueError, AttributeError):
        return None, {}


def _identifier(name: str) -> str:
    """Only ASCII letters, digits, - and _ may stand in an id. The digest keeps apart names that differ in others."""
    if re.fullmatch(r"[A-Za-z0-9-]+", name):
        return name
    return f"{re.sub(r'[^A-Za-z0-9]+', '-', name).strip('-')}_{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def device_config(messages: Messages) -> dict[str, Any]:
    site, shadow = messages.site, messages.shadow
    site_id = f"gridhelm{'-shadow' if shadow else ''}_{_identifier(site.name)}"
    components = dict(_of_site(messages))
    for name in messages.commands:
        components |= {f"{_identifier(name)}_{key}": component for key, component in _of_device(messages, name)}
    return {
        "device": {
            "identifiers": [site_id],
            "name": f"gridhelm {site.name}{' (shadow)' if shadow else ''}",
            "model": "gridhelm",
        },
        "origin": {"name": "gridhelm", "sw_version": version("gridhelm")},
        "availability_topic": messages.status,
        "state_topic": messages.summary_report,
        "components": {key: {**one, "unique_id": f"{site_id}_{key}"} for key, one in components.items()},
    }


def _entity(platform: str, name: str, value: str, **keys: object) -> Component:
    return {"platform": platform, "name": name, "value_template": f"{{{{ {value} }}}}", **keys}


def _override(**keys: object) -> str:
    """A command's template. VALUE stands for what the user chose."""
    return json.dumps(keys).replace('"VALUE"', "{{ value | tojson }}")


def _of_site(messages: Messages) -> Iterator[tuple[str, Component]]:
    currency = messages.site.currency
    amount: Component = {"suggested_display_precision": 2}
    amount |= {"unit_of_measurement": currency} if currency else {}
    amount |= {"device_class": "monetary"} if re.fullmatch("[A-Z]{3}", currency) else {}
    money = amount | {"state_class": "total"}
    faults = f"(value_json.faults | join('; ') or 'no faults')[:{_LONGEST_STATE}]"
    yield "mode", _entity("sensor", "Mode", "value_json.mode", device_class="enum", options=list(Mode))
    # The retained summary may be an earlier release's, which has no `problem`.
    problem = "'ON' if value_json.get('problem', value_json.faults) else 'OFF'"
    yield "problem", _entity("binary_sensor", "Problem", problem, device_class="problem")
    yield "faults", _entity("sensor", "Faults", faults, entity_category="diagnostic")
    yield "saving", _entity("sensor", "Saving", "value_json.saving", **money)
    yield "cost", _entity("sensor", "Cost", "value_json.cost", **money)
    for key, name in (("saving_today", "Saving today"), ("saving_this_month", "Saving this month")):
        # Each begins again from zero, which statistics would take for a loss.
        yield key, _entity("sensor", name, f"value_json.get('{key}')", **amount)
    ahead = "value_json.get('next')"
    words = f"(value_json.next.device ~ ': ' ~ value_json.next.words)[:{_LONGEST_STATE}] if {ahead} else None"
    yield "next_action", _entity("sensor", "Next action", words)
    time_of_next = f"value_json.next['from'] if {ahead} else None"
    yield "next_action_time", _entity("sensor", "Next action time", time_of_next, device_class="timestamp")
    refusal = f"((value_json.device or 'the site') ~ ': ' ~ value_json.problem)[:{_LONGEST_STATE}]"
    yield "refusal", _entity("sensor", "Last refusal", refusal, state_topic=messages.refusal_report, force_update=True)
    switch = {
        "command_topic": messages.override,
        "payload_on": _override(action=Action.PAUSE, for_s=_STANDING_S),
        "payload_off": _override(action="clear", only=[Action.PAUSE]),
        "state_on": "ON",
        "state_off": "OFF",
    }
    yield "pause", _entity("switch", "Pause", "'ON' if value_json.paused else 'OFF'", **switch)


def _thinned_plan(literal: str) -> str:
    """A device's part of the plan, with every second period or fewer if there are too many."""
    return (
        f"{{% set every = (value_json.times | length - 1) // {_MOST_PLANNED} + 1 %}}"
        "{% set plan = namespace(kept={'times': value_json.times[::every]}) %}"
        f"{{% for key, row in value_json.devices.get({literal}, {{}}).items() %}}"
        "{% set plan.kept = dict(plan.kept, **{key: row if row is number else row[::every]}) %}"
        "{% endfor %}{{ plan.kept | tojson }}"
    )


def _of_device(messages: Messages, name: str) -> Iterator[tuple[str, Component]]:
    # As a string literal, the name cannot be taken for part of a template.
    spec, literal = messages.site.devices[name], json.dumps(name, ensure_ascii=False)
    own = f"value_json.devices[{literal}]"
    plan = {"json_attributes_topic": messages.plan, "json_attributes_template": _thinned_plan(literal)}
    yield "setpoint", _entity("sensor", f"{name} setpoint", f"{own}.setpoint_kw", **_POWER)
    yield "plan", _entity("sensor", f"{name} plan", f"{own}.planned_kw", **_POWER, **plan)
    yield "reason", _entity("sensor", f"{name} reason", f"({own}.reason or 'None')[:{_LONGEST_STATE}]")

    def control(platform: str, key: str, value: str, command: str, **keys: object) -> tuple[str, Component]:
        topic = f"{messages.override}/{name}"
        return key, _entity(platform, f"{name} {key}", value, command_topic=topic, command_template=command, **keys)

    def unless(condition: str, cleared: list[Action], command: str) -> str:
        return f"{{% if {condition} %}}{_override(action='clear', only=cleared)}{{% else %}}{command}{{% endif %}}"

    forcing = unless("value == 'auto'", _FORCING, _override(action="VALUE", for_s=_FORCED_S))
    options = ["auto", *(action for action in _FORCING if action in (*spec.override_actions, Action.PAUSE))]
    yield control("select", "override", f"{own}.override or 'auto'", forcing, options=options)
    action = next((action for action in (Action.TARGET, Action.RESERVE) if action in spec.override_actions), None)
    if action is None or not isinstance(spec, Store):
        return
    level = {"min": 0, "max": spec.highest_pct, "unit_of_measurement": "%"}
    lasting = {"for_s": _STANDING_S} if action is Action.RESERVE else {}
    setting = unless("value == 0", [action], _override(action=action, level_pct="VALUE", **lasting))
    yield control("number", action, f"{own}.{action}_pct or 0", setting, **level)
    if action is Action.TARGET:
        leaving = unless("not value", [action], _override(action=action, departure="VALUE"))
        yield control("text", "departure", f"({own}.departure or '')[:16]", leaving)
