"""A heated or cooled space or tank: C dT/dt = G (ambient - T) ± COP x power - draw, integrated exactly."""

import math
from collections.abc import Mapping

import numpy as np

from controller.devices.calibration.calibrated import Calibrated
from controller.devices.switching import Switch
from controller.devices.thermal.cop import CopCurve
from controller.devices.thermal.hygiene import Disinfection
from controller.devices.thermal.spec import ThermalLoadSpec
from controller.model.offers import Moment
from controller.model.outlook import Outlook
from controller.timeseries.calendar import Floats

# A circulation pump and the electronics take less than this share of the rating.
IDLE_SHARE = 0.1


class ThermalLoadModel(Calibrated[ThermalLoadSpec]):
    needs = ("temperature_c", "ambient_c")
    slow_readings = ("ambient_c",)

    @property
    def _switch(self) -> Switch:
        return Switch(self, self.spec)

    @property
    def _disinfection(self) -> Disinfection | None:
        return Disinfection(self.spec, self.spec.hygiene) if self.spec.hygiene else None

    def opening_state(self) -> dict[str, float]:
        state = {"temperature_c": self.spec.initial_c or 0.0, **Switch.opening_state(on=False)}
        return state | Disinfection.opening_state() if self.spec.hygiene else state

    def observe(self, moment: Moment, elapsed_ms: int) -> bool:
        super().observe(moment, elapsed_ms)
        self.state["temperature_c"] = moment.values.get("temperature_c", self.state["temperature_c"])
        if elapsed_ms and "power_kw" in moment.values:
            self._switch.observe(
                moment.values["power_kw"] > self.spec.lowest_running_kw / 2, moment.time_ms - elapsed_ms
            )
        if (disinfection := self._disinfection) and "temperature_c" in moment.values:
            disinfection.observe(self.state, moment.time_ms, moment.hold_ms, self.cop_now(moment))
        return False

    @property
    def _curve_field(self) -> str:
        return "outside_c" if self.spec.outside_c else "ambient_c"

    def cop_now(self, moment: Moment) -> float:
        """Without a reading of the temperature outside, it is as the plan has it from the forecast."""
        cop, values = self.spec.cop, moment.values
        if isinstance(cop, CopCurve) and self._curve_field in values:
            return float(cop.at(values[self._curve_field]))
        return values.get("cop") or (moment.planned or {}).get("cop") or sum(self.spec.cop_range) / 2

    def _cops(self, outlook: Outlook) -> Floats:
        cop = self.spec.cop
        if isinstance(cop, CopCurve):
            return cop.at(self.series(outlook, self._curve_field))
        return (
            np.full_like(self.series(outlook, "ambient_c"), cop)
            if isinstance(cop, float)
            else self.series(outlook, "cop")
        )

    def _response(self, hours: float) -> tuple[float, float]:
        """Over `hours`: the share of its lead on ambient that it keeps, and the kelvin that a kW of heat adds."""
        spec = self.spec
        lost = -math.expm1(-spec.conductance_kw_per_k * hours / spec.heat_capacity_kwh_per_k)
        return 1 - lost, lost / spec.conductance_kw_per_k

    def _pull_k(self, outlook: Outlook) -> Floats:
        """What its surroundings and the draw add to the temperature that it keeps."""
        kept, k_per_kw = self._response(outlook.period_h)
        draw_kw = self.series(outlook, "draw_kw") if self.spec.draw_kw else 0.0
        return (1 - kept) * self.series(outlook, "ambient_c") - k_per_kw * draw_kw

    def _after(self, moment: Moment, hours: float, draw_kw: float) -> tuple[float, float]:
        """The temperature that it drifts to in `hours`, and the kelvin that each kW of power adds to that."""
        kept, k_per_kw = self._response(hours)
        drifted_c = kept * self.state["temperature_c"] + (1 - kept) * moment.values["ambient_c"] - k_per_kw * draw_kw
        return drifted_c, self.spec.heat_sign * self.cop_now(moment) * k_per_kw

    def readings_after(self, moment: Moment, power_kw: float, hours: float) -> Mapping[str, float]:
        drifted_c, k_per_kw = self._after(moment, hours, moment.values.get("draw_kw", 0.0))
        return {"temperature_c": drifted_c + k_per_kw * power_kw}

    def limits_c(self, moment: Moment) -> tuple[float, float]:
        """The lowest and highest temperature that it may have now."""
        lowest_c = moment.values.get("min_temperature_c", -math.inf)
        if self.state.get("disinfecting"):
            lowest_c = max(lowest_c, self.spec.hygiene_aim_c)
        return lowest_c, moment.values.get("max_temperature_c", math.inf)
