"""What happened in each period of a run or a plan. Charts, CSV files and an owner's figures are derived from it."""

from collections.abc import Iterable, Mapping

import numpy as np

from controller.model.plan import Plan
from controller.site.site import Site
from controller.timeseries.calendar import HOUR_MS, Floats
from plant_sim.plant.books import Books
from plant_sim.plant.devices.base import Equipment, equipment_for
from plant_sim.plant.interval import Interval

# A solver leaves this share of a device's largest power where it means none, which must not count as a start.
_SOLVER_NOISE = 1e-6


class Recording:
    """Each array has a value for every period of the window."""

    def __init__(self, site: Site) -> None:
        self.site = site
        self.edges_ms = site.window_edges_ms()
        self.cost = np.zeros(len(self.edges_ms) - 1)
        # Kept apart, since a device may do both within one period.
        self.taken_kwh, self.given_kwh = self._zeros(site.devices), self._zeros(site.devices)
        # These two are at each period's end.
        self.energy_kwh = self._zeros(site.stores)
        self.temperature_c: dict[str, Floats] = {}
        self.price_per_kwh = self._zeros(site.nets)
        self._cost_so_far = 0.0

    def _zeros(self, names: Iterable[str]) -> dict[str, Floats]:
        return {name: np.zeros_like(self.cost) for name in names}

    def power_kw(self, device: str) -> Floats:
        return (self.taken_kwh[device] - self.given_kwh[device]) * HOUR_MS / self.site.control.period_ms

    def note(
        self, step: Interval, equipment: Mapping[str, Equipment], books: Books, prices: Mapping[str, float] | None
    ) -> None:
        """Add a step that has been lived through. Without prices, the dearest trade sets one, as in the plant."""
        period_ms = self.site.control.period_ms
        period = (step.start_ms - int(self.edges_ms[0])) // period_ms
        self.cost[period] += books.cost - self._cost_so_far
        self._cost_so_far = books.cost
        for name, device in equipment.items():
            (self.taken_kwh if device.power_kw > 0 else self.given_kwh)[name][period] += (
                abs(device.power_kw) * step.hours
            )
            if name in self.energy_kwh:
                self.energy_kwh[name][period] = device.level_kwh
            if "temperature_c" in device.spec.readings:
                if name not in self.temperature_c:
                    self.temperature_c |= self._zeros([name])
                self.temperature_c[name][period] = device.readings(step.start_ms)["temperature_c"]
        if prices is None:
            trades = [price for device in equipment.values() if (price := device.marginal_price(step)) is not None]
            prices = dict.fromkeys(self.site.nets, max(trades, default=0.0))
        for net, price in prices.items():
            self.price_per_kwh[net][period] += price * step.length_ms / period_ms

    @classmethod
    def of_plan(cls, site: Site, plan: Plan) -> "Recording":
        """A plan knows only its whole cost, so each period's is what the plant's equipment books for its powers."""
        made, books = cls(site), Books()
        equipment = {name: equipment_for(name, spec, site) for name, spec in site.devices.items()}
        powers_kw = {name: plan.power_kw(name)[0] for name in equipment}
        powers_kw = {
            name: np.where(abs(kw) > _SOLVER_NOISE * max(abs(kw).max(), 1.0), kw, 0.0) for name, kw in powers_kw.items()
        }
        for period, start_ms in enumerate(made.edges_ms[:-1].tolist()):
            step = Interval(start_ms, site.control.period_ms)
            for name, device in equipment.items():
                device.power_kw = float(powers_kw[name][period])
                device.advance(step, books)
                books.cost += device.spec.square_cost * device.power_kw**2 * step.hours
            made.note(step, equipment, books, {})
        made.energy_kwh = {name: plan.traces[name]["energy_kwh"][0] for name in made.energy_kwh}
        made.temperature_c = {name: plan.traces[name]["temperature_c"][0] for name in made.temperature_c}
        made.price_per_kwh = {net: plan.price_per_kwh[net][0] for net in site.nets}
        return made
