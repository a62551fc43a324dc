"""Prices by source and zone, against stand-ins that answer as the services do."""

import json
from datetime import datetime

import numpy as np
import pytest

from controller.api import InputError, load_site
from controller.cli.init import init
from controller.feeds.decoding import FeedError
from controller.feeds.past_prices import download_past
from controller.feeds.updates import Feeds
from controller.timeseries.calendar import DAY_MS
from plant_sim.cli.commands import backtest
from tests.price_sources import CENTRAL, Exchange, price_server
from tests.sites import HOUR_MS, START_MS, grid, site

# Each source's zone, and what it makes of 1 EUR/MWh in its own currency per kWh.
SOURCES = {
    "energy_charts": ("NL", 0.001),
    "smard": ("DE-LU", 0.001),
    "awattar": ("AT", 0.001),
    "elering": ("FI", 0.001),
    "energi_data_service": ("DK1", 0.0075),
    "smartenergy": ("AT", 0.0012),
    "nordpool": ("SE3", 0.001),
    "octopus": ("E-1R-AGILE-24-10-01-C", 0.001),
}


def at(text):
    return round(datetime.fromisoformat(text).replace(tzinfo=CENTRAL).timestamp() * 1000)


def by_the_hour(time_s):
    """No two hours of a week have the same price, so any shift in time shows."""
    return time_s // 3600 % 200 - 20.0


