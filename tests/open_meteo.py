"""A stand-in for Open-Meteo's forecast and previous-runs services, written from their documents.

It has never been compared with the real ones.
"""

import asyncio
import contextlib
import math
import re
import threading
import time
from datetime import UTC, date, datetime

from aiohttp import web

from tests.web_servers import serving

UNITS = {"shortwave_radiation": "W/m²", "temperature_2m": "°C"}
FIRST_KEPT_S = datetime(2024, 1, 1, tzinfo=UTC).timestamp()


def clearness(time_s):
    """Each day has its own."""
    return (0.2, 1.0, 0.6, 0.9, 0.3)[int(time_s // 86_400) % 5]


def sky_w_per_m2(start_s):
    """The hour from `start_s`, on the equator at Greenwich."""
    return 1000 * clearness(start_s) * max(-math.cos(2 * math.pi * (start_s + 1800) / 86_400), 0)


def air_c(time_s):
    return time_s // 3600 % 24


class OpenMeteo:
    """A run from N days before gives N % less light, so that a test can tell the runs apart."""

    def __init__(self):
        self.queries = []
        self.status = 200
        self.refusal_headers = {}
        self.body = None
        self.application = web.Application()
        self.application.router.add_get("/v1/forecast", self._answer)

    @property
    def past_queries(self):
        return [query for query in self.queries if "start_date" in query]

    async def _answer(self, request):
        self.queries.append(query := dict(request.query))
        if self.body is not None:
            return web.Response(body=self.body)
        if self.status != 200:
            refusal = {"error": True, "reason": "Try again later."}
            return web.json_response(refusal, status=self.status, headers=self.refusal_headers)
        try:
            return web.json_response(self._forecast(query))
        except (KeyError, ValueError) as error:
            return web.json_response({"error": True, "reason": f"Invalid value {error}"}, status=400)

    def _forecast(self, query):
        if "start_date" in query:
            first, last = (
                (date.fromisoformat(query[key]) - date(1970, 1, 1)).days for key in ("start_date", "end_date")
            )
        else:
            today = int(time.time() // 86_400)
            first, last = today - int(query.get("past_days", 0)), today + int(query.get("forecast_days", 7)) - 1
        if last < first or last > time.time() // 86_400 + 15 or abs(float(query["latitude"])) > 90:
            raise ValueError("out of the allowed range")
        stamps_s = range(first * 86_400, (last + 1) * 86_400, 3600)
        is_unix = query.get("timeformat") == "unixtime"
        hourly = {"time": [s if is_unix else f"{datetime.fromtimestamp(s, UTC):%Y-%m-%dT%H:%M}" for s in stamps_s]}
        units = {"time": "unixtime" if is_unix else "iso8601"}
        for name in query["hourly"].split(","):
            variable, days = re.fullmatch(r"(.*?)(?:_previous_day([1-7]))?", name).groups("0")
            units[name] = UNITS[variable]
            hourly[name] = [self._value(variable, int(days), stamp_s) for stamp_s in stamps_s]
        place = {key: float(query[key]) for key in ("latitude", "longitude")}
        return {**place, "utc_offset_seconds": 0, "timezone": "GMT", "hourly_units": units, "hourly": hourly}

    def _value(self, variable, days_before, stamp_s):
        if days_before and stamp_s < FIRST_KEPT_S:
            return None
        # Radiation is the mean of the preceding hour, and temperature is instant.
        is_light = variable == "shortwave_radiation"
        return round(sky_w_per_m2(stamp_s - 3600) * (1 - days_before / 100), 1) if is_light else air_c(stamp_s)


@contextlib.contextmanager
def open_meteo():
    """Serves in a thread, so that a command may run its own loop. Gives the service and the site file's `weather`."""
    service, loop, stack = OpenMeteo(), asyncio.new_event_loop(), contextlib.AsyncExitStack()
    (thread := threading.Thread(target=loop.run_forever)).start()
    try:
        port = asyncio.run_coroutine_threadsafe(stack.enter_async_context(serving(service.application)), loop).result()
        yield service, {"source": "open_meteo", "server": f"http://127.0.0.1:{port}"}
    finally:
        asyncio.run_coroutine_threadsafe(stack.aclose(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
