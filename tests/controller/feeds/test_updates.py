import asyncio
import json
import pickle
import threading
from datetime import datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller import limits
from controller.api import InputError
from controller.cycle.cycle import Cycle
from controller.cycle.forecasts.known_series import known_means
from controller.cycle.snapshot import Snapshot
from controller.feeds.decoding import FeedError, decode, parse_message
from controller.feeds.keys import parse_feed
from controller.feeds.poller import Poller
from controller.feeds.updates import Feeds
from controller.fields import Context
from controller.policies import policy_for
from controller.site.validation import check_replayable
from controller.timeseries import units
from controller.timeseries.calendar import DAY_MS, MINUTE_MS, iso
from tests.loops import decide
from tests.sites import HOUR_MS, START_MS, battery, grid, load, near, recorded, shared, site

UTC = ZoneInfo("UTC")
SHAPES = ("nordpool_ha", "tibber_ha", "tibber", "awattar", "octopus", "entsoe_ha", "evcc_grid", "evcc_solar")
SHAPES += ("solcast_ha", "solcast", "forecast_solar")


def schedules(tmp_path):
    for entry in json.loads(shared("equipment/schedules.json").read_text()):
        shape = next(name for name in SHAPES if entry["source"].startswith(name))
        dimension = units.PRICE if entry["kind"] == "price" else units.POWER
        feed = parse_feed({"topic": "t", "shape": shape}, dimension, False, Context(tmp_path, UTC))
        yield entry, decode([parse_message(json.dumps(entry["payload"]).encode())], feed.origin)


def test_every_schedule_decodes_to_its_expected_slots(tmp_path):
    decoded = list(schedules(tmp_path))
    assert len(decoded) == 15
    for entry, series in decoded:
        known = np.flatnonzero(~np.isnan(series.values))
        spans = [
            [datetime.fromisoformat(slot[key]).timestamp() * 1000 for key in ("start", "end")]
            for slot in entry["expected"]
        ]
        assert [series.knots_ms[at : at + 2].tolist() for at in known] == spans, entry["source"]
        values = series.values[known] * (1000 if entry["kind"] == "pv" else 1)
        assert values == pytest.approx([slot["value"] for slot in entry["expected"]]), entry["source"]
        quantiles = series.low and (series.low.values[0], series.high.values[0])
        assert quantiles == ((2.1518, 4.3819) if "solcast" in entry["source"] else None)


def rates(*pence, first_hour=0, **more):
    slots = [
        {
            "valid_from": iso(START_MS + at * HOUR_MS, UTC),
            "valid_to": iso(START_MS + (at + 1) * HOUR_MS, UTC),
            "value_inc_vat": value,
        }
        for at, value in enumerate(pence, first_hour)
    ]
    return json.dumps({"results": slots[::-1], **more}).encode()


def priced(**keys):
    made = site(2, grid=grid({"shape": "octopus", "usual": "0.3 /kWh", **keys}))
    return made, made.devices["grid"].buy_per_kwh, Feeds(made)


def hourly(feed, count):
    return known_means(feed, START_MS + HOUR_MS * np.arange(count + 1), START_MS, UTC).tolist()


def test_a_price_is_the_usual_one_until_news_comes_with_fees_and_tax_on_top():
    made, feed, feeds = priced(topic=["today", "tomorrow"], add="0.1 /kWh", tax="20 %")
    assert hourly(feed, 2) == [0.3, 0.3]
    assert feeds.take("today", rates(10, 20), START_MS) == ["grid.buy"]
    assert feeds.take("tomorrow", rates(), START_MS) == feeds.take("today", rates(10, 20), START_MS + 1) == []
    assert feeds.take("tomorrow", rates(None, -10, first_hour=1), START_MS) == ["grid.buy"]
    assert (feed.revision, feeds.troubles, feed.known_until_ms(START_MS, UTC)) == (2, {}, START_MS + 3 * HOUR_MS)
    assert hourly(pickle.loads(pickle.dumps(made)).devices["grid"].buy_per_kwh, 3) == pytest.approx([0.24, 0.36, 0])


