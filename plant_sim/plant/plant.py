"""The plant: a site's window, lived through step by step."""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import cast

import numpy as np

from controller.site.site import Site
from controller.site.validation import check_replayable
from controller.timeseries.calendar import MINUTE_MS
from controller.timeseries.series import Recorded
from plant_sim.plant.balance import balance, end_power_kw
from plant_sim.plant.books import Books
from plant_sim.plant.devices.base import Stance, equipment_for
from plant_sim.plant.devices.grid import Grid
from plant_sim.plant.devices.storage import Storage
from plant_sim.plant.devices.thermal_load import ThermalLoad
from plant_sim.plant.faults import Faults
from plant_sim.plant.interval import Interval
from plant_sim.plant.meters import Message, Meters, Truth
from plant_sim.plant.misbehaviour import Misbehaviour
from plant_sim.plant.orders import Order, Orders
from plant_sim.plant.phases import MainFuse

# Commands are rounded, so nets balance only to within a fraction of a watt.
_NOISE_KW = 1e-4
# A meter's beat is kept to within this, however odd it is.
_FINEST_BEAT_MS = 1000


class Plant:
    def __init__(self, site: Site) -> None:
        check_replayable(site)
        self.site = site
        self.start_ms, self.end_ms = (int(edge_ms) for edge_ms in site.window_edges_ms()[[0, -1]])
        self.time_ms = self.start_ms
        self.step_ms = _step_ms(site)
        self.books = Books()
        self.equipment = {name: equipment_for(name, spec, site) for name, spec in site.devices.items()}
        slowness_ms = site.simulation.command_delay_ms, site.simulation.command_lag_ms
        self._orders = {
            name: Orders(*slowness_ms, spec.power_range_kw) for name, spec in site.devices.items() if spec.commanded
        }
        self._grids = {name: device for name, device in self.equipment.items() if isinstance(device, Grid)}
        self._fuses = [MainFuse(site, n, g.spec.fuse, self.equipment) for n, g in self._grids.items() if g.spec.fuse]
        self._faults = Faults(site, self.start_ms)
        self._meters = Meters(site, self._faults)
        self._sent: list[Message] | None = None
        self._misbehaviours = {name: Misbehaviour(device, self._faults) for name, device in self.equipment.items()}
        # The sums over time of 1, the grid's power and its square.
        self._grid_moments = np.zeros(3)

    @property
    def finished(self) -> bool:
        return self.time_ms >= self.end_ms

    def shorten_step(self, longest_ms: float) -> None:
        """Divide the step into equal parts of at most `longest_ms`."""
        parts = math.ceil(self.step_ms / max(longest_ms, 1.0))
        self.step_ms //= next(n for n in range(parts, self.step_ms + 1) if self.step_ms % n == 0)

    @property
    def _step(self) -> Interval:
        return Interval(self.time_ms, self.step_ms)

    def messages(self) -> list[Message]:
        """What the meters send as this step begins. Asking again gives the same answer."""
        if self._sent is None:
            self._begin_step()
        assert self._sent is not None
        return self._sent

    def readings(self) -> dict[str, dict[str, float]]:
        """The fresh readings that a controller holds once those messages have come."""
        self.messages()
        return self._meters.held(self.time_ms)

    def ages_ms(self) -> dict[str, float]:
        """By device: how long ago the power in `readings` came."""
        self.messages()
        return self._meters.ages_ms(self.time_ms)

    def _begin_step(self) -> None:
        step = self._step
        for name, misbehaviour in self._misbehaviours.items() if self._faults.kinds else ():
            misbehaviour.begin(step, name not in self._orders or self._orders[name].is_released)
        silent = [name for name, misbehaviour in self._misbehaviours.items() if misbehaviour.is_silent]
        self._sent = self._meters.send(step, self._truth(self.time_ms), silent)

    def _truth(self, time_ms: int) -> Truth:
        truth = {name: device.readings(time_ms) for name, device in self.equipment.items()}
        for fuse in self._fuses if self.site.simulation.sensors.currents else ():
            truth[fuse.grid] |= fuse.currents_a({name: shown["power_kw"] for name, shown in truth.items()})
        for name, device in self.equipment.items():
            if included := device.spec.included_devices:
                truth[name]["power_kw"] += sum(truth[other]["power_kw"] for other in included)
        return truth

    def command(self, device: str, order: Order | float | None, valid_until_ms: float) -> None:
        """Hold a device to an order, or at a power, until the command expires. None releases it."""
        order = Order.fixed(order) if isinstance(order, int | float) else order
        self._orders[device].give(self.time_ms, order, valid_until_ms)

    def order(self, device: str) -> Order | None:
        """The order that it follows as this step begins, if any."""
        return (
            self._misbehaviours[device].order(self._orders[device].at(self.time_ms)) if device in self._orders else None
        )

    @property
    def command_changes(self) -> dict[str, int]:
        """By device: how often its command has changed."""
        return {name: orders.changes for name, orders in self._orders.items()}

    def advance(self, prices: Mapping[str, float] | None = None) -> None:
        """Take one step, and settle it at each net's price. Without prices, the dearest trade sets one."""
        self.messages()
        step = self._step
        turns_ms = {time_ms for orders in self._orders.values() for time_ms in orders.turns_ms(step)}
        for name, device in self.equipment.items():
            order = self.order(name)
            own_ms = device.turns_ms(step, order.least_kw if order else None)
            turns_ms.update(time_ms for time_ms in own_ms if step.start_ms < time_ms < step.end_ms)
        means_kw = dict.fromkeys(self.equipment, 0.0)
        for start_ms, end_ms in pairwise(sorted({step.start_ms, *turns_ms, step.end_ms})):
            part = Interval(start_ms, end_ms - start_ms)
            self._live_through(part, prices)
            for name, device in self.equipment.items():
                means_kw[name] += device.power_kw * (part.length_ms / step.length_ms)
        for name, device in self.equipment.items():
            device.power_kw = means_kw[name]
        grid_kw = sum(means_kw[name] for name in self._grids)
        self._grid_moments += (1.0, grid_kw, grid_kw**2)
        self.time_ms, self._sent = step.end_ms, None

    def _live_through(self, part: Interval, prices: Mapping[str, float] | None) -> None:
        """A stretch of time in which no order changes."""
        books = self.books
        for net, excess_kw in balance(self.equipment, self._stances(part)).items():
            kind = "unserved" if excess_kw > 0 else "spilled"
            books.fall_short(net, kind, abs(excess_kw) * part.hours, noise=_NOISE_KW * part.hours)
        for fuse in self._fuses:
            self._grids[fuse.grid].fuse_excess_kw = fuse.excess_kw()
        if prices is None:
            trades = [price for device in self.equipment.values() if (price := device.marginal_price(part)) is not None]
            prices = dict.fromkeys(self.site.nets, max(trades, default=0.0))
        for name, device in self.equipment.items():
            device.advance(part, books)
            books.cost += device.spec.square_cost * device.power_kw**2 * part.hours
            for end, net in enumerate(device.spec.nets):
                books.payments[name] += prices[net] * end_power_kw(device, end) * part.hours
        if self.site.simulation.sensors.cadence:
            self._meters.witness(part.end_ms, self._truth(part.end_ms - 1))

    def _stances(self, part: Interval) -> dict[str, Stance]:
        stances, target_kw = {}, 0.0
        for name, device in self.equipment.items():
            order = (
                self._misbehaviours[name].order(self._orders[name].follow(part, device.power_kw))
                if name in self._orders
                else None
            )
            if order is None:
                stances[name] = device.stance(part, None)
            elif order.setting:
                stances[name] = cast(ThermalLoad, device).told(part, order.setting)
            elif order.grid_kw is None:
                stances[name] = device.stance(part, order.least_kw)
            else:
                stances[name] = cast(Storage, device).pursuing(part, order.least_kw, order.most_kw)
                target_kw = order.grid_kw or target_kw
        for name, misbehaviour in self._misbehaviours.items():
            if misbehaviour.stuck_kw is not None:
                stances[name] = Stance(stances[name].power_kw)
        # The grid starts at the target, and a store that follows its own meter gives way before the grid does.
        if target_kw and (grid := next((name for name in self._grids if stances[name].gives), None)):
            stances[grid] = replace(stances[grid], power_kw=target_kw)
        return stances

    @property
    def grid_std_kw(self) -> float:
        _, mean, square = self._grid_moments / max(self._grid_moments[0], 1.0)
        return math.sqrt(max(square - mean**2, 0.0))


def _step_ms(site: Site) -> int:
    """The longest step that divides the period and in which nothing changes."""
    step_ms = math.gcd(site.control.period_ms, *(spec.step_ms for spec in site.devices.values()))
    for series in (series for spec in site.devices.values() for series in spec.series.values()):
        if isinstance(series, Recorded):
            common_ms = math.gcd(step_ms, series.spacing_ms)
            # Rows at an odd spacing, such as 59 s, would make the step tiny. They are averaged instead.
            if common_ms >= min(step_ms, series.spacing_ms, MINUTE_MS):
                step_ms = common_ms
            elif series.spacing_ms < step_ms:
                step_ms = math.gcd(step_ms, MINUTE_MS)
            # One load that began unseen within a step would set a whole month's bill.
            if site.has_demand_charge:
                changes_ms = int(np.gcd.reduce(np.diff(series.knots_ms)))
                step_ms = max(math.gcd(step_ms, changes_ms), math.gcd(step_ms, MINUTE_MS))
    for cadence in site.simulation.sensors.cadence.values():
        step_ms = max(math.gcd(step_ms, cadence.every_ms), math.gcd(step_ms, _FINEST_BEAT_MS))
    return step_ms
