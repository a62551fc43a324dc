"""Why a car charges or waits, in an owner's words."""

from collections.abc import Iterator

from controller.devices.ev.model import SHORT_KWH, EvModel
from controller.devices.wording import job_in_words, kilowatts, moment_in_words
from controller.model.grid_terms import GridTerms
from controller.model.offers import Moment


class EvExplanation(EvModel):
    def explain(self, moment: Moment, power_kw: float, grid: GridTerms | None) -> Iterator[str]:
        state = self.state
        if not state["plugged"]:
            yield "It is not plugged in."
            return
        lacking_kwh, due_ms = state["target_kwh"] - state["level_kwh"], state["leaves_ms"]
        if 0 < due_ms <= moment.time_ms:
            yield f"It was due at {moment_in_words(self.site, due_ms)}, and still lacks {lacking_kwh:.1f} kWh."
        else:
            yield job_in_words(self.site, lacking_kwh, due_ms)
        if self._rank and lacking_kwh > SHORT_KWH:
            yield "When power is short, cars with a higher priority are served first."
        if not moment.values.get("level_pct"):
            yield "It gives no level, so its energy is counted."
        if state.get("is_idle"):
            yield "It takes nothing, though it may: it is full, asleep or on a timer of its own."
        elif takes_kw := state.get("takes_kw"):
            yield f"It takes only {kilowatts(takes_kw)}."
