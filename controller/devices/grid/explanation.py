"""The grid's present prices and limits, in an owner's words."""

from collections.abc import Iterator

from controller.devices.grid.model import LIMITS, SELL_GATE, GridModel
from controller.devices.grid.spec import GridSpec
from controller.devices.grid.tariff_spec import DemandCharge
from controller.devices.wording import SHOWN_KW, kilowatts, price_in_words
from controller.model.grid_terms import GridTerms
from controller.model.offers import Moment
from controller.site.fuse import CURRENTS
from controller.site.series_forms import MONTHS, WEEKDAYS
from controller.timeseries.calendar import MINUTE_MS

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
        yield from self._explain_peaks()

    def _explain_peaks(self) -> Iterator[str]:
        for meter in self.peak_meters:
            charge, peak_kw, floor_kw = meter.charge, self.state[meter.keys.peak], meter.floor_kw(self.state)
            if meter.calendar.is_in_season(charge, int(self.state[meter.keys.month])):
                is_raised = floor_kw > max(peak_kw, charge.min_power_kw)
                raised = f", but an earlier peak means that {kilowatts(floor_kw)} is billed" if is_raised else ""
                yield f"The {charge.per}'s peak so far{which_peak(self.spec, charge)} is {kilowatts(peak_kw)}{raised}."


def which_peak(grid: GridSpec, charge: DemandCharge) -> str:
    """What tells one of several charges from the others, to follow the word "peak": ` (Mon-Fri, 16:00 to 21:00)`."""
    if len(grid.demand_charges) == 1:
        return ""
    parts = [_ranges(charge.months, MONTHS), _ranges(charge.days, WEEKDAYS)]
    if window := charge.window:
        ends = (divmod(time_ms // MINUTE_MS, 60) for time_ms in (window.from_ms, window.to_ms))
        parts.append(" to ".join(f"{hour:02}:{minute:02}" for hour, minute in ends))
    return f" ({', '.join(filter(None, parts))})" if any(parts) else ""


def _ranges(members: frozenset[int], names: tuple[str, ...]) -> str:
    """Like `Nov-Feb`. It is empty if all are members."""
    ranges = []
    for first in sorted(member for member in members if (member - 1) % len(names) not in members):
        last = first
        while (last + 1) % len(names) in members:
            last = (last + 1) % len(names)
        ranges.append(names[first] if first == last else f"{names[first]}-{names[last]}")
    return ", ".join(ranges).title()
