"""A car draws (VI + RI²) / efficiency and stores VI, or a share of that which is learnt."""

import math
from dataclasses import dataclass

from controller.devices.ev.spec import EvSpec


@dataclass(frozen=True)
class Charging:
    spec: EvSpec
    # What it really stores, as a share of what the site file says.
    kept_share: float = 1.0

    def stored_kw(self, power_kw: float) -> float:
        inner_kw = power_kw * self.spec.charge_efficiency
        return self.kept_share * 2 * inner_kw / (1 + math.sqrt(1 + 4 * self.spec.loss_per_kw * inner_kw))

    def drawn_kw(self, stored_kw: float) -> float:
        stated_kw = stored_kw / self.kept_share
        return (stated_kw + self.spec.loss_per_kw * stated_kw**2) / self.spec.charge_efficiency

    def last_share(self, power_kw: float) -> float:
        """What it stores of the last kW of that power."""
        stated_kw = self.stored_kw(power_kw) / self.kept_share
        return self.kept_share * self.spec.charge_efficiency / (1 + 2 * self.spec.loss_per_kw * stated_kw)
