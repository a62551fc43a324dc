"""Whether the meters add up to zero, and whose sign or unit is wrong if they do not.

Meters report at different times, so one instant's readings need not add up. Instead each meter's lowest and highest
reading are kept over a span that is longer than any of them lags. A span is wrong only if no choice of values
within those ranges adds up.
"""

from collections import deque
from collections.abc import Mapping

from controller.cycle.snapshot import Fault, FaultKind, Snapshot
from controller.site.site import Site
from controller.timeseries.calendar import MINUTE_MS

# Longer than a meter that reports every 30 s and 8 s late. Slower ones stretch it to this many of their ages.
_SPAN_MS = MINUTE_MS
_SPAN_AGES = 2
# Two slow meters may catch a pulsing load on and off for a whole span, but hardly in this many of those kept.
_SPANS_KEPT = 10
_WRONG_SPANS = 5
# Offsets, standby draw and losses leave this much unexplained in a sound site: the larger of the two.
_SLACK_KW = 0.2
_SLACK_SHARE = 0.25
# A correction explains the gap if it closes this share of the spans.
_EXPLAINED_SHARE = 0.9
# By the factor that corrects it: what is wrong with a reading that the site file maps, and with one that it does not.
_CAUSES = {
    -1.0: (
        "the sign of {}'s power looks reversed. Change its `positive`",
        "the sign of {}/power_kw looks reversed. Power into a device is positive, "
        "so import and production are negative",
    ),
    1e-3: ("{}'s power looks like watts read as kilowatts. Change its `unit`", "{}/power_kw looks like watts. Send kW"),
    1e3: (
        "{}'s power looks like kilowatts read as watts. Change its `unit`",
        "{}/power_kw looks like megawatts. Send kW",
    ),
}

# By device, the lowest and highest power that left the zone through it.
_Span = dict[str, tuple[float, float]]


class PowerBalance:
    def __init__(self, site: Site) -> None:
        self._nets = [_Zone(site, f"on net {net}", site.signs_on(net)) for net in site.nets]
        # Links seldom have meters, and without them only the site as a whole can be judged.
        ends = {name: 1.0 for name, spec in site.devices.items() if len(spec.nets) == 1}
        self._whole = [_Zone(site, "of the site", ends)] if len(site.nets) > 1 else []

    def observe(self, snapshot: Snapshot) -> None:
        for zone in (*self._nets, *self._whole):
            zone.observe(snapshot)

    def conclude(self) -> None:
        """Judge by what there is, for a look that ends before a span does."""
        for zone in (*self._nets, *self._whole):
            zone.conclude()

    @property
    def faults(self) -> list[Fault]:
        """The words stay the same while the cause does."""
        return [zone.fault for zone in self._nets if zone.fault] or [zone.fault for zone in self._whole if zone.fault]


class _Zone:
    """Some devices whose powers should add up to zero."""

    def __init__(self, site: Site, place: str, signs: Mapping[str, float]) -> None:
        self.fault: Fault | None = None
        self._site, self._place = site, place
        specs = {name: site.devices[name] for name in signs}
        included = {other for spec in specs.values() for other in spec.included_devices}
        # Where several signs would explain the gap, the grid's is the likeliest: conventions differ most there.
        names = sorted(signs.keys() - included, key=lambda name: (specs[name].type_name != "grid", name))
        self._signs = {name: signs[name] for name in names}
        self._may_supply = {name for name, spec in specs.items() if spec.can_supply or len(spec.nets) > 1}
        self._unmetered: list[str] = []
        self._spans: deque[_Span] = deque(maxlen=_SPANS_KEPT)
        self._span: _Span = {}
        self._began_ms, self._oldest_ms = 0, 0.0

    def observe(self, snapshot: Snapshot) -> None:
        powers_kw = {
            name: sign * snapshot.readings[name]["power_kw"]
            for name, sign in self._signs.items()
            if name not in snapshot.derived and "power_kw" in snapshot.readings.get(name, {})
        }
        unmetered = [name for name in self._signs if name not in powers_kw]
        if unmetered != self._unmetered:
            self._unmetered, self._span, self.fault = unmetered, {}, None
            self._spans.clear()
        # An unmetered device that only takes power still shows that the others must not take more than they give.
        if not powers_kw or self._may_supply.intersection(unmetered):
            return
        if not self._span or snapshot.time_ms < self._began_ms:
            self._begin(snapshot.time_ms, powers_kw)
        for name, power_kw in powers_kw.items():
            lowest_kw, highest_kw = self._span[name]
            self._span[name] = min(lowest_kw, power_kw), max(highest_kw, power_kw)
            self._oldest_ms = max(self._oldest_ms, snapshot.ages_ms.get(name, 0.0))
        if snapshot.time_ms - self._began_ms >= max(_SPAN_MS, _SPAN_AGES * self._oldest_ms):
            self._spans.append(self._span)
            self._begin(snapshot.time_ms, powers_kw)
            self.fault = self._judged(_WRONG_SPANS)

    def _begin(self, time_ms: int, powers_kw: Mapping[str, float]) -> None:
        self._span = {name: (power_kw, power_kw) for name, power_kw in powers_kw.items()}
        self._began_ms, self._oldest_ms = time_ms, 0.0

    def conclude(self) -> None:
        if self._span and not self._spans:
            self._spans.append(self._span)
        self.fault = self._judged(max(len(self._spans) // 2, 1))

    def _judged(self, enough: int) -> Fault | None:
        if self.fault is None and self._spans and self._closes(self._spans[-1]):
            return None
        closes = [self._closes(span) for span in self._spans]
        wrong = closes.count(False)
        if not wrong or closes[-1]:
            # Any sign fits a meter that reads zero, so a span that adds up neither ends a fault nor changes its words.
            return self.fault if wrong >= enough else None
        suspects = self._suspects(list(self._spans)[closes.index(False) :])
        # What has been wrong from the first, in just the way of a sign or a unit, needs no more patience.
        if wrong < enough and not (suspects and wrong == len(closes)):
            return None
        if self._unmetered:
            symptom = f"{self._unmetered[0]} comes out negative"
        else:
            symptom = f"the powers {self._place} do not add up"
        causes = "; or ".join(suspects.values())
        unexplained = "a meter is wrong, or a device is missing from the site file or counted twice"
        return Fault(FaultKind.UNBALANCED, f"{symptom}: {causes or unexplained}", next(iter(suspects), ""))

    def _suspects(self, spans: list[_Span]) -> dict[str, str]:
        """Each device whose correction would close the gap, and the remedy. The likeliest kind of mistake wins."""
        for factor, (if_mapped, if_not) in _CAUSES.items():
            names = [name for name in spans[0] if self._explains(spans, name, factor)]
            if names:
                return {name: (if_mapped if self._is_mapped(name) else if_not).format(name) for name in names}
        return {}

    def _is_mapped(self, name: str) -> bool:
        return name in self._site.connections and self._site.connections[name].maps("power_kw")

    def _explains(self, spans: list[_Span], name: str, factor: float) -> bool:
        closed = 0
        for span in spans:
            ends_kw = [factor * power_kw for power_kw in span[name]]
            closed += self._closes(span | {name: (min(ends_kw), max(ends_kw))})
        return closed >= _EXPLAINED_SHARE * len(spans)

    def _closes(self, span: _Span) -> bool:
        lows_kw, highs_kw = zip(*span.values(), strict=True)
        slack_kw = max(_SLACK_KW, _SLACK_SHARE * max(map(abs, (*lows_kw, *highs_kw))))
        return bool(sum(lows_kw) <= slack_kw and (self._unmetered or sum(highs_kw) >= -slack_kw))
