"""A load that needs an amount of energy, at any time within a daily window."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING

from controller.devices.base import Device
from controller.devices.flexible.progress import Progress
from controller.devices.flexible.spec import DeferrableLoadSpec
from controller.devices.jobs import (
    EnergyJob,
    Timetable,
    job_offer,
    planned_while_open_kw,
)
from controller.devices.wording import job_in_words
from controller.model.grid_terms import GridTerms
from controller.model.offers import Moment, Offer, Priority
from controller.model.outlook import Outlook
from controller.model.plan import Shortfall
from controller.model.relaxations import Expression
from controller.site.behaviours import PumpState
from controller.timeseries.calendar import HOUR_MS

if TYPE_CHECKING:
    from controller.model.frame import Frame


# An urgency below this share of full power is a meter's rounding, and no reason to switch on.
_NEGLIGIBLE_SHARE = 1e-4
# A real load may stop by itself once it has had this share of its stated energy.
_NEARLY_DONE_SHARE = 0.7


class DeferrableLoad(Device[DeferrableLoadSpec], spec=DeferrableLoadSpec):
    needs = ("power_kw",)

    @property
    def _job(self) -> EnergyJob:
        return EnergyJob(self.name, self.spec.max_power_kw, 0.0, self.spec.energy_kwh, self.spec.energy_kwh)

    def opening_state(self) -> dict[str, float]:
        return {"closes_ms": 0.0, "delivered_kwh": 0.0, "skips_ms": 0.0}

    @cached_property
    def _progress(self) -> Progress:
        whole_kwh = (1 - _NEGLIGIBLE_SHARE) * self.spec.energy_kwh
        return Progress(self.state, "delivered_kwh", whole_kwh, self.spec.window)

    def save(self) -> dict[str, float]:
        return self.state | self._progress.save()

    def restore(self, saved: Mapping[str, float]) -> None:
        super().restore(saved)
        self._progress.restore(saved)

    def observe(self, moment: Moment, elapsed_ms: int) -> bool:
        self.state["delivered_kwh"] += max(moment.values.get("power_kw", 0.0), 0.0) * elapsed_ms / HOUR_MS
        self._progress.follow(moment.time_ms)
        return False

    def _timetable(self, outlook: Outlook) -> Timetable:
        return Timetable.of(self._progress.spans_in(outlook, self.name), outlook.edges_ms)

    def build(self, frame: Frame) -> Expression:
        spec = self.spec
        power = frame.variable(0.0, spec.max_power_kw)
        delivered = self._job.build(frame, self._timetable, lambda o: self.start(o, "delivered_kwh"), power)
        if spec.on_off:
            frame.require(power == frame.choose(self.name, lambda: self._whole_periods(frame, delivered)))
        return power

    def _whole_periods(self, frame: Frame, delivered: Expression) -> Expression:
        """Full power or none, except in the period in which the job finishes and the load stops itself."""
        spec = self.spec
        on, finished, unused = frame.binary(), frame.binary(), frame.variable()
        power = spec.max_power_kw * frame.times(frame.given(lambda o: self._timetable(o).open_share), on) - unused
        frame.require(unused <= spec.max_power_kw * finished, delivered >= spec.energy_kwh * finished)
        return power

    def explain(self, moment: Moment, power_kw: float, grid: GridTerms | None) -> Iterator[str]:
        yield job_in_words(self.site, self.spec.energy_kwh - self.state["delivered_kwh"], self.state["closes_ms"])

    def offer(self, moment: Moment) -> Offer:
        if not self.state["closes_ms"]:
            return Offer(0.0)
        urgent_kw, finishing_kw, filling_kw = self._job.rates_kw(
            moment, self.state["delivered_kwh"], self.state["closes_ms"]
        )
        if not self.spec.on_off:
            return job_offer(moment, urgent_kw, finishing_kw, filling_kw)
        negligible_kw = _NEGLIGIBLE_SHARE * self.spec.max_power_kw
        if urgent_kw > negligible_kw:
            return Offer(finishing_kw, switched=Offer(0.0))
        if moment.planned is None or planned_while_open_kw(moment) > negligible_kw:
            return Offer(finishing_kw, switched=Offer(0.0), switch_tier=Priority.WISH)
        return Offer(0.0)

    def setpoint_kw(self, moment: Moment, power_kw: float) -> float:
        if not self.spec.on_off:
            return power_kw
        return self.spec.max_power_kw if power_kw > 0 else 0.0

    def _may_have_finished(self, more_kwh: float = 0.0) -> bool:
        delivered_kwh = self.state["delivered_kwh"] + more_kwh
        return not self.state["closes_ms"] or delivered_kwh > _NEARLY_DONE_SHARE * self.spec.energy_kwh

    def plausible_kw(self, moment: Moment, command_kw: float, state: PumpState | None) -> tuple[float, float]:
        return 0.0 if self._may_have_finished(command_kw * moment.hold_h) else command_kw, command_kw

    def unplanned_shortfall(self, moment: Moment, outlook: Outlook, is_left_out: bool) -> Shortfall | None:
        if not is_left_out or self._may_have_finished():
            return None
        coming_kwh = moment.values["power_kw"] * (self.state["closes_ms"] - moment.time_ms) / HOUR_MS
        missing_kwh = self.spec.energy_kwh - self.state["delivered_kwh"] - coming_kwh
        return Shortfall(self.name, "deadline", missing_kwh, "kWh") if missing_kwh > 0 else None
