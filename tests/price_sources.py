"""Stand-ins for the sources of day-ahead prices, each in its own layout, on one loopback server."""

import contextlib
import json
import math
import re
import threading
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from unittest import mock
from urllib.parse import parse_qsl, urlsplit
from zoneinfo import ZoneInfo

from controller.feeds import paced_requests
from plant_sim.dialects.embedded_broker import LOOPBACK

CENTRAL = ZoneInfo("Europe/Berlin")
PER_EURO = {"EUR": 1, "DKK": 7.5, "SEK": 11}
# The markets went from hours to quarter hours, and Energinet to another data set.
QUARTERS_FROM_S = datetime(2025, 10, 1, tzinfo=CENTRAL).timestamp()


def evening_peak(time_s):
    """In EUR/MWh."""
    return 300.0 if 16 <= time_s // 3600 % 24 < 20 else 20.0


def _seconds(text, zone=CENTRAL):
    moment = datetime.fromisoformat(text)
    return moment.replace(tzinfo=moment.tzinfo or zone).timestamp()


def _midnight(time_s, days=0):
    day = datetime.fromtimestamp(time_s, CENTRAL).date() + timedelta(days=days)
    return _seconds(day.isoformat())


def _iso(time_s):
    return f"{datetime.fromtimestamp(time_s, UTC):%FT%TZ}"


