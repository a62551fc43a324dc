"""Why a room or a tank is heated or cooled, in an owner's words."""

from collections.abc import Iterator

from controller.devices.thermal.model import ThermalLoadModel
from controller.devices.wording import moment_in_words
from controller.model.grid_terms import GridTerms
from controller.model.offers import Moment


class ThermalLoadExplanation(ThermalLoadModel):
    def explain(self, moment: Moment, power_kw: float, grid: GridTerms | None) -> Iterator[str]:
        spec, state = self.spec, self.state
        key, side = ("min_temperature_c", "above") if spec.mode == "heat" else ("max_temperature_c", "below")
        yield f"It is at {state['temperature_c']:.1f} °C and must stay {side} {moment.values[key]:.1f} °C."
        if spec.hygiene and (due_ms := state["disinfected_ms"] + spec.hygiene.every_ms) > 0:
            due = moment_in_words(self.site, due_ms)
            yield f"For hygiene it must reach {spec.hygiene.temperature_c:g} °C by {due}."