@pytest.mark.parametrize(
    ("payload", "trouble"),
    [
        (b"<html>", "not JSON"),
        (b"[" * 100_000, "not JSON"),
        (b'{"rates": []}', "no slots with 'valid_from'"),
        (rates("cheap"), "is not a number"),
        (rates(3000, 2500), "Check the feed's `unit`"),
        (rates(1, first_hour=-9000), "weeks away"),
        (rates(1).replace(b"2024-01-01T00", b"noon"), "is not a time"),
        (b" " * (limits.FEED_BYTES + 1), "larger than the limit"),
        (b'{"results": [' + b"0," * limits.FEED_SLOTS + b"0]}", "more than the limit of 20,000 slots"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_message_leaves_the_last_good_one(payload, trouble):
    _, feed, feeds = priced(topic="t")
    feeds.take("t", rates(10, 20), START_MS)
    assert feeds.take("t", payload, START_MS) == []
    assert trouble in feeds.troubles["grid.buy"]
    assert hourly(feed, 2) == [0.1, 0.2]


def test_a_shape_of_one_s_own_and_old_days_are_let_go():
    _, feed, feeds = priced(topic="t", shape={"path": "a.b", "time": "t", "value": "v"}, unit="EUR/MWh")
    for day in range(40):
        slots = [{"t": (START_MS + day * DAY_MS + at * HOUR_MS) / 1000, "v": 80} for at in range(24)]
        feeds.take("t", json.dumps({"a": {"b": slots}}).encode(), START_MS + day * DAY_MS)
    assert feed.values.tolist() == [0.08] * 15 * 24


def test_the_last_good_feed_survives_a_restart_unless_its_settings_changed():
    _, _, feeds = priced(topic="t")
    feeds.take("t", rates(10, None, 20), START_MS)
    stored = feeds.stored_form("grid.buy")
    cases = [({}, stored, 0.1), ({"tax": "5 %"}, stored, 0.3), ({}, stored[:-9], 0.3)]
    for keys, text, price in [*cases, ({}, stored.replace('"format": 1', '"format": 2'), 0.3)]:
        _, feed, later = priced(topic="t", **keys)
        later.restore("grid.buy", text)
        assert hourly(feed, 1) == [price]


def test_the_controller_plans_before_its_feeds_arrive_and_acts_on_them_afterwards():
    roof = {"type": "renewable", "max_power": "5 kW", "forecast": {"topic": "sun", "shape": "solcast_ha"}}
    buy = {"topic": "t", "shape": "octopus", "usual": "0.3 /kWh"}
    made = site(2, control={"policy": "ce"}, house=load(1), roof=roof, cell=battery(), grid=grid(buy))
    feeds, cycle = Feeds(made), Cycle(made, policy_for(made))
    readings = {"cell": {"level_pct": 0.0}, "roof": {"available_kw": 0.0}}
    assert decide(cycle, Snapshot(START_MS, HOUR_MS, readings))["cell"] == near(0)
    dark = [{"period_start": iso(START_MS + at * HOUR_MS, UTC), "pv_estimate": 0} for at in range(30)]
    assert feeds.take("sun", json.dumps(dark).encode(), START_MS) == ["roof.forecast"]
    feeds.take("t", rates(40, 5, *[40] * 30), START_MS)
    assert decide(cycle, Snapshot(START_MS + HOUR_MS, HOUR_MS, readings))["cell"] == near(5)


def test_a_replay_needs_the_feed_s_past(tmp_path):
    with pytest.raises(InputError, match=r"devices.grid.buy: a feed has no past to replay. Add .*past:"):
        check_replayable(priced(topic="t")[0])
    made, feed, _ = priced(topic="t", add="0.1 /kWh", past=recorded(tmp_path / "p.csv", [1, 2], column="x_per_kwh"))
    check_replayable(made)
    assert hourly(feed, 2) == [1.1, 2.1]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"topic": "t", "usual": None}, "buy.usual: this key is missing"),
        ({"topic": "t", "shape": "octopuss"}, "buy.shape: .*Did you mean 'octopus'"),
        ({"topic": "t", "shape": "solcast"}, "buy.shape: 'kW' is not a unit of price"),
        ({"topic": "t", "shape": {"tme": "t"}}, "buy.shape.*Did you mean 'time'"),
        ({"url": "https://me:hunter2@host.invalid/"}, "buy.url: expected https://HOST/PATH"),
        ({"url": "https://host.invalid/", "every": "5 s"}, "buy.every: this sender must be left 1 min"),
    ],
)
def test_a_mistake_in_the_form_is_named(keys, message):
    with pytest.raises(InputError, match=message) as raised:
        priced(**keys)
    assert "hunter2" not in str(raised.value)


@pytest.fixture
def server():
    """Answers each path with `server.pages[path]`: a status, headers and a body, or None to drip for ever."""
    done = threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            served.asked.append((self.path, self.headers["Authorization"]))
            status, headers, body = served.pages[self.path.partition("?")[0]]
            self.send_response(status)
            for header in headers.items():
                self.send_header(*header)
            self.end_headers()
            try:
                while body is None and not done.wait(0.02):
                    self.wfile.write(b" ")
                self.wfile.write(body or b"")
            except OSError:
                served.hung_up.set()

        def do_POST(self):
            served.posted = self.rfile.read(int(self.headers["Content-Length"]))
            self.do_GET()

        def log_message(self, *_):
            pass

    served = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    served.pages, served.asked, served.hung_up = {}, [], threading.Event()
    served.url = f"http://127.0.0.1:{served.server_port}"
    threading.Thread(target=served.serve_forever, args=(0.01,)).start()
    yield served
    done.set()
    served.shutdown()
    served.server_close()