@dataclass
class Exchange:
    """What the sources know. Each method gives a source's answer, or its status if that is not 200."""

    price: object = evening_peak
    # Without a present, every day is published and none is too old.
    now_s: float | None = None
    # By source: the status that it answers everything with, and the time at which its prices end.
    down: dict = field(default_factory=dict)
    ends_s: dict = field(default_factory=dict)
    asked: list = field(default_factory=list)
    # By source: how many requests one path takes in how many seconds. Time passes only while the client sleeps.
    rate_limits: dict = field(default_factory=dict)
    sends_retry_after: bool = True
    slept_s: float = 0.0
    refused: int = 0
    served_s: dict = field(default_factory=dict)

    async def sleep(self, seconds):
        self.slept_s += seconds

    def _wait_s(self, source, path):
        count, span_s = self.rate_limits.get(source, (math.inf, 0))
        recent_s = [at_s for at_s in self.served_s.get(path, ()) if round(self.slept_s - at_s, 3) < span_s]
        if len(recent_s) >= count:
            return math.ceil(round(recent_s[0] + span_s - self.slept_s, 3))
        self.served_s[path] = [*recent_s, self.slept_s]
        return 0

    def answer(self, path, query):
        routes = {
            "/price": self.energy_charts,
            "/v1/marketdata": self.awattar,
            "/api/nps/price": self.elering,
            "/api/DayAheadPrices": self.nordpool,
            "/dataset/(DayAheadPrices|Elspotprices)": self.energi_data_service,
            r"/app/chart_data/4169/DE-LU/(?:index_quarterhour|4169_DE-LU_quarterhour_(\d+)).json": self.smard,
            "/market/v1/price": self.smartenergy,
            "/v1/products/AGILE-24-10-01/electricity-tariffs/E-1R-AGILE-24-10-01-C/standard-unit-rates/": self.octopus,
        }
        for pattern, source in routes.items():
            if match := re.fullmatch(pattern, path):
                self.asked.append(source.__name__)
                if wait_s := self._wait_s(source.__name__, path):
                    self.refused += 1
                    return (429, wait_s) if self.sends_retry_after else 429
                return self.down.get(source.__name__) or source(query, *match.groups())
        return 404

    def _published_s(self):
        if self.now_s is None:
            return math.inf
        return _midnight(self.now_s, 2 if datetime.fromtimestamp(self.now_s, CENTRAL).hour >= 13 else 1)

    def _slots(self, start_s, end_s, length_s=None):
        """Each one's start, end and price."""
        slots, at_s = [], int(start_s)
        while at_s < min(end_s, self._published_s(), self.ends_s.get(self.asked[-1], math.inf)):
            next_s = at_s + (length_s or (900 if at_s >= QUARTERS_FROM_S else 3600))
            slots += [] if self.price(at_s) is None else [(at_s, next_s, self.price(at_s))]
            at_s = next_s
        return slots

    def energy_charts(self, query):
        first_s, last_s = (_seconds(query[key]) if key in query else self.now_s for key in ("start", "end"))
        if not (slots := self._slots(_midnight(first_s), _midnight(last_s, 1))):
            return 404
        return {"unix_seconds": [at for at, _, _ in slots], "price": [value for *_, value in slots], "unit": "EUR/MWh"}

    def awattar(self, query):
        start_s = int(query["start"]) / 1000 if "start" in query else self.now_s // 3600 * 3600
        slots = self._slots(start_s, int(query["end"]) / 1000 if "end" in query else start_s + 86_400, 3600)
        return {
            "data": [
                {"start_timestamp": 1000 * at, "end_timestamp": 1000 * end, "marketprice": value}
                for at, end, value in slots
            ]
        }

    def elering(self, query):
        slots = self._slots(_seconds(query["start"]), _seconds(query["end"]) + 1)
        return {"data": {"ee": [], "fi": [{"timestamp": at, "price": value} for at, _, value in slots]}}

    def nordpool(self, query):
        start_s, area, currency = _seconds(query["date"]), query["deliveryArea"], query["currency"]
        if query["market"] != "DayAhead" or area in ("DE", "DE-LU"):
            return 400
        if self.now_s and start_s < self.now_s - 62 * 86_400:
            return 401
        entries = [
            {"deliveryStart": _iso(at), "deliveryEnd": _iso(end), "entryPerArea": {area: value * PER_EURO[currency]}}
            for at, end, value in self._slots(start_s, _midnight(start_s, 1))
        ]
        return {"deliveryDateCET": query["date"], "multiAreaEntries": entries, "currency": currency} if entries else 204

    def energi_data_service(self, query, dataset):
        start_s, end_s = _seconds(query["start"]), _seconds(query["end"])
        if dataset == "Elspotprices":
            time, price, slots = "Hour", "SpotPrice", self._slots(start_s, min(end_s, QUARTERS_FROM_S))
        else:
            time, price, slots = "Time", "DayAheadPrice", self._slots(max(start_s, QUARTERS_FROM_S), end_s)
        records = [
            {f"{time}UTC": _iso(at)[:-1], f"{time}DK": f"{datetime.fromtimestamp(at, CENTRAL):%FT%T}"}
            | {"PriceArea": area, f"{price}EUR": value, f"{price}DKK": value * PER_EURO["DKK"]}
            for at, _, value in reversed(slots)
            for area in json.loads(query["filter"])["PriceArea"]
        ]
        return {"total": len(records), "dataset": dataset, "records": records[: int(query.get("limit", 100)) or None]}

    def smard(self, _, stamp):
        if stamp is None:
            first_s, last_s = _seconds("2018-10-01"), min(self._published_s(), _seconds("2030-01-01"))
            mondays_s = (_midnight(first_s, 7 * week) for week in range(600))
            return {"timestamps": [round(1000 * at) for at in mondays_s if at < last_s]}
        start_s = int(stamp) // 1000
        known = {at: value for at, _, value in self._slots(start_s, _midnight(start_s, 7), 900)}
        return {"series": [[1000 * at, known.get(at)] for at in range(start_s, int(_midnight(start_s, 7)), 900)]}

    def smartenergy(self, _):
        slots = self._slots(_midnight(self.now_s), _midnight(self.now_s, 2), 900) if self.now_s else []
        data = [
            {"date": datetime.fromtimestamp(at, CENTRAL).isoformat(), "value": value / 10 * 1.2}
            for at, _, value in slots
        ]
        return {"tariff": "EPEXSPOTAT", "unit": "ct/kWh", "interval": 15, "data": data}

    def octopus(self, query):
        slots = self._slots(_seconds(query["period_from"]), _seconds(query["period_to"]), 1800)[::-1]
        results = [
            {"valid_from": _iso(at), "valid_to": _iso(end), "value_inc_vat": value / 10, "payment_method": None}
            for at, end, value in slots
        ]
        size, page = min(int(query.get("page_size", 100)), 1500), int(query.get("page", 1))
        link = "?" + "&".join(f"{key}={value}" for key, value in (query | {"page": page + 1}).items())
        return {"next": link if results[size * page :] else None, "results": results[size * (page - 1) : size * page]}


@contextlib.contextmanager
def price_server(price=evening_peak, exchange=None):
    """Gives its URL. `price` is None for an hour that has none. A download in this process does not really sleep."""
    exchange = exchange or Exchange(price)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked = urlsplit(self.path)
            answer = exchange.answer(asked.path, dict(parse_qsl(asked.query)))
            answer, wait_s = answer if isinstance(answer, tuple) else (answer, None)
            self.send_response(answer if isinstance(answer, int) else 200)
            if wait_s:
                self.send_header("Retry-After", str(wait_s))
            self.end_headers()
            self.wfile.write(b"" if isinstance(answer, int) else json.dumps(answer).encode())

        def log_message(self, *_):
            pass

    with (
        ThreadingHTTPServer((LOOPBACK, 0), Handler) as server,
        mock.patch.object(paced_requests, "sleep", exchange.sleep),
    ):
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://{LOOPBACK}:{server.server_port}"
        finally:
            server.shutdown()