def expected(from_ms, to_ms, factor=0.001):
    return pytest.approx([by_the_hour(time_ms // 1000) * factor for time_ms in range(from_ms, to_ms, HOUR_MS)])


def hourly(series, from_ms, to_ms):
    return series.means(np.arange(from_ms, to_ms + 1, HOUR_MS)).tolist()


def priced(url, source, zone, currency="", **keys):
    buy = {"source": source, "zone": zone, "server": url, "usual": "0.3 /kWh", **keys}
    made = site(2, top={"timezone": "Europe/Berlin", "currency": currency}, grid=grid(buy))
    return made.devices["grid"].buy_per_kwh, Feeds(made)


@pytest.fixture
def exchange():
    """On the afternoon before the clocks go back, which is also before a new week."""
    exchange = Exchange(by_the_hour, at("2026-10-24T17:30") / 1000)
    with price_server(exchange=exchange) as exchange.url:
        yield exchange


async def fetch(feeds, exchange):
    return await feeds.fetch("grid.buy", round(exchange.now_s * 1000))


@pytest.mark.parametrize("source", SOURCES)
async def test_each_source_gives_today_before_publication_and_tomorrow_after_it(exchange, source):
    zone, factor = SOURCES[source]
    feed, feeds = priced(exchange.url, source, zone)
    for now, until in (("24T09:00", 25), ("24T17:30", 26), ("25T00:10", 26), ("25T17:30", 27)):
        exchange.now_s, span = at(f"2026-10-{now}") / 1000, (at("2026-10-24"), at(f"2026-10-{until}"))
        assert await fetch(feeds, exchange), feeds.troubles
        assert hourly(feed, *span) == expected(*span, factor)
        assert feed.knots_ms[-1] == span[1]
    assert set(exchange.asked) == {source}


@pytest.mark.parametrize("source", sorted(set(SOURCES) - {"smartenergy"}))
async def test_each_source_gives_its_past_across_the_change_to_quarter_hours(exchange, source):
    (zone, factor), span = SOURCES[source], (at("2025-09-20"), at("2025-10-28"))
    exchange.now_s = at("2025-11-01") / 1000
    past = await download_past(priced(exchange.url, source, zone, add="1 /kWh")[0].origin, *span)
    assert hourly(past.prices, *span) == expected(*span, factor)
    assert set(exchange.asked) == {source}


async def test_a_day_that_has_begun_is_not_asked_for_again(exchange):
    _, feeds = priced(exchange.url, "nordpool", "SE3")
    for requests in (3, 4):
        await fetch(feeds, exchange)
        assert len(exchange.asked) == requests


@pytest.mark.parametrize(
    ("source", "zone", "currency", "second", "factor"),
    [
        ("energy_charts", "DE-LU", "€", "SMARD (Bundesnetzagentur)", 0.001),
        ("energi_data_service", "DK2", "DKK", "Nord Pool", 0.0075),
        ("nordpool", "DK2", "DKK", "Energi Data Service (Energinet)", 0.0075),
        ("smartenergy", "AT", "EUR", "Energy-Charts (Fraunhofer ISE)", 0.0012),
    ],
)
async def test_a_second_source_gives_the_same_money_while_the_first_is_down(
    exchange, source, zone, currency, second, factor
):
    feed, feeds = priced(exchange.url, source, zone, currency, add="0.1 /kWh", tax="25 %")
    exchange.down[source], span = 503, (at("2026-10-24"), at("2026-10-26"))
    assert await fetch(feeds, exchange)
    assert [price / 1.25 - 0.1 for price in hourly(feed, *span)] == expected(*span, factor)
    assert feeds.stand_in("grid.buy") == second
    exchange.down.clear()
    assert (await fetch(feeds, exchange), feeds.stand_in("grid.buy")) == (True, None)


async def test_a_second_source_that_includes_tax_is_relieved_of_it(exchange):
    feed, feeds = priced(exchange.url, "awattar", "AT", fallback="smartenergy")
    exchange.down["awattar"], span = 500, (at("2026-10-24"), at("2026-10-26"))
    await fetch(feeds, exchange)
    assert hourly(feed, *span) == expected(*span)
    assert exchange.asked == ["awattar", "smartenergy"]


async def test_a_second_source_gives_the_tomorrow_that_the_first_is_late_with(exchange):
    feed, feeds = priced(exchange.url, "energy_charts", "NL")
    exchange.ends_s["energy_charts"], span = at("2026-10-25") / 1000, (at("2026-10-24"), at("2026-10-26"))
    await fetch(feeds, exchange)
    assert hourly(feed, *span) == expected(*span)


async def test_a_source_that_asks_for_a_rest_gets_it_while_the_second_is_asked(exchange):
    _, feeds = priced(exchange.url, "energy_charts", "DE-LU", fallback="awattar")
    exchange.down["energy_charts"] = 429
    for _ in range(3):
        await fetch(feeds, exchange)
        exchange.now_s += 1800
    assert exchange.asked == ["energy_charts", "awattar", "awattar", "energy_charts", "awattar"]


@pytest.mark.parametrize("keys", [{"currency": "SEK"}, {"fallback": "none"}])
async def test_no_source_stands_in_with_another_currency_or_against_the_owners_wish(exchange, keys):
    _, feeds = priced(exchange.url, "nordpool", "SE3", **keys)
    exchange.down["nordpool"] = 500
    assert not await fetch(feeds, exchange)
    assert exchange.asked == ["nordpool"]


async def test_all_sources_being_down_is_one_fault_that_names_them(exchange):
    _, feeds = priced(exchange.url, "energy_charts", "NL")
    exchange.down = {"energy_charts": 502, "nordpool": 500}
    await fetch(feeds, exchange)
    assert feeds.troubles == {"grid.buy": "the server answered 502. Nothing came from Nord Pool either"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"source": "energy_charts", "currency": "SEK"}, "gives prices in EUR, and the site's currency is 'SEK'"),
        ({"currency": "SEK", "fallback": "energy_charts"}, "no second source for SE3 in SEK. Give none"),
        ({"fallback": "awattar"}, "Give energy_charts or energi_data_service or none"),
        ({"fallback": "smart"}, "fallback: .*Did you mean 'smard'"),
        ({"zone": "SE5"}, "needs a zone such as SE3"),
        ({"unit": "ct/kWh"}, "unit: `source` sets this"),
    ],
)
def test_what_would_mix_markets_currencies_or_units_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        priced("http://127.0.0.1", **{"source": "nordpool", "zone": "SE3"} | keys)


async def test_days_that_a_source_no_longer_gives_come_from_another_or_are_named(exchange):
    span = at("2026-06-01"), at("2026-09-01")
    past = await download_past(priced(exchange.url, "nordpool", "SE3")[0].origin, *span)
    assert hourly(past.prices, *span) == expected(*span)
    assert past.givers == ["Nord Pool", "Energy-Charts (Fraunhofer ISE)"]
    # Eleven days that it has, and then a refusal in each of two stretches.
    assert exchange.asked.count("nordpool") <= 14
    with pytest.raises(FeedError, match="none that old without a key"):
        await download_past(priced(exchange.url, "nordpool", "SE3", "SEK")[0].origin, span[0], span[0] + DAY_MS)


