"""The load on a grid's net, from meters that report at different times.

A grid reading from before the last command, less a battery reading from after it, is a load that never existed. So a
grid reading is paired with every power that the commanded devices may have had when it was measured. That gives a
range of loads, and the estimate moves only as far as it must to lie within it. It therefore takes all of a step at
once, never mistakes its own commands for load, and is stable for any delays within the bounds of `Delay`.
"""

import math
from collections.abc import Mapping

from controller.cycle.steering.meter import Meter, Noise
from controller.cycle.steering.oscillation import Oscillation
from controller.cycle.steering.response import Range, Response
from controller.model.offers import Moment, clamp
from controller.site.site import Site

# As shares of the largest commanded rating. Two meters agree within the first, and nothing larger is noise.
_AGREE_SHARE = 0.05
_SWING_SHARE = 0.1
# A correction within the meter's noise is taken in with this time constant.
_NOISE_MS = 10_000.0
# A load's own meter may show for this long what was true before the grid's meter showed a change.
_METER_DELAY_MS = 10_000


class LoadEstimate:
    def __init__(self, site: Site, grid: str, load: str, responses: Mapping[str, Response], scale_kw: float) -> None:
        """`load` takes the correction, and `responses` are those of the commanded devices on its net."""
        self.grid, self.load, self.responses = grid, load, responses
        net = site.devices[grid].net
        self._signs = {name: sign for name, sign in site.signs_on(net).items() if name != load}
        self._hybrids = site.unmetered_hybrids(net)
        self._stores = {name for name in responses if site.devices[name].type_name == "storage"}
        self._agree_kw, self._swing_kw = _AGREE_SHARE * scale_kw, _SWING_SHARE * scale_kw
        self.restart()

    def restart(self) -> None:
        self.grid_meter, self._load_meter, self._noise = Meter(), Meter(), Noise(self._agree_kw)
        self.oscillation = Oscillation(self._swing_kw)
        self.oscillates = False
        self._load_kw = math.nan
        self._free_kw: dict[str, float] = {}
        # When the grid's meter last moved the estimate, and when it was last heeded.
        self._led_ms = self._heeded_ms = -math.inf
        # Whether the grid's meter bears out the load's own. None until they have been compared.
        self._agrees: bool | None = None
        for response in self.responses.values():
            response.restart()

    def estimate(self, moments: Mapping[str, Moment], arrivals_ms: Mapping[str, float], derived: bool) -> float | None:
        """None while a reading is missing. `oscillates` then says whether this one has shown an oscillation."""
        powers_kw = {name: _power_kw(moments[name]) for name in self._signs}
        if math.isnan(sum(powers_kw.values())) or not {self.grid, self.load} <= arrivals_ms.keys():
            self.restart()
            return None
        now_ms, self.oscillates = moments[self.load].time_ms, False
        # A store that is not held at a power follows its own meter, and so measures the load as the grid does.
        following = [name for name in self._stores if self.responses[name].held_kw is None]
        news = [name for name, r in self.responses.items() if r.take(powers_kw[name], arrivals_ms.get(name, now_ms))]
        if grid_news := self.grid_meter.take(powers_kw[self.grid], arrivals_ms[self.grid]):
            self._noise.take(powers_kw[self.grid])
            for response in self.responses.values():
                response.grid_delay.note_reading(arrivals_ms[self.grid], powers_kw[self.grid])
        self._follow_free_devices(powers_kw, following, led=derived or self._led_ms > -math.inf)
        balance_kw, range_kw = self._balance_kw(powers_kw, following)
        if math.isnan(self._load_kw):
            self._load_kw = balance_kw if derived else moments[self.load].values["power_kw"]
        if (grid_news or not set(news).isdisjoint(following)) and (derived or self._agrees):
            self._correct(now_ms, range_kw, derived)
            held_kw = sum(powers_kw[name] for name, r in self.responses.items() if r.held_kw is not None)
            self.oscillates = self.oscillation.observe(self.grid_meter.arrival_ms, balance_kw + held_kw, self._load_kw)
        if not derived:
            self._heed_own_meter(moments[self.load].values["power_kw"], arrivals_ms[self.load], range_kw)
        return self._load_kw

    def _follow_free_devices(self, powers_kw: Mapping[str, float], following: list[str], led: bool) -> None:
        """The grid's meter measures the load and the sun as one. News of the sun alone only splits that anew."""
        free_kw = {
            name: sign * powers_kw[name]
            for name, sign in self._signs.items()
            if name != self.grid and name not in following
            if name not in self.responses or self.responses[name].held_kw is None
        }
        if led:
            self._load_kw -= sum(free_kw[name] - self._free_kw[name] for name in free_kw.keys() & self._free_kw.keys())
        self._free_kw = free_kw

    def _balance_kw(self, powers_kw: Mapping[str, float], following: list[str]) -> tuple[float, Range]:
        """The load by the latest readings, whatever their ages, and the range that allows for those."""
        lost_kw = sum(hybrid.loss_kw(sum(powers_kw[name] for name in hybrid.members)) for hybrid in self._hybrids)
        least_kw = most_kw = balance_kw = -sum(sign * powers_kw[name] for name, sign in self._signs.items()) - lost_kw
        times_ms = [self.grid_meter.arrival_ms, *(self.responses[name].meter.arrival_ms for name in following)]
        for name, response in self.responses.items():
            lowest_kw, highest_kw = response.range_kw(min(times_ms), max(times_ms))
            least_kw, most_kw = least_kw + powers_kw[name] - highest_kw, most_kw + powers_kw[name] - lowest_kw
        return balance_kw, (least_kw, most_kw)

    def _correct(self, now_ms: float, range_kw: Range, derived: bool) -> None:
        change_kw = clamp(self._load_kw, *range_kw) - self._load_kw
        elapsed_ms, self._heeded_ms = now_ms - self._heeded_ms, now_ms
        if not derived and abs(change_kw) <= self._agree_kw:
            return
        is_noise = abs(change_kw) <= self._noise.band_kw
        self._load_kw += -math.expm1(-elapsed_ms / _NOISE_MS) * change_kw if is_noise else change_kw
        self._led_ms = now_ms

    def _heed_own_meter(self, power_kw: float, arrival_ms: float, range_kw: Range) -> None:
        """A load's own meter has the last word. The grid's only brings the news sooner, and only while they agree."""
        moved = abs(power_kw - self._load_meter.power_kw) > self._agree_kw
        self._load_meter.take(power_kw, arrival_ms)
        if not moved and arrival_ms < self._led_ms + _METER_DELAY_MS:
            return
        agrees = abs(clamp(power_kw, *range_kw) - power_kw) <= self._agree_kw
        if self._agrees is None or (self._led_ms > -math.inf and not moved):
            self._agrees = agrees
        elif not self._agrees and range_kw[1] - range_kw[0] <= self._agree_kw:
            # A meter with the wrong sign agrees too, while it shows nothing.
            self._agrees = agrees and abs(self.grid_meter.power_kw) > 2 * self._agree_kw
        self._load_kw, self._led_ms = power_kw, -math.inf


def _power_kw(moment: Moment) -> float:
    """NaN where it is not known. Panels without a meter are taken to give all that they can."""
    return moment.values.get("power_kw", -moment.values.get("available_kw", math.nan))
