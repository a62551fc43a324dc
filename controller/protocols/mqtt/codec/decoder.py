"""From MQTT messages to readings in gridhelm's names, units and signs."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from controller import limits
from controller.cycle.snapshot import Fault, FaultKind
from controller.devices.network import Network
from controller.equipment.channel import Channel, RejectedError
from controller.equipment.derived_loads import with_derived_loads
from controller.equipment.inputs import Inputs, Key, Status
from controller.protocols.mqtt.keys.device import Availability, mqtt_connections
from controller.site.connections.inputs import Input, Term
from controller.site.payloads import ABSENT, as_word, covers, follow, parse_json
from controller.site.site import Site

_ONLINE = ("online", "true", "1", "on", "connected")


@dataclass(frozen=True)
class Rejection:
    """`reason` is a short fixed word, fit for a metric's label, and `hint` is for people."""

    device: str
    reading: str
    reason: str
    hint: str


class Decoder:
    """Every reading of a site: from the device's own topics where it names them, and else from gridhelm's.

    Ages are on whichever clock the caller passes in.
    """

    def __init__(self, site: Site, earlier: "Decoder | None" = None) -> None:
        """What an `earlier` one knew is kept, for each reading whose settings are the same."""
        self._site, self._connections = site, mqtt_connections(site)
        self._channels: dict[Key, Channel] = {}
        self._takers: dict[str, list[tuple[Key, int]]] = defaultdict(list)
        self._availabilities: dict[str, list[tuple[str, Availability]]] = defaultdict(list)
        self._unit_topics: dict[str, list[Key]] = defaultdict(list)
        self._lives: dict[str, list[str]] = defaultdict(list)
        self._away: dict[str, set[Availability]] = defaultdict(set)
        self._alive_ms: dict[str, float] = {}
        # The devices whose sender has said that it stops, and not yet that it has started.
        self._stopped: set[str] = set()
        self._own_topics = {c.output.keys.topic for c in self._connections.values() if c.output}
        self._own_topics |= {c.keepalive.topic for c in self._connections.values() if c.keepalive}
        for name, device in Network(site).devices.items():
            spec, connection = device.spec, self._connections.get(name)
            for reading in spec.all_readings:
                plain = Input((Term(f"gridhelm/{site.name}/{name}/{reading}"),))
                source = connection.inputs.get(reading, plain) if connection else plain
                self._channels[name, reading] = Channel(
                    source, reading, spec, site.control.max_reading_age_ms, site.zone, reading in device.latches
                )
                if source.unit_topic:
                    self._unit_topics[source.unit_topic].append((name, reading))
                for at, term in enumerate(source.terms):
                    self._takers[term.topic].append(((name, reading), at))
            for availability in connection.availability if connection else ():
                self._availabilities[availability.topic].append((name, availability))
            for topic_filter in connection.alive if connection else ():
                self._lives[topic_filter].append(name)
        if earlier:
            self._inherit(earlier)
        for name, connection in self._connections.items():
            for reading in connection.inputs:
                self._channels[name, reading].restarts = any(one.restarts for one in connection.availability)

    def _inherit(self, earlier: "Decoder") -> None:
        self._stopped = earlier._stopped
        for (name, reading), channel in earlier._channels.items():
            new, connections = self._channels.get((name, reading)), self._connections
            if new and new.reads_like(channel):
                self._channels[name, reading] = channel
                if name in connections:
                    self._away[name] = earlier._away.get(name, set()) & set(connections[name].availability)
                    self._alive_ms[name] = earlier._alive_ms.get(name, -math.inf)

    def reads(self, topic: str) -> bool:
        """Whether a message on it can change a value, and not merely its age."""
        return topic in self._takers or topic in self._availabilities

    @property
    def subscriptions(self) -> list[str]:
        """Topic filters, none of which covers another, since a broker may then send a message twice."""
        wild = [topic for topic in self._lives if "+" in topic or "#" in topic]
        topics = dict.fromkeys([*self._takers, *self._availabilities, *self._unit_topics, *self._lives])
        return [topic for topic in topics if not any(other != topic and covers(other, topic) for other in wild)]

    def take(
        self, topic: str, payload: bytes, retained: bool, now_ms: float, wall_ms: float | None = None
    ) -> list[Rejection]:
        """Take one message. `wall_ms` dates a device's own timestamp, if `now_ms` is not the wall clock."""
        data = _parsed(payload) if self.reads(topic) else None
        for name, availability in self._availabilities.get(topic, ()):
            self._note_availability(name, availability, data, retained)
        for key in self._unit_topics.get(topic, ()):
            self._channels[key].note_unit(str(_parsed(payload)))
        rejections = []
        for key, at in self._takers.get(topic, ()):
            vouched = self._is_mapped(key) and bool(self._connections[key[0]].alive)
            try:
                self._channels[key].take(at, data, retained, vouched, now_ms, now_ms if wall_ms is None else wall_ms)
            except RejectedError as error:
                rejections.append(Rejection(*key, error.reason, str(error)))
        if not retained and topic not in self._own_topics:
            for name in {name for wanted, names in self._lives.items() if covers(wanted, topic) for name in names}:
                self._note_life(name, now_ms)
        return list(dict.fromkeys(rejections))

    def connection_lost(self) -> None:
        """Changes will be missed, so until a value comes again no sign of life vouches for it."""
        for channel in self._channels.values():
            channel.doubt()
        # A broker that comes back empty would never take back an `offline`.
        self._away.clear()

    def _is_mapped(self, key: Key) -> bool:
        return key[0] in self._connections and key[1] in self._connections[key[0]].inputs

    def _note_availability(self, name: str, availability: Availability, data: Any, retained: bool) -> None:
        # Older senders give the bare word where newer ones give JSON.
        said = follow(data, availability.path) if isinstance(data, dict | list) else data
        if said is ABSENT or said == "":
            return
        online = as_word(said) in ((availability.online.lower(),) if availability.online else _ONLINE)
        if availability.restarts:
            if not retained:
                self._note_restart(name, online)
        elif online:
            self._away[name].discard(availability)
        else:
            self._away[name].add(availability)
            for reading in self._connections[name].inputs:
                self._channels[name, reading].doubt()

    def _note_restart(self, name: str, online: bool) -> None:
        """Values may come before the sender says that it has started, so that counts only if its stop was missed."""
        if not (online and name in self._stopped):
            for reading in self._connections[name].inputs:
                self._channels[name, reading].outdate()
        self._stopped = self._stopped - {name} if online else self._stopped | {name}

    def _note_life(self, name: str, now_ms: float) -> None:
        self._alive_ms[name] = now_ms
        for reading in self._connections[name].inputs:
            self._channels[name, reading].vouch(now_ms)

    def _status(self, key: Key, now_ms: float, step_ms: int) -> Status:
        channel, away = self._channels[key], self._away.get(key[0], set())
        first, *others = channel.source.terms
        origin = f"{first.topic} and {len(others)} more" if others else first.topic
        latest = channel.latest()
        if away and all(availability.sleeps for availability in away) and key[1] == "power_kw":
            # Without signs of life, sleep lasts until the availability topic says otherwise.
            has_signs = self._connections[key[0]].alive
            latest, away = (0.0, self._alive_ms.get(key[0], -math.inf) if has_signs else now_ms), set()
        if latest is None:
            silent = channel.silent_topics or ([] if channel.heard else [origin])
            waiting = f"nothing has come on {silent[0]}" if silent else "its messages do not yet give a possible value"
            value, age_ms, trouble = None, None, channel.problem or waiting
        elif latest[1] == -math.inf and channel.latches:
            value, age_ms, trouble = latest[0], None, ""
        elif latest[1] == -math.inf:
            value, age_ms, trouble = latest[0], None, "it is retained, and its source has shown no sign of life"
        else:
            # A message may come after the step has taken its time, as while a reload waits for the disk.
            value, age_ms = latest[0], max(now_ms - latest[1], 0.0)
            stale = channel.problem or f"it is older than {channel.max_age_ms / 1000:g} s"
            trouble = "" if age_ms <= max(channel.max_age_ms, step_ms) else stale
        if away:
            trouble = f"{min(availability.topic for availability in away)} says that it is offline"
        elif trouble and (advice := self._advice(key, now_ms)):
            trouble = f"{trouble}. {advice}"
        return Status(value, age_ms, origin, trouble, channel.heard)

    def _advice(self, key: Key, now_ms: float) -> str:
        """What to do about a reading that has no fresh value although its source is alive."""
        channel = self._channels[key]
        is_alive = now_ms - self._alive_ms.get(key[0], -math.inf) <= channel.max_age_ms
        is_missed = self._is_mapped(key) and not channel.source.if_present and not channel.is_refusing
        return self._connections[key[0]].if_silent if is_alive and is_missed else ""

    def faults(self, now_ms: float) -> list[Fault]:
        """For each reading that will not come until its owner does something."""
        faults = []
        for (name, reading), channel in self._channels.items():
            if (advice := self._advice((name, reading), now_ms)) and self._status((name, reading), now_ms, 0).trouble:
                message = f"{name} is waiting for a value on {channel.source.terms[0].topic}. {advice}"
                faults.append(Fault(FaultKind.STALE, message, name))
        return faults

    def statuses(self, now_ms: float, step_ms: int = 0) -> dict[Key, Status]:
        """Each reading as it has come. One that comes once in each of a plant's steps lasts for at least `step_ms`."""
        return {key: self._status(key, now_ms, step_ms) for key in self._channels}

    def inputs(self, now_ms: float, wall_ms: float | None = None, step_ms: int = 0) -> Inputs:
        """The inputs of a site that has no other link."""
        return with_derived_loads(self._site, self.statuses(now_ms, step_ms), now_ms, wall_ms)

    def fresh(self, now_ms: float, wall_ms: float | None = None) -> dict[str, dict[str, float]]:
        return self.inputs(now_ms, wall_ms).fresh


def _parsed(payload: bytes) -> Any:
    """JSON where it is that, and otherwise the text."""
    if len(payload) > limits.READING_BYTES:
        return f"over {limits.READING_BYTES:,} bytes"
    try:
        return parse_json(payload)
    except ValueError:
        return payload.decode(errors="replace").strip()