async def test_a_source_that_fails_in_a_download_leaves_no_silent_gap(exchange):
    exchange.down["energy_charts"] = 500
    with pytest.raises(FeedError, match="answered 500"):
        await download_past(priced(exchange.url, "energy_charts", "NL")[0].origin, at("2026-07-01"), at("2026-10-01"))


@pytest.mark.parametrize(("shape", "path"), [("awattar", "/v1/marketdata"), ("energy_charts", "/price?bzn=NL")])
async def test_an_address_without_dates_is_asked_for_all_that_is_published(exchange, shape, path):
    made = site(2, grid=grid({"url": exchange.url + path, "shape": shape, "usual": "0.3 /kWh"}))
    await fetch(Feeds(made), exchange)
    assert made.devices["grid"].buy_per_kwh.knots_ms[-1] == at("2026-10-26")


async def test_an_address_with_dates_of_its_own_is_left_as_it_is(exchange):
    url = f"{exchange.url}/v1/marketdata?start={at('2026-10-24')}"
    made = site(2, grid=grid({"url": url, "shape": "awattar", "usual": "0.3 /kWh"}))
    await fetch(Feeds(made), exchange)
    assert made.devices["grid"].buy_per_kwh.knots_ms[-1] == at("2026-10-25")


@pytest.fixture
def export(tmp_path):
    rows = (f"2024-01-0{1 + hour // 24}T{hour % 24:02}:00Z,1\n" for hour in range(72))
    (tmp_path / "meter.csv").write_text("time,Import (kW)\n" + "".join(rows))
    return tmp_path / "meter.csv"


@pytest.mark.parametrize(
    ("buy", "flags", "currency", "per_kwh"),
    [
        ("smard:de", {}, "EUR", 0.3),
        ("energi-data-service:DK1", {}, "DKK", 2.25),
        ("smartenergy:AT", {}, "EUR", 0.36),
        ("nordpool:SE3", {"currency": "SEK"}, "SEK", 3.3),
        ("energy_charts:CH", {"currency": "CHF", "exchange_rate": 0.9}, "CHF", 0.27),
    ],
)
def test_init_takes_each_source_in_one_currency(export, tmp_path, buy, flags, currency, per_kwh):
    with price_server() as url:
        init(export, tmp_path / "site.yaml", timezone="UTC", battery="5kWh", buy=buy, price_server=url, **flags)
    made = load_site(tmp_path / "site.yaml")
    assert made.currency == currency
    assert made.devices["grid"].buy_per_kwh.at(START_MS + 17 * HOUR_MS) == pytest.approx(per_kwh)


def test_init_refuses_to_buy_in_one_currency_and_sell_in_another(tmp_path):
    prices = {"buy": "energi_data_service:DK1", "sell": "energy_charts:DK1", "price_server": "http://127.0.0.1"}
    with pytest.raises(InputError, match=r"--sell: .* in EUR, and the site's currency is 'DKK'.*--exchange-rate"):
        init(None, tmp_path / "site.yaml", timezone="UTC", battery="5kWh", **prices)


def test_a_backtest_downloads_the_past_that_its_site_lacks_and_only_once(export, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    init(export, tmp_path / "site.yaml", timezone="UTC", battery="5kWh", buy="0.3")
    exchange = Exchange()
    with price_server(exchange=exchange) as url:
        buy = {"source": "awattar", "zone": "DE", "server": url, "add": "0.1 /kWh", "usual": "0.2 /kWh"}
        for _ in range(2):
            capsys.readouterr()
            backtest(tmp_path / "site.yaml", "rule", overrides=[f"devices.grid.buy={json.dumps(buy)}"], as_json=True)
            cost = json.loads(capsys.readouterr().out)["policies"]["rule"]["cost_per_day"]
            assert cost == pytest.approx(4 * 0.4 + 20 * 0.12)
    assert exchange.asked == ["awattar"]
