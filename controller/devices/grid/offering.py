"""The grid on each reading: the prices and limits that it offers the tracker."""

import math

from controller.devices.grid.model import GridModel
from controller.devices.grid.peak_meter import PeakMeter
from controller.model.offers import Moment, Offer, Priority, Step, clamp
from controller.timeseries.calendar import HOUR_MS


class GridOffering(GridModel):
    def import_limit_kw(self, moment: Moment) -> float:
        """Under a demand charge, a plan imports no more than the month's peak or than it meant to."""
        return min([self.limits_kw(moment)[0], *(self._free_kw(meter, moment) for meter in self.peak_meters)])

    def _free_kw(self, meter: PeakMeter, moment: Moment) -> float:
        if not (moment.planned and meter.counts_at(moment.time_ms)):
            return math.inf
        # Where an interval has several plans, the later ones must make up for what the earlier ones took.
        is_shared = meter.charge.interval_ms > self.site.control.period_ms
        free_kw = meter.left_kw(moment.time_ms) if is_shared else meter.free_kw
        return max(free_kw, -moment.planned["power_kw"])

    def offer(self, moment: Moment) -> Offer:
        spec, terms = self.spec, self.terms_now(moment)
        if not terms.in_service:
            return Offer(0.0)
        import_kw, highest_kw = terms.max_import_kw, terms.max_export_kw
        # Where only the fuse limits import, its room is shared by current, and not here by price.
        lowest_kw = -math.inf if spec.fuse and import_kw >= spec.fuse.phases * spec.fuse.phase_kw else -import_kw
        export_breach, import_breach = Step(math.inf, Priority.BREACH), Step(-math.inf, Priority.BREACH)
        buy = terms.import_per_kwh + self._import_tie_break * moment.tie_per_kwh
        sell = terms.sell_per_kwh - moment.tie_per_kwh
        power_kw = clamp(moment.planned["power_kw"], lowest_kw, highest_kw) if moment.planned else 0.0
        imports, price = [], buy
        # Import gets dearer at each peak that it passes.
        peaks = [(self._free_kw(meter, moment), meter.charge) for meter in self.peak_meters] if moment.planned else []
        for free_kw, charge in sorted(peaks, key=lambda peak: peak[0]):
            imports.append(Step(max(min(-free_kw, power_kw), lowest_kw), Priority.PRICED, price))
            price += charge.price_per_kw / charge.peaks * HOUR_MS / charge.interval_ms
        imports.append(Step(lowest_kw, Priority.PRICED, price))
        more = Step(0.0, Priority.PRICED, -buy), Step(highest_kw, Priority.PRICED, -sell), export_breach
        return Offer(power_kw, more, (Step(0.0, Priority.PRICED, sell), *imports, import_breach))
