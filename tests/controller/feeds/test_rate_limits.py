"""Downloads of past prices from stand-ins that limit their requests, and second sources with less detail."""

import os

import pytest

from controller.cli.past_prices import download_aloud
from controller.feeds.decoding import FeedError
from controller.feeds.merging import covers
from controller.timeseries.calendar import DAY_MS, MINUTE_MS
from tests.controller.feeds.test_sources import at, fetch, priced
from tests.price_sources import Exchange, price_server

YEAR = at("2025-03-01"), at("2026-03-01")
MONTH = at("2026-02-01"), at("2026-02-21")


@pytest.fixture
def exchange(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    with price_server(exchange=(exchange := Exchange())) as exchange.url:
        yield exchange


def download(exchange, source, zone, span):
    past = download_aloud(priced(exchange.url, source, zone, fallback="none")[0].origin, *span)
    assert covers(past.prices, *span)


@pytest.mark.parametrize(
    ("source", "zone", "span", "limit", "requests"),
    [
        ("energi_data_service", "DK1", YEAR, (1, 60), 3),
        ("energy_charts", "NL", YEAR, (2, 1), 2),
        ("nordpool", "SE3", MONTH, (2, 1), 24),
    ],
)
def test_a_download_keeps_within_the_known_limits(exchange, source, zone, span, limit, requests):
    exchange.rate_limits[source] = limit
    download(exchange, source, zone, span)
    assert (len(exchange.asked), exchange.refused) == (requests, 0)


@pytest.mark.parametrize(("sends_retry_after", "refused", "said"), [(True, 2, "54 s"), (False, 8, "40 s")])
def test_a_stricter_limit_is_waited_out_aloud(exchange, capsys, sends_retry_after, refused, said):
    exchange.rate_limits["nordpool"], exchange.sends_retry_after = (10, 60), sends_retry_after
    download(exchange, "nordpool", "SE3", MONTH)
    assert exchange.refused == refused
    assert f"Nord Pool answered 429. Waiting {said} before asking again." in capsys.readouterr().err


def test_a_server_that_always_says_too_many_is_given_up_within_five_minutes(exchange):
    exchange.down["energy_charts"] = 429
    with pytest.raises(FeedError, match="429: too many requests"):
        download(exchange, "energy_charts", "NL", MONTH)
    assert 60 < exchange.slept_s <= 300


def fail_halfway(exchange):
    exchange.rate_limits["nordpool"] = 15, 3600
    with pytest.raises(FeedError, match="too many requests, and asks for a wait of 3,591 s"):
        download(exchange, "nordpool", "SE3", MONTH)
    assert exchange.slept_s < 10
    exchange.rate_limits, exchange.asked = {}, []


def test_a_second_try_goes_on_from_what_has_come(exchange, tmp_path, capsys):
    fail_halfway(exchange)
    assert "the same command goes on from there" in capsys.readouterr().err
    download(exchange, "nordpool", "SE3", MONTH)
    assert len(exchange.asked) == 24 - 15
    assert list(tmp_path.glob("gridhelm/*")) == []


@pytest.mark.parametrize("damage", [None, "", "[]", '{"format": 1, "answers": 5}'])
def test_an_old_or_damaged_part_is_downloaded_again(exchange, tmp_path, damage):
    fail_halfway(exchange)
    (kept,) = tmp_path.glob("gridhelm/*")
    if damage is None:
        os.utime(kept, (0, 0))
    else:
        kept.write_text(damage)
    download(exchange, "nordpool", "SE3", MONTH)
    assert len(exchange.asked) == 24


def test_a_failure_of_a_sources_older_data_set_leaves_no_silent_gap(exchange):
    exchange.rate_limits["energi_data_service"], exchange.served_s["/dataset/Elspotprices"] = (1, 3600), [0.0]
    with pytest.raises(FeedError, match="429"):
        download(exchange, "energi_data_service", "DK1", (at("2025-09-20"), at("2025-10-10")))


async def test_hourly_means_are_the_last_resort_and_replace_no_quarter_hour(exchange):
    exchange.price, exchange.now_s = lambda time_s: time_s % 3600 / 9, at("2026-10-20T09:00") / 1000
    feed, feeds = priced(exchange.url, "energy_charts", "AT")
    exchange.down["energy_charts"] = 500
    await fetch(feeds, exchange)
    assert feeds.stand_in("grid.buy") == "smartENERGY"
    exchange.down |= {"smartenergy": 500, "nordpool": 500}
    exchange.now_s += 9 * 3600
    await fetch(feeds, exchange)
    assert feeds.stand_in("grid.buy") == "aWATTar"
    evening_ms = at("2026-10-20T20:00") + 45 * MINUTE_MS
    assert (feed.at(evening_ms), feed.at(evening_ms + DAY_MS)) == pytest.approx((0.3, 0))