async def test_pages_are_followed_with_the_secret_until_they_are_too_old(server, monkeypatch, tmp_path):
    monkeypatch.setenv("KEY", "a&b")
    (tmp_path / "token").write_text("s3cret\n")
    server.pages = {
        "/": (302, {"Location": "/1"}, b""),
        "/1": (200, {}, rates(20, first_hour=1, next=f"{server.url}/2")),
        "/2": (200, {}, rates(10, next="/3")),
        "/3": (200, {}, rates(5, first_hour=-400, next="/4")),
    }
    headers = {"authorization": f"Bearer ${{file:{tmp_path}/token}}"}
    made, feed, feeds = priced(url=server.url + "/?key=${KEY}", headers=headers)
    assert await feeds.fetch("grid.buy", START_MS)
    assert hourly(feed, 2) == [0.1, 0.2]
    assert server.asked == [(path, "Bearer s3cret") for path in ("/?key=a%26b", "/1", "/2", "/3")]
    assert b"s3cret" not in pickle.dumps(made) + feeds.stored_form("grid.buy").encode()


@pytest.mark.parametrize(
    ("page", "trouble"),
    [
        ((200, {}, b""), "the answer is empty"),
        ((200, {}, rates()), "it has no values"),
        ((200, {}, b"<h1>hunter2</h1>"), "not JSON"),
        ((401, {}, b"bad key hunter2"), "answered 401. Check the key"),
        ((200, {}, rates(1, next="/")), "limit of 20 pages"),
        ((200, {}, b" " * 2 * limits.FEED_BYTES + b"1"), "larger than the limit"),
        ((200, {}, None), "no whole answer came within 0.5 s"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
async def test_a_server_that_is_empty_wrong_or_slow(server, monkeypatch, page, trouble):
    monkeypatch.setenv("KEY", "hunter2")
    _, feed, feeds = priced(url=server.url + "/?key=${KEY}", timeout="10 s" if page[2] is not None else "0.5 s")
    server.pages["/"] = page
    assert not await feeds.fetch("grid.buy", START_MS)
    assert trouble in feeds.troubles["grid.buy"]
    assert "hunter2" not in feeds.troubles["grid.buy"]
    assert hourly(feed, 1) == [0.3]
    assert page[2] is not None or await asyncio.to_thread(server.hung_up.wait, 10)


async def test_a_page_on_another_host_is_not_asked_for(server):
    # The same server under another name, so that a request that did go out would be seen.
    server.pages["/"] = (200, {}, rates(1, next=f"http://localhost:{server.server_port}/"))
    _, _, feeds = priced(url=server.url)
    assert not await feeds.fetch("grid.buy", START_MS)
    assert ("another host" in feeds.troubles["grid.buy"], len(server.asked)) == (True, 1)


async def test_failures_back_off_and_a_rate_limit_is_kept(server):
    poller = Poller(priced(url=server.url, every="10 min")[1].origin)

    async def wait_min(status, **headers):
        server.pages["/"] = (status, headers, b"")
        with pytest.raises(FeedError, match=str(status)):
            await poller.fetch(START_MS)
        return poller.wait_ms(False) / MINUTE_MS

    assert await wait_min(429, **{"Retry-After": "7200"}) == 120
    assert await wait_min(429, **{"Retry-After": "Mon, 01 Jan 2024 00:30:00 GMT"}) == 30
    assert await wait_min(429) == 60
    assert [await wait_min(500) for _ in range(4)] == [8, 16, 32, 60]
    assert poller.wait_ms(True) == 10 * MINUTE_MS


async def test_polling_after_a_restart_waits_out_the_interval(server):
    server.pages["/"] = (200, {}, rates(10, 20))
    _, _, first = priced(url=server.url, body='{"query": 1}')
    await first.fetch("grid.buy", START_MS)
    assert server.posted == b'{"query": 1}'
    for age_ms, asks in ((MINUTE_MS, False), (HOUR_MS, True)):
        _, _, feeds = priced(url=server.url, body='{"query": 1}')
        feeds.restore("grid.buy", first.stored_form("grid.buy"))
        received = asyncio.Queue()
        polling = asyncio.create_task(feeds.poll(lambda age_ms=age_ms: START_MS + age_ms, received.put_nowait))
        if asks:
            assert await asyncio.wait_for(received.get(), 30) == "grid.buy"
        await asyncio.sleep(0.2)
        polling.cancel()
        assert len(server.asked) == 1 + asks
