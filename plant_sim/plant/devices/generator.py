"""A generator that, left alone, starts when nothing else can cover the load."""

import math

from controller.devices.generator.spec import GeneratorSpec
from controller.site.site import Site
from plant_sim.plant.books import Books
from plant_sim.plant.devices.base import Contactor, Equipment, Give, Rank, Stance, within
from plant_sim.plant.interval import Interval


class Generator(Equipment[GeneratorSpec], spec=GeneratorSpec):
    def __init__(self, name: str, spec: GeneratorSpec, site: Site) -> None:
        super().__init__(name, spec, site)
        self._last_kw = spec.initial_kw
        self._contactor = Contactor(spec, on=bool(spec.initial_kw) or spec.must_run)

    def _fuel_price(self, step: Interval) -> float:
        carbon = self.site.carbon_price_per_kg * step.mean(self.spec.emissions_kg_per_kwh)
        return step.mean(self.spec.energy_cost_per_kwh) + carbon

    def stance(self, step: Interval, command_kw: float | None) -> Stance:
        spec, last_kw = self.spec, self._last_kw
        floor_kw = 0.0 if last_kw is None else last_kw - spec.max_ramp_down_kw_per_h * step.hours
        ceiling_kw = math.inf if last_kw is None else last_kw + spec.max_ramp_up_kw_per_h * step.hours
        least_kw = max(spec.min_power_kw, floor_kw)
        most_kw = within(ceiling_kw, least_kw, spec.max_power_kw)
        rank, order = (Rank.OWN_SUPPLY, self._fuel_price(step)) if command_kw is None else (Rank.OVERRIDE, 1.0)
        running = Stance(within(command_kw or 0.0, -most_kw, -least_kw), (Give(rank, -most_kw, -least_kw, order),))
        slow_enough = floor_kw <= 0 or (last_kw or 0.0) <= spec.min_power_kw * (1 + 1e-6)
        if not spec.switches or not slow_enough or not self._contactor.allows(False, step):
            return running
        if not self._contactor.allows(True, step):
            return Stance(0.0)
        if -(command_kw or 0.0) > spec.min_power_kw / 2:
            return running
        return Stance(0.0, jump=running, jump_rank=rank, jump_order=order)

    def marginal_price(self, step: Interval) -> float | None:
        return self._fuel_price(step) - 2 * self.spec.square_cost * self.power_kw if self.power_kw else None

    def advance(self, step: Interval, books: Books) -> None:
        spec, output_kw = self.spec, -self.power_kw
        books.cost += self._fuel_price(step) * output_kw * step.hours
        books.emissions_kg += step.mean(spec.emissions_kg_per_kwh) * output_kw * step.hours
        if self._last_kw is not None:
            books.cost += spec.change_cost_per_kw * abs(output_kw - self._last_kw)
        if self._contactor.follow(output_kw > 0, step):
            books.cost += spec.start_cost
        self._last_kw = output_kw
