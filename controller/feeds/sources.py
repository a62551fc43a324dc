"""Day-ahead prices by source and zone, from `config/price-sources.yaml`."""

import re
from collections.abc import Iterator
from functools import cache
from typing import Any

import yaml
from pydantic import Field

from controller.examples import CONFIG
from controller.feeds.origin import Layout, Market, PastTerms, Sender, named_shapes
from controller.feeds.url_templates import fill
from controller.fields import Settings, Share, WrongKeyError, listed
from controller.text import suggest
from controller.timeseries.calendar import parse_time_of_day

_SIGNS = {"€": "EUR", "EURO": "EUR", "£": "GBP"}


class Place(Settings):
    path: str
    shape: str | dict[str, Any]
    past: PastTerms = PastTerms()


class PriceSource(Place):
    title: str
    server: str
    earlier: Place | None = None
    zones: str
    markets: dict[str, str] = Field(default_factory=dict)
    example: str
    currencies: tuple[str, ...]
    published: str
    vat: Share = 0.0
    # Whether it is the exchange's price, to which fees are still to come.
    wholesale: bool = True
    hourly: bool = False

    def zone_for(self, market: str) -> str | None:
        """Its own name for a bidding zone, if it has that zone."""
        names = [market, *(zone for zone, meant in self.markets.items() if meant == market)]
        return next((zone for zone in names if re.fullmatch(self.zones, zone)), None)

    def senders(self, zone: str, currency: str, server: str | None, vat: float) -> Iterator[Sender]:
        """For today's prices and then for any earlier ones, brought to a tax of `vat`."""
        match = re.fullmatch(self.zones, zone)
        assert match is not None
        parts = {"zone": zone, "zone_lower": zone.lower(), "currency": currency, **match.groupdict()}
        for place in filter(None, (self, self.earlier)):
            shape = _filled(place.shape, parts)
            yield Sender(
                self.title,
                fill((server or self.server).rstrip("/") + place.path, parts),
                named_shapes()[shape] if isinstance(shape, str) else (Layout.model_validate(shape),),
                (1 + vat) / (1 + self.vat),
                only_past=place is not self,
                past=place.past,
                is_hourly=self.hourly,
            )


@cache
def _listed_file() -> Any:
    return yaml.safe_load((CONFIG / "price-sources.yaml").read_bytes())


@cache
def price_sources() -> dict[str, PriceSource]:
    return {name: PriceSource.model_validate(keys) for name, keys in _listed_file()["sources"].items()}


def usual_per_kwh(currency: str) -> float:
    return float(_listed_file()["usual"][currency])


def currency_code(label: str) -> str:
    return _SIGNS.get(label.upper(), label.upper())


def find_market(keys: dict[str, Any], site_currency: str) -> Market:
    """What a feed's `source`, `zone`, `server` and `fallback` stand for."""
    name, server = str(keys["source"]), keys.get("server") and str(keys["server"])
    source = _source(name, "source")
    if (zone := source.zone_for(str(keys.get("zone", "")))) is None:
        raise WrongKeyError("zone", f"{source.title} needs a zone such as {source.example}. Give yours")
    currency, market = _currency(source, site_currency, "scale" in keys), source.markets.get(zone, zone)
    senders = list(source.senders(zone, currency, server, source.vat))
    for other in _fallbacks(source, keys.get("fallback"), market, currency):
        senders += other.senders(str(other.zone_for(market)), currency, server, source.vat)
    return Market(name, zone, currency, parse_time_of_day(source.published), tuple(senders))


def _source(name: str, key: str) -> PriceSource:
    if (source := price_sources().get(name)) is None:
        raise WrongKeyError(key, f"{name[:40]!r} is not a source of prices. {suggest(name, price_sources())}")
    return source


def _currency(source: PriceSource, site_currency: str, converted: bool) -> str:
    code = currency_code(site_currency)
    if code in source.currencies:
        return code
    if code and not converted:
        offered = " or ".join(source.currencies)
        raise WrongKeyError(
            "source",
            f"{source.title} gives prices in {offered}, and the site's currency is {site_currency!r}. "
            f"Choose another source or currency, or add `scale` with the worth of one {source.currencies[0]}",
        )
    return source.currencies[0]


def _fallbacks(first: PriceSource, named: object, market: str, currency: str) -> list[PriceSource]:
    def has_same_prices(other: PriceSource) -> bool:
        same = first.wholesale and other.wholesale and currency in other.currencies
        return other is not first and same and other.zone_for(market) is not None

    if named is None:
        return sorted(filter(has_same_prices, price_sources().values()), key=lambda other: other.hourly)
    names: Any = [] if named == "none" else listed(named)
    chosen = [_source(name, "fallback") for name in dict.fromkeys(map(str, names))]
    for other in chosen:
        if not has_same_prices(other):
            able = [name for name, source in price_sources().items() if has_same_prices(source)]
            raise WrongKeyError(
                "fallback",
                f"{other.title} is no second source for {market} in {currency}. Give {' or '.join([*able, 'none'])}",
            )
    return chosen


def _filled(shape: Any, parts: dict[str, str]) -> Any:
    if isinstance(shape, dict):
        return {key: _filled(value, parts) for key, value in shape.items()}
    return fill(shape, parts)
