"""The plant: a site's window, lived through step by step."""

import math
from collections.abc import Mapping

import numpy as np

from controller.site.calendar import MINUTE_MS
from controller.site.series import Recorded
from controller.site.site import Site
from controller.site.soundness import check_replayable
from controller.site.specs.supplies import GridSpec
from plant_sim.balance import balance, end_power_kw
from plant_sim.books import Books
from plant_sim.devices.base import Interval, equipment_for

# Commands are rounded, so nets balance only to within a fraction of a watt.
_NOISE_KW = 1e-4


class Plant:
    def __init__(self, site: Site) -> None:
        check_replayable(site)
        self.site = site
        self.start_ms, self.end_ms = (int(edge_ms) for edge_ms in site.window_edges_ms()[[0, -1]])
        self.time_ms = self.start_ms
        self.step_ms = _step_ms(site)
        self.books = Books()
        self.equipment = {name: equipment_for(name, spec, site) for name, spec in site.devices.items()}
        self._commands: dict[str, tuple[float, float]] = {}
        # The sums over time of 1, the grid's power and its square.
        self._grid_moments = np.zeros(3)

    @property
    def finished(self) -> bool:
        return self.time_ms >= self.end_ms

    def shorten_step(self, longest_ms: float) -> None:
        """Divide the step into equal parts of at most `longest_ms`."""
        parts = math.ceil(self.step_ms / max(longest_ms, 1.0))
        self.step_ms //= next(n for n in range(parts, self.step_ms + 1) if self.step_ms % n == 0)

    def readings(self) -> dict[str, dict[str, float]]:
        return {name: device.readings(self.time_ms) for name, device in self.equipment.items()}

    def command(self, device: str, power_kw: float | None, valid_until_ms: float) -> None:
        """Hold a device at a power until the command expires. None releases it."""
        if power_kw is None:
            self._commands.pop(device, None)
        else:
            self._commands[device] = power_kw, valid_until_ms

    def command_kw(self, device: str) -> float | None:
        """The command in force, if any."""
        power_kw, valid_until_ms = self._commands.get(device, (None, -math.inf))
        return power_kw if self.time_ms < valid_until_ms else None

    def advance(self, prices: Mapping[str, float] | None = None) -> None:
        """Take one step, and settle it at each net's price. Without prices, the dearest trade sets one."""
        step, books = Interval(self.time_ms, self.step_ms), self.books
        stances = {name: device.stance(step, self.command_kw(name)) for name, device in self.equipment.items()}
        for net, excess_kw in balance(self.equipment, stances).items():
            kind = "unserved" if excess_kw > 0 else "spilled"
            books.fall_short(net, kind, abs(excess_kw) * step.hours, noise=_NOISE_KW * step.hours)
        if prices is None:
            trades = [price for device in self.equipment.values() if (price := device.marginal_price(step)) is not None]
            prices = dict.fromkeys(self.site.nets, max(trades, default=0.0))
        for name, device in self.equipment.items():
            device.advance(step, books)
            books.cost += device.spec.square_cost * device.power_kw**2 * step.hours
            for end, net in enumerate(device.spec.nets):
                books.payments[name] += prices[net] * end_power_kw(device, end) * step.hours
        grid_kw = sum(device.power_kw for device in self.equipment.values() if isinstance(device.spec, GridSpec))
        self._grid_moments += (1.0, grid_kw, grid_kw**2)
        self.time_ms = step.end_ms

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
    return step_ms
