"""The last two days in quarter hours: what was measured, and why it was decided so."""

import json
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from controller.cycle.decision import Decision
from controller.cycle.explanation import MODES, doing, grid_terms, override_in_words, why
from controller.site.site import Site
from controller.timeseries.calendar import QUARTER_MS

# From the start of yesterday, even at the end of a day of 25 hours.
QUARTERS_KEPT = 200
_FORMAT = 1
_FIGURES = ("power_kw", "level_pct", "temperature_c")
# Readings may come a hundred times a second, and a mean over a quarter of an hour needs few of them.
_SHORTEST_STEP_MS = 1000


@dataclass(frozen=True)
class Quarter:
    """Its content stays as JSON, which takes a tenth of the memory."""

    start_ms: int
    text: str

    def content(self) -> dict[str, Any]:
        """`devices` and `site` have the means, and `grounds` the decision that stood in its middle."""
        return json.loads(self.text)


class RecentHistory:
    def __init__(self, stored: Iterable[str] = ()) -> None:
        """`stored` is what `record` gave earlier. Any that cannot be read is left out."""
        self.quarters = tuple(sorted(_readable(stored), key=lambda quarter: quarter.start_ms))
        self._last: tuple[Site, Decision] | None = None
        self._start_ms = 0
        # By device, or "" for the site, and by figure: the integral over time, and that time.
        self._sums: dict[tuple[str, str], list[float]] = defaultdict(lambda: [0.0, 0.0])
        self._middle: tuple[Site, Decision] | None = None

    def record(self, site: Site, decision: Decision) -> dict[str, str]:
        """Returns the quarters that have just ended, each under a key that a later one will use again."""
        last, now_ms = self._last, decision.situation.time_ms
        from_ms = last[1].situation.time_ms if last else now_ms
        if last and 0 <= now_ms - from_ms < _SHORTEST_STEP_MS and now_ms // QUARTER_MS == from_ms // QUARTER_MS:
            return {}
        self._last = site, decision
        ended: dict[str, str] = {}
        if last:
            hold_ms = next(iter(last[1].situation.moments.values())).hold_ms
            until_ms = min(now_ms, from_ms + hold_ms + site.control.max_reading_age_ms)
            while from_ms < until_ms:
                ended |= self._turn_to(from_ms)
                end_ms = min(until_ms, self._start_ms + QUARTER_MS)
                self._add(*last, from_ms, end_ms)
                from_ms = end_ms
        return ended | self._turn_to(now_ms)

    def _add(self, site: Site, decision: Decision, from_ms: int, until_ms: int) -> None:
        if self._middle is None or from_ms <= self._start_ms + QUARTER_MS // 2:
            self._middle = site, decision
        for key, value in _figures(site, decision).items():
            sums = self._sums[key]
            sums[0] += value * (until_ms - from_ms)
            sums[1] += until_ms - from_ms

    def _turn_to(self, time_ms: int) -> dict[str, str]:
        start_ms, middle = self._start_ms, self._middle
        if start_ms == time_ms - time_ms % QUARTER_MS:
            return {}
        self._start_ms, self._middle = time_ms - time_ms % QUARTER_MS, None
        if middle is None:
            return {}
        means: dict[str, dict[str, float]] = defaultdict(dict)
        for (name, figure), (integral, duration_ms) in self._sums.items():
            means[name][figure] = round(integral / duration_ms, 4) + 0.0
        self._sums.clear()
        content = {"start_ms": start_ms, "site": means.pop("", {}), "devices": means, "grounds": grounds(*middle)}
        text = json.dumps({"format": _FORMAT, **content}, separators=(",", ":"))
        earlier = (one for one in self.quarters if 0 < start_ms - one.start_ms < QUARTERS_KEPT * QUARTER_MS)
        self.quarters = (*earlier, Quarter(start_ms, text))
        return {str(start_ms // QUARTER_MS % QUARTERS_KEPT): text}


def _readable(stored: Iterable[str]) -> Iterator[Quarter]:
    for text in stored:
        try:
            content = json.loads(text)
            if content["format"] == _FORMAT and content.keys() >= {"site", "devices", "grounds"}:
                yield Quarter(int(content["start_ms"]), text)
        except (ValueError, KeyError, TypeError):
            continue


def _figures(site: Site, decision: Decision) -> Mapping[tuple[str, str], float]:
    """A device without a meter is taken to have done as expected."""
    figures: dict[tuple[str, str], float] = defaultdict(float)
    for name, moment in decision.situation.moments.items():
        if name in decision.powers_kw:
            figures[name, "power_kw"] = decision.powers_kw[name]
        figures.update({(name, key): moment.values[key] for key in _FIGURES if key in moment.values})
        for measure in site.devices[name].measures.values():
            if measure.load_sign and measure.reading in moment.values:
                figures["", "load_kw" if measure.load_sign > 0 else "renewable_kw"] += moment.values[measure.reading]
    for name, terms in grid_terms(site, decision.situation).items():
        prices = {"buy_per_kwh": terms.buy_per_kwh, "sell_per_kwh": terms.sell_per_kwh}
        figures.update({(name, key): price for key, price in prices.items() if not math.isnan(price)})
    return figures


def grounds(site: Site, decision: Decision) -> dict[str, Any]:
    situation = decision.situation
    return {
        "time_ms": situation.time_ms,
        "mode": situation.mode,
        "headline": MODES[situation.mode],
        "faults": [fault.message for fault in situation.faults],
        "overrides": [f"{o.device or 'the site'}: {override_in_words(site, o)}" for o in situation.overrides],
        "devices": {
            name: {
                "doing": doing(spec, decision.powers_kw[name]) if name in decision.powers_kw else "released",
                "why": words,
            }
            for name, spec in site.devices.items()
            if (words := why(site, decision, name, brief=True))
        },
    }
