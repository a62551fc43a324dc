"""From a reading to its command while ten pages are open, and one client never reads. Then the first screen's size."""

import asyncio
import multiprocessing
import os
import socket
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.latency import stopwatch, write_site
from benchmarks.setting import finish, report
from benchmarks.testbed import Testbed
from tests.processes import LOOPBACK, fetch

_PAGES = 10
_SAMPLES = 1000
# What a browser asks for at once. After that it asks for the live parts.
_FIRST_SCREEN = ("/", "/page.css", "/page.js", "/timeline.js", "/live", "/api/history", "/api/plan")
_EVERY_S = 2.0


def _watch(port: int) -> None:
    """Ten browsers' requests, without their drawing, which would take the daemon's processor."""
    while True:
        with socket.create_connection((LOOPBACK, port)) as deaf:
            deaf.sendall(b"GET /api/plan HTTP/1.1\r\nHost: localhost\r\n\r\n")
            for page in range(3 * _PAGES):
                for path in ("/live",) if page else _FIRST_SCREEN:
                    assert fetch(port, path)[0] == 200
                time.sleep(_EVERY_S / _PAGES)


async def _measure(testbed: Testbed) -> tuple[list[float], list[float], int]:
    """The milliseconds with no page open and with ten, and the first screen's bytes."""
    async with stopwatch(testbed) as (_, time_one):
        while not testbed.metric("mode", mode="plan"):
            await time_one()
        alone_ms = [await time_one() for _ in range(_SAMPLES)]
        size = sum(len(fetch(testbed.port, path)[1].encode()) for path in _FIRST_SCREEN)
        pages = multiprocessing.get_context("fork").Process(target=_watch, args=(testbed.port,), daemon=True)
        pages.start()
        watched_ms = [await time_one() for _ in range(_SAMPLES)]
        assert pages.is_alive()
        pages.kill()
    return alone_ms, watched_ms, size


def main() -> None:
    control = {"period": "5 s", "horizon": "480 s"}
    with tempfile.TemporaryDirectory() as name, Testbed(Path(name), write_site(Path(name), control)) as testbed:
        alone_ms, watched_ms, size = asyncio.run(_measure(testbed))
        missed = testbed.metric("periods_missed_total")
    for title, times_ms in (("no page open", alone_ms), ("ten open", watched_ms)):
        print("{}: median {:.1f} ms, 99th percentile {:.1f} ms".format(title, *np.percentile(times_ms, (50, 99))))
    print(f"The load was {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores")
    finish(
        report("reading to command, 99th percentile", float(np.percentile(watched_ms, 99)), 15, " ms"),
        report("periods missed", missed, 0),
        report("the first screen", size / 1000, 300, " kB"),
    )


if __name__ == "__main__":
    main()
