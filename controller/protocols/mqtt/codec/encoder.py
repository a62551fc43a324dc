"""From commands to the messages that equipment understands."""

import math
from collections.abc import Mapping

from controller.cycle.snapshot import Command
from controller.devices.grid.spec import grids_of
from controller.equipment.pacing import Pacer
from controller.protocols.mqtt.codec.message import Message
from controller.protocols.mqtt.keys.command import Output, PhaseSwitch
from controller.protocols.mqtt.keys.device import mqtt_connections
from controller.site.site import Site


def outputs_of(site: Site) -> dict[str, Output]:
    """By device, for those that have a `command` of their own."""
    return {name: connection.output for name, connection in mqtt_connections(site).items() if connection.output}


def check_commandable(site: Site) -> None:
    """Refuse to command equipment that a dead controller would leave stuck, unless the site file accepts that."""
    for name, output in outputs_of(site).items():
        if output.keys.timeout_ms is None and not output.keys.allow_no_timeout:
            raise site.device_error(
                name,
                "command",
                "this equipment has no timeout of its own, so it keeps its last command if gridhelm and the broker "
                "both stop. To accept that, set `command: {allow_no_timeout: true}`. If it has one, give its `timeout`",
            )
        if output.keys.timeout_ms is None and output.release is None:
            examples = {"switch": "on or off", "sg_ready": "normal", "temperature": "its usual temperature"}
            example = examples.get(output.keys.kind, "the payload that does so")
            raise site.device_error(
                name, "command", f"nothing hands this equipment back. Add `release:` with {example}"
            )
        if output.keys.kind in ("grid_target", "mode") and _grid_of(site, name) is None:
            raise site.device_error(
                name, "command", f"a {output.keys.kind} needs just one grid on its net. Use `as: power`"
            )


def _grid_of(site: Site, device: str) -> str | None:
    net = site.ac_net(device)
    grids = [name for name, spec in grids_of(site).items() if spec.net == net]
    return grids[0] if len(grids) == 1 else None


class Encoder:
    """For the devices that have a `command` of their own. Raises InputError if the site may not command them."""

    def __init__(self, site: Site) -> None:
        check_commandable(site)
        self._pacers = {name: Pacer(output) for name, output in outputs_of(site).items()}
        # When each release went to equipment that has no timeout, until that has been heard from since.
        self._unconfirmed_ms: dict[str, float] = {}

    @property
    def effects_kw(self) -> dict[str, float | None]:
        """The power that each device's last message should give, or None while it is released."""
        return {name: pacer.power_kw for name, pacer in self._pacers.items()}

    @property
    def devices(self) -> frozenset[str]:
        return frozenset(self._pacers)

    @property
    def wills(self) -> list[Message]:
        """The releases that must outlive a crash. A connection has one last will, so each needs its own."""
        outputs = (pacer.output for pacer in self._pacers.values())
        return [m for output in outputs if output.keys.timeout_ms is None for m in release_of(output)]

    def release_again(self, heard_ms: Mapping[str, float]) -> list[Message]:
        """Equipment that was away has missed its release, so it gets one more when it is next heard from."""
        due = [name for name, sent_ms in self._unconfirmed_ms.items() if heard_ms.get(name, -math.inf) > sent_ms]
        self._unconfirmed_ms = {name: ms for name, ms in self._unconfirmed_ms.items() if name not in due}
        return [message for name in due for message in release_of(self._pacers[name].output)]

    def encode(self, commands: Mapping[str, Command], now_ms: float) -> list[Message]:
        """What to send now. Call it after each decision, and at least every few seconds for the repeats."""
        messages = []
        for name, pacer in self._pacers.items():
            if name not in commands or not pacer.is_due(commands[name], now_ms):
                continue
            output, value = pacer.output, pacer.value
            self._unconfirmed_ms.pop(name, None)
            if value is not None:
                messages += _messages(output, value)
                continue
            messages += release_of(output)
            # Where writes are counted, one release has to do.
            if output.keys.timeout_ms is None and output.keys.max_per_day is None:
                self._unconfirmed_ms[name] = now_ms
        return messages


def _messages(output: Output, value: float | str) -> list[Message]:
    keys = output.keys
    if isinstance(value, str):
        return [Message(keys.topic, output.payload(value))]
    if keys.enable and not value:
        return [Message(keys.enable.topic, keys.enable.off)]
    messages = [Message(keys.topic, output.payload(value * output.factor_at(value)))]
    if (switch := _phase_switch(output)) and value:
        # In this order, one phase's high current is never on three.
        if output.phases_at(value) == 1:
            messages.insert(0, Message(switch.topic, switch.one))
        else:
            messages.append(Message(switch.topic, switch.three))
    return [*messages, Message(keys.enable.topic, keys.enable.on)] if keys.enable else messages


def _phase_switch(output: Output) -> PhaseSwitch | None:
    return output.keys.phase_switch if output.charger and len(output.charger.bands) > 1 else None


def release_of(output: Output) -> list[Message]:
    """A wallbox that is handed back by another topic would keep our last current, so it gets its highest."""
    keys, messages = output.keys, []
    if output.release is None:
        return []
    if keys.enable and keys.release_topic and (charger := output.charger):
        messages.append(Message(keys.topic, output.payload(charger.allowance_kw(charger.most_kw) * output.factor)))
    if switch := _phase_switch(output):
        messages.append(Message(switch.topic, switch.three if switch.release is None else switch.release))
    return [*messages, Message(keys.release_topic or keys.topic, output.release)]
