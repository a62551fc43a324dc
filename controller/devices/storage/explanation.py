"""Why a battery charges, discharges or rests, in an owner's words."""

import math
from collections.abc import Iterator

from controller.devices.storage.cycle_budget import CYCLE_PRICE
from controller.devices.storage.model import StorageModel
from controller.devices.wording import kilowatts, price_in_words
from controller.model.grid_terms import GridTerms
from controller.model.offers import Moment

# A store within this share of its capacity from a level is said to be at that level.
_AT_LEVEL_SHARE = 0.01


class StorageExplanation(StorageModel):
    def explain(self, moment: Moment, power_kw: float, grid: GridTerms | None) -> Iterator[str]:
        spec, values = self.spec, moment.values
        level_kwh, margin_kwh = self.state["level_kwh"], _AT_LEVEL_SHARE * spec.capacity_kwh
        if level_kwh > spec.ceiling_kwh - margin_kwh:
            yield "It is full."
        elif level_kwh < spec.min_level_kwh + margin_kwh:
            yield "It is at its lowest level."
        elif level_kwh < max(values["reserve_kwh"], values.get("kept_kwh", 0.0)) + margin_kwh:
            yield "What it holds is its reserve."
        for key, way in (("max_charge_kw", "charging"), ("max_discharge_kw", "discharging")):
            if values.get(key, math.inf) < getattr(spec, key):
                yield f"Its management system limits {way} to {kilowatts(values[key])}."
        yield from self._cycles_in_words(moment)
        if "forced_kw" in values:
            return
        if moment.planned is None:
            yield "That stores any surplus and covers any deficit."
        elif grid is None:
            yield "With no grid, it evens out supply and demand."
        elif "worth_per_kwh" in moment.planned:
            prices = moment.planned["worth_per_kwh"], grid.buy_per_kwh, grid.sell_per_kwh
            worth, buy, sell = (price_in_words(self.site, price) for price in prices)
            yield f"Stored energy is worth {worth} later, while import now costs {buy} and export earns {sell}."

    def _cycles_in_words(self, moment: Moment) -> Iterator[str]:
        if not (self.cycles and self.spec.max_cycles):
            return
        count, per = self.spec.max_cycles.count, self.spec.max_cycles.per
        left = round(count * self.cycles.left_kwh(self.state, moment.time_ms) / self.cycles.budget_kwh, 2)
        if not left:
            yield f"It has used up this {per}'s cycles, and will not discharge before the next {per}."
            return
        yield f"It has {left:g} of {count:g} cycles left for this {per}."
        if round(price := (moment.planned or {}).get(CYCLE_PRICE, 0.0), 3) > 0:
            yield f"To keep cycles for better times, it discharges only to gain {price_in_words(self.site, price)}."
