"""Lines and converters. A command sets where the flow starts; it then moves as the nets need."""

import math
from abc import abstractmethod
from typing import Any

from typing_extensions import TypeVar

from controller.site.branches import BranchSpec, ConverterSpec, HybridInverterSpec, LineSpec
from plant_sim.plant.books import Books
from plant_sim.plant.devices.base import Equipment, Stance, within
from plant_sim.plant.interval import Interval

L = TypeVar("L", bound=BranchSpec, default=Any)


class PowerLink(Equipment[L]):
    """End 0 is `from` and end 1 is `to`."""

    @abstractmethod
    def other_end_kw(self, end: int, power_kw: float) -> float:
        """The power into the other end when `power_kw` goes into `end`."""

    @abstractmethod
    def most_in_kw(self, end: int, overloaded: bool) -> float:
        """The most that can go into `end`."""

    def limited_kw(self, end: int, power_kw: float, overloaded: bool) -> float:
        """The nearest power into `end` that the limits allow."""
        return within(
            power_kw, self.other_end_kw(1 - end, self.most_in_kw(1 - end, overloaded)), self.most_in_kw(end, overloaded)
        )

    def stance(self, step: Interval, command_kw: float | None) -> Stance:
        return Stance(self.limited_kw(0, command_kw or 0.0, overloaded=False))


class Line(PowerLink[LineSpec], spec=LineSpec):
    """With a flow f at its middle and a loss of k f², the ends take f + k f²/2 and -f + k f²/2."""

    def _flow_kw(self, power_kw: float) -> float:
        return 2 * power_kw / (1 + math.sqrt(max(1 + 2 * self.spec.loss_per_kw * power_kw, 0.0)))

    def other_end_kw(self, end: int, power_kw: float) -> float:
        return power_kw - 2 * self._flow_kw(power_kw) if self.spec.loss else -power_kw

    def most_in_kw(self, end: int, overloaded: bool) -> float:
        if not self.spec.loss:
            return math.inf if overloaded else self.spec.max_power_kw
        # Past a flow of 1/k, sending more delivers less.
        flow_kw = 1 / self.spec.loss_per_kw if overloaded else self.spec.max_power_kw
        return flow_kw + self.spec.loss_per_kw * flow_kw**2 / 2

    def advance(self, step: Interval, books: Books) -> None:
        books.breach(abs(self._flow_kw(self.power_kw)) - self.spec.max_power_kw, step.hours)


class Converter(PowerLink[ConverterSpec], spec=ConverterSpec):
    def other_end_kw(self, end: int, power_kw: float) -> float:
        efficiencies = self.spec.efficiency, self.spec.backward_efficiency
        return -power_kw * efficiencies[end] if power_kw > 0 else -power_kw / efficiencies[1 - end]

    def most_in_kw(self, end: int, overloaded: bool) -> float:
        return self.spec.backward_limit_kw if end else self.spec.forward_limit_kw


class HybridInverter(Converter, spec=HybridInverterSpec):
    """It takes no command: it passes whatever its panels and stores leave over."""
