"""Sun or wind behind an inverter that can cap its output."""

import math
from functools import cached_property
from typing import cast

from controller.devices.grid.spec import grids_of
from controller.devices.renewable.spec import RenewableSpec
from plant_sim.plant.devices.base import Equipment, Give, Rank, Stance, within
from plant_sim.plant.interval import Interval


class Renewable(Equipment[RenewableSpec], spec=RenewableSpec):
    # Below 1 while a hybrid inverter's mode makes it turn its panels down.
    share_taken = 1.0

    def available_kw(self, step: Interval) -> float:
        return _output_kw(self.spec, step)

    def stance(self, step: Interval, command_kw: float | None) -> Stance:
        output_kw = self.share_taken * self.available_kw(step)
        if not self.spec.curtailable:
            return Stance(-output_kw, self._clipping(step, output_kw))
        capped_kw = -output_kw if command_kw is None else within(command_kw, -output_kw, 0.0)
        at_need = Give(Rank.OVERRIDE, -output_kw, 0.0, order=0.5)
        # A command is a ceiling, and beneath it the inverter's own export limiter goes on working.
        limits_itself = self.site.simulation.export_limiter if self._has_export_limit else command_kw is None
        return Stance(capped_kw, (Give(Rank.OWN_SUPPLY, capped_kw, 0.0), at_need) if limits_itself else (at_need,))

    @cached_property
    def _has_export_limit(self) -> bool:
        return any(grid.max_export_kw < math.inf for grid in grids_of(self.site).values())

    def _clipping(self, step: Interval, output_kw: float) -> tuple[Give, ...]:
        """A hybrid inverter clips the sun that it cannot pass, and holds a store's discharge back before the rest."""
        if not output_kw or (hybrid := self.site.hybrid_of(self.name)) is None:
            return ()
        panels = (cast(RenewableSpec, self.site.devices[name]) for name in hybrid.panels)
        all_kw = self.share_taken * sum(_output_kw(spec, step) for spec in panels if not spec.curtailable)
        passed_kw = output_kw * min(hybrid.spec.forward_limit_kw / all_kw, 1.0)
        return (Give(Rank.OWN_SUPPLY, -output_kw, -passed_kw),)


def _output_kw(spec: RenewableSpec, step: Interval) -> float:
    return within(step.mean(spec.available_kw), 0.0, spec.max_power_kw)
