"""The messages that keep equipment talking. They command nothing, so a shadow run and a check send them too."""

import math

from controller.equipment.inputs import Inputs
from controller.protocols.mqtt.codec.message import Message
from controller.protocols.mqtt.keys.device import Keepalive, mqtt_connections
from controller.site.site import Site


class Keepalives:
    def __init__(self, site: Site) -> None:
        self._served: dict[Keepalive, list[tuple[str, str]]] = {}
        for name, connection in mqtt_connections(site).items():
            if connection.keepalive:
                needed = ((name, key) for key, source in connection.inputs.items() if not source.if_present)
                self._served.setdefault(connection.keepalive, []).extend(needed)
        self._sent_ms: dict[Keepalive, float] = {}

    def on_connect(self, now_ms: float) -> list[Message]:
        """To send once the subscriptions stand."""
        self._sent_ms.clear()
        return self.due(now_ms, None)

    def due(self, now_ms: float, inputs: Inputs | None) -> list[Message]:
        """Call it every few seconds. While a reading is missing or ageing, the equipment is asked for them all."""
        messages = []
        for keepalive, served in self._served.items():
            if not 0 <= now_ms - self._sent_ms.get(keepalive, -math.inf) < keepalive.every_ms:
                self._sent_ms[keepalive] = now_ms
                ages_ms = inputs.ages_ms(now_ms) if inputs else {}
                wanting = any(ages_ms.get(key, math.inf) > keepalive.every_ms for key in served)
                first = keepalive.first if wanting else None
                messages.append(Message(keepalive.topic, keepalive.payload if first is None else first))
        return messages
