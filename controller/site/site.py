"""A whole site, as the rest of the program sees it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import model_validator

from controller import limits
from controller.errors import InputError
from controller.fields import Duration, Instant, Settings, WrongKeyError
from controller.site.behaviours import ANY_POWER, THERMOSTAT_KINDS, Behaviour
from controller.site.connections.binding import NATIVE, Binding
from controller.site.connections.connection import Connection
from controller.site.connections.forms import SecretText
from controller.site.control import Control
from controller.site.document import Document
from controller.site.hybrids import Hybrid, find_hybrids
from controller.site.location import Location
from controller.site.simulation_settings import SimulationSettings
from controller.site.spec import Spec
from controller.site.store import Store
from controller.site.weather import Weather
from controller.timeseries.calendar import Instants, parse_instant


class Span(Settings):
    from_ms: Instant
    to_ms: Instant
    # For `gridhelm backtest`, in place of the control period, so that a year takes minutes.
    period_ms: Duration | None = None

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        if self.to_ms <= self.from_ms:
            raise WrongKeyError("to", "it is not after `from`. The window excludes `to`, so make it later")
        return self


@dataclass(frozen=True, eq=False)
class Site:
    """A checked site. Devices and nets inside a group are named `group/name`."""

    name: str
    zone: ZoneInfo
    currency: str
    carbon_price_per_kg: float
    control: Control
    window: Span | None
    devices: Mapping[str, Spec]
    document: Document
    location: Location | None
    simulation: SimulationSettings
    # The devices that name topics of their own, or another protocol.
    connections: Mapping[str, Connection] = field(default_factory=dict)
    # By protocol: its keys at the top of the site file, where it has any.
    protocol_settings: Mapping[str, Settings] = field(default_factory=dict)
    weather: Weather | None = None
    # Apprise addresses, for messages about faults.
    notify: tuple[SecretText, ...] = ()
    # The local dates that count as Sundays.
    holidays: frozenset[date] = frozenset()

    @cached_property
    def nets(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(net for spec in self.devices.values() for net in spec.nets))

    @cached_property
    def has_demand_charge(self) -> bool:
        return any(spec.has_demand_charge for spec in self.devices.values())

    @cached_property
    def stores(self) -> Mapping[str, Store]:
        """The devices that have a capacity and a level: batteries, cars, and plugins' stores."""
        return {name: spec for name, spec in self.devices.items() if isinstance(spec, Store)}

    @cached_property
    def protocols(self) -> tuple[str, ...]:
        """Those that its devices name, which MQTT never is."""
        return tuple(dict.fromkeys(kind for connection in self.connections.values() for kind in connection.bindings))

    def bindings(self, protocol: str) -> dict[str, Binding]:
        """By device."""
        return {name: one.bindings[protocol] for name, one in self.connections.items() if protocol in one.bindings}

    def reader(self, device: str, reading: str) -> str:
        """The protocol that a reading comes by."""
        return self.connections[device].reader(reading) if device in self.connections else NATIVE

    def commander(self, device: str) -> str:
        """The protocol that a device's commands go by."""
        return self.connections[device].commander if device in self.connections else NATIVE

    def behaviours(self, store: str) -> frozenset[Behaviour]:
        """What a store's equipment can be told to do, apart from what it does when released."""
        return self.connections[store].behaviours if store in self.connections else ANY_POWER

    def is_steered(self, device: str) -> bool:
        """Whether its equipment has a known control of its own, takes only some commands, or takes only a few."""
        has_own = self.devices[device].control_when_released is not None or self.has_thermostat(device)
        return has_own or self.behaviours(device) != ANY_POWER or self.max_per_day(device) is not None

    def command_kind(self, device: str) -> str:
        return self.connections[device].command_kind if device in self.connections else "power"

    def has_thermostat(self, device: str) -> bool:
        """Whether it is commanded through one, and not by its power."""
        return self.command_kind(device) in THERMOSTAT_KINDS

    def max_per_day(self, device: str) -> int | None:
        return self.connections[device].max_per_day if device in self.connections else None

    @cached_property
    def hybrids(self) -> tuple[Hybrid, ...]:
        return find_hybrids(self.devices)

    def hybrid_of(self, device: str) -> Hybrid | None:
        """The hybrid inverter that a store or a renewable is behind."""
        return next((hybrid for hybrid in self.hybrids if device in hybrid.members), None)

    def ac_net(self, device: str) -> str:
        """The net that a device feeds, through its hybrid inverter if it has one."""
        hybrid = self.hybrid_of(device)
        return hybrid.spec.to_net if hybrid else self.devices[device].net

    def unmetered_hybrids(self, net: str) -> list[Hybrid]:
        """Those on a net whose equipment reports the panels and the stores, and not the inverter itself."""
        return [
            hybrid
            for hybrid in self.hybrids
            if hybrid.spec.to_net == net and hybrid.inverter not in self.connections
            if any(member in self.connections for member in hybrid.members)
        ]

    def signs_on(self, net: str) -> dict[str, float]:
        """The devices on a net, and the sign with which each one's power leaves it. A link's losses are left out.

        The devices behind a hybrid inverter that has no meter stand in for it.
        """
        signs = {name: 1.0 if spec.nets[0] == net else -1.0 for name, spec in self.devices.items() if net in spec.nets}
        for hybrid in self.unmetered_hybrids(net):
            del signs[hybrid.inverter]
            signs |= dict.fromkeys(hybrid.members, 1.0)
        return signs

    def period_start_ms(self, time_ms: int) -> int:
        """The start of the period that holds `time_ms`. Periods count from the window's start, or midnight."""
        origin_ms = self.window.from_ms if self.window else self._midnight_ms
        return time_ms - (time_ms - origin_ms) % self.control.period_ms

    @cached_property
    def _midnight_ms(self) -> int:
        # Any fixed date does: a clock change moves midnight by whole periods.
        return parse_instant("2025-01-01", self.zone)

    def window_edges_ms(self) -> Instants:
        """The edges of the window's periods."""
        if self.window is None:
            raise self.document.error(
                ("window",), "this command needs it. Add it, like window: {from: 2024-06-01, to: 2024-07-01}"
            )
        periods, rest_ms = divmod(self.window.to_ms - self.window.from_ms, self.control.period_ms)
        if rest_ms:
            raise self.document.error(
                ("window", "to"), "the window is not a whole number of periods. Move it, or change control.period"
            )
        if periods > limits.WINDOW_PERIODS:
            raise self.document.error(
                ("window",), f"{periods:,} periods are past the limit of {limits.WINDOW_PERIODS:,}. Shorten it"
            )
        return self.window.from_ms + self.control.period_ms * np.arange(periods + 1)

    def device_error(self, device: str, key: str, problem: str) -> InputError:
        """An error at one of a device's keys, or at the device if `key` is empty."""
        return self.document.error((*device_key(device), *filter(None, [key])), problem)

    def require_size(self, periods: int, scenarios: int) -> None:
        """Refuse a problem too large to solve."""
        if len(self.devices) * periods * scenarios > limits.PROBLEM_SIZE:
            raise self.document.error(
                ("control",),
                f"{len(self.devices):,} devices x {periods:,} periods x {scenarios:,} scenarios is past the "
                f"limit of {limits.PROBLEM_SIZE:,}. Use fewer periods or scenarios",
            )


def device_key(device: str) -> tuple[str, ...]:
    """Where a device stands in the site file."""
    return tuple(part for name in device.split("/") for part in ("devices", name))
