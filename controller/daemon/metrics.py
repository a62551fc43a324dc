"""Prometheus metrics, in base units, and the HTTP port that serves them."""

import math
import socket
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, generate_latest
from prometheus_client.exposition import CONTENT_TYPE_PLAIN_0_0_4

from controller.cycle.cycle import Cycle
from controller.cycle.snapshot import Command, Mode, Snapshot
from controller.daemon.broker import Address
from controller.errors import InputError

_PLAN_BUCKETS_S = (0.03, 0.1, 0.3, 1, 3, 10, 30, 120)


class Metrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()

        def gauge(name: str, meaning: str, *labels: str) -> Gauge:
            return Gauge(f"gridhelm_{name}", meaning, labels, registry=registry)

        def counter(name: str, meaning: str, *labels: str) -> Counter:
            return Counter(f"gridhelm_{name}", meaning, labels, registry=registry)

        self.connected = gauge("broker_connected", "1 while connected to the MQTT broker.")
        self.rejected = counter("messages_rejected", "MQTT messages that were ignored.", "device", "reading", "reason")
        self.plan_failures = counter("plan_failures", "Solves that gave no usable plan.")
        self.plan_duration = Histogram(
            "gridhelm_plan_duration_seconds",
            "Time to forecast, solve and check.",
            buckets=_PLAN_BUCKETS_S,
            registry=registry,
        )
        self._fallbacks = counter("fallback_periods", "Periods in which control stepped down.")
        self._mode = gauge("mode", "1 for what the commands rest on.", "mode")
        self._power = gauge("power_watts", "Measured power into the device; NaN when stale.", "device")
        self._setpoint = gauge("setpoint_watts", "Commanded power into the device; NaN when released.", "device")
        self._level = gauge("level_ratio", "A store's level; NaN when stale.", "device")
        self._age = gauge("reading_age_seconds", "Time since the last good reading.", "device", "reading")
        self._fallbacks_counted = 0

    def record(
        self,
        cycle: Cycle,
        snapshot: Snapshot,
        commands: Mapping[str, Command],
        ages_ms: Mapping[tuple[str, str], float],
    ) -> None:
        for mode in Mode:
            self._mode.labels(mode).set(mode is cycle.mode)
        self._fallbacks.inc(cycle.fallback_periods - self._fallbacks_counted)
        self._fallbacks_counted = cycle.fallback_periods
        for name, spec in cycle.site.devices.items():
            readings = snapshot.readings.get(name, {})
            self._power.labels(name).set(1000 * readings.get("power_kw", math.nan))
            if "level_pct" in spec.readings:
                self._level.labels(name).set(readings.get("level_pct", math.nan) / 100)
        for name, command in commands.items():
            self._setpoint.labels(name).set(math.nan if command.power_kw is None else 1000 * command.power_kw)
        for key, age_ms in ages_ms.items():
            self._age.labels(*key).set(age_ms / 1000)


@contextmanager
def serving(address: Address, metrics: Metrics, trouble: Callable[[], str]) -> Iterator[Address]:
    """Serve `/metrics` and `/healthz` from a thread. `trouble` says what is wrong, if anything."""

    class Handler(BaseHTTPRequestHandler):
        # A client that stalls must not hold its thread for ever.
        timeout = 10

        def do_GET(self) -> None:
            path, kind = self.path.partition("?")[0], "text/plain; charset=utf-8"
            if path == "/metrics":
                status, body, kind = 200, generate_latest(metrics.registry), CONTENT_TYPE_PLAIN_0_0_4
            elif path == "/healthz":
                problem = trouble()
                status, body = 503 if problem else 200, f"{problem or 'ok'}\n".encode()
            else:
                status, body = 404, b"Try /metrics or /healthz.\n"
            self.send_response(status)
            self.send_header("Content-Type", kind)
            self.send_header("X-Content-Type-Options", "nosniff")
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: object) -> None:
            """Scrapes are too frequent to log."""

    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in address.host else socket.AF_INET

    try:
        server = Server((address.host, address.port), Handler)
    except OSError as error:
        raise InputError(f"--http {address}: cannot listen there ({error.strerror}). Choose another address.") from None
    threading.Thread(target=server.serve_forever, kwargs={"poll_interval": 0.1}, daemon=True).start()
    try:
        yield Address(address.host, server.server_port)
    finally:
        server.shutdown()
        server.server_close()
