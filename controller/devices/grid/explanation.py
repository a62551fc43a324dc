"""The grid's present prices and limits, in an owner's words."""

from collections.abc import Iterator

from controller.devices.grid.model import LIMITS, SELL_GATE, GridModel
from controller.devices.wording import SHOWN_KW, kilowatts, price_in_words
from controller.model.grid_terms import GridTerms
from controller.model.offers import Moment
from controller.site.fuse import CURRENTS

# Control boxes say "no limit" with a large number, and no site with one comes near this.
_NO_LIMIT_KW = 1e5


class GridExplanation(GridModel):
    def explain(self, moment: Moment, power_kw: float, grid: GridTerms | None) -> Iterator[str]:
        spec, values, terms = self.spec, moment.values, self.terms_now(moment)
        if not terms.in_service:
            yield "It is lost."
            return
        buy, sell = (price_in_words(self.site, price) for price in (terms.buy_per_kwh, terms.sell_per_kwh))
        yield f"Import costs {buy} and export earns {sell}."
        if values.get(SELL_GATE, 0.0) < 0:
            yield "The market's price is below zero, so export is not paid."
        for flow, key in zip(("Import", "Export"), LIMITS, strict=True):
            if getattr(terms, key) < min(getattr(spec, key), _NO_LIMIT_KW):
                yield f"{flow} is limited to {kilowatts(getattr(terms, key))} just now."
        if abs(power_kw) > max(SHOWN_KW, (terms.max_export_kw if power_kw > 0 else terms.max_import_kw) - SHOWN_KW):
            yield "It is at its limit."
        if spec.fuse and (currents := [f"{abs(values[key]):.0f}" for key in CURRENTS if key in values]):
            yield f"Its phases carry {', '.join(currents)} A, and the fuse allows {spec.fuse.current_a:g} A."
        for tier in spec.tiers:
            counted = f"{self.state[f'{spec.count_name(tier)}_kwh']:,.1f} of its {tier.threshold_kwh:,g} kWh"
            yield f"A tier of {tier.flow} has counted {counted} {'today' if tier.per == 'day' else 'this month'}."
        if spec.demand_charge:
            yield f"The month's peak so far is {kilowatts(self.state['peak_kw'])}."
