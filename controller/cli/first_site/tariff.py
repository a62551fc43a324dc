"""A first site's prices: fixed, by the clock, or from a day-ahead source."""

import re
from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from controller.cli.first_site.answers import quantity
from controller.cli.first_site.new_files import NewFiles
from controller.cli.past_prices import download_aloud, origin_of, past_keys
from controller.errors import InputError
from controller.feeds.decoding import FeedError
from controller.feeds.origin import FeedOrigin, Market
from controller.feeds.sources import currency_code, price_sources, usual_per_kwh
from controller.fields import WrongKeyError
from controller.timeseries import units


def dynamic_source(text: str) -> dict[str, str] | None:
    """The keys that `energy_charts:DE-LU` stands for."""
    if match := re.fullmatch(r"([A-Za-z][\w-]*)(?:[: ]+(.*))?", text.strip()):
        name = match[1].lower().replace("-", "_")
        if name in price_sources() or ":" in text:
            # Italy's zones, such as IT-North, are the only ones with small letters.
            zone = match[2] or ""
            return {"source": name, "zone": zone if re.match(r"IT-[A-Z]", zone) else zone.upper()}
    return None


def per_kwh(price: str, flag: str) -> float:
    bare = re.fullmatch(r"[-+0-9.,]+", price.strip())
    return quantity(f"{price} /kWh" if bare else price, units.PRICE, flag)


def fixed_price(text: str, flag: str) -> str | dict[str, Any]:
    if "=" not in text:
        return f"{per_kwh(text, flag):g} /kWh"
    entries = (entry.partition("=") for entry in re.split(r",(?=\s*[0-9]+:)", text))
    return {"daily": {time.strip(): f"{per_kwh(price, flag):g} /kWh" for time, _, price in entries}}


@dataclass
class Tariff:
    """`span_ms` is the time that a backtest will need prices for, if there is any.

    A `currency` that is not given becomes that of the first source, so that a second cannot bring another.
    """

    files: NewFiles
    zone: ZoneInfo
    server: str | None
    span_ms: tuple[int, int] | None
    currency: str
    # What one of the source's currency is worth in the site's, where they differ.
    exchange_rate: float | None = None

    def __post_init__(self) -> None:
        # By source and zone: the file of past prices, and their median.
        self._saved: dict[tuple[str, str], tuple[str, float]] = {}

    def price(self, text: str, flag: str, fees: str | None = None, tax: str | None = None) -> str | dict[str, Any]:
        if (source := dynamic_source(text)) is None:
            if fees or tax:
                raise InputError(f"--fees and --tax go with a dynamic price. Give {flag} with them included.")
            return fixed_price(text, flag)
        keys: dict[str, Any] = source | ({"server": self.server} if self.server else {})
        added = per_kwh(fees, "--fees") if fees else 0.0
        if tax and "%" not in tax:
            raise InputError("--tax: give it in percent, like 19%.")
        share = quantity(tax, units.SHARE, "--tax") if tax else 0.0
        origin = self._origin(keys | ({"scale": self.exchange_rate} if self.exchange_rate else {}), flag)
        assert origin.market is not None
        rate = self._rate(origin.market)
        usual, past = usual_per_kwh(origin.market.currency), {}
        if (place := (source["source"], source["zone"])) not in self._saved and self.span_ms:
            self._saved[place] = self._fetch(origin, self.span_ms, f"{flag}: no past prices came from {place[0]}")
        if place in self._saved:
            file, usual = self._saved[place]
            past = {"past": past_keys(place[0], file)}
        keys |= {"scale": f"{rate:g}"} if self.exchange_rate else {}
        keys |= ({"add": f"{added:g} /kWh"} if fees else {}) | ({"tax": f"{100 * share:g} %"} if tax else {})
        return keys | {"usual": f"{(usual * rate + added) * (1 + share):.3f} /kWh"} | past

    def _origin(self, keys: dict[str, Any], flag: str) -> FeedOrigin:
        try:
            return origin_of(keys, self.zone, self.currency)
        except WrongKeyError as error:
            problem = str(error).replace("`scale`", "--exchange-rate")
            raise InputError(f"{'--price-server' if error.key in ('url', 'server') else flag}: {problem}.") from None

    def _rate(self, market: Market) -> float:
        if self.exchange_rate is None:
            self.currency = self.currency or market.currency
            return 1.0
        if not self.currency:
            raise InputError("--exchange-rate goes with --currency. Add that, or leave it out.")
        return 1.0 if currency_code(self.currency) == market.currency else self.exchange_rate

    def _fetch(self, origin: FeedOrigin, span_ms: tuple[int, int], failure: str) -> tuple[str, float]:
        try:
            past = download_aloud(origin, *span_ms)
        except FeedError as error:
            raise InputError(f"{failure}: {error}. Try later, or another source.") from None
        return self.files.write("prices.csv", past.csv(self.zone)).name, float(np.nanmedian(past.prices.values))
