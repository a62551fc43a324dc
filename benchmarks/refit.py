"""Whether a refit of the forecasts on three years of quarter hours delays any command."""

import asyncio
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.latency import stopwatch, write_site
from benchmarks.setting import finish, report
from benchmarks.testbed import Testbed

_PERIODS = 3 * 365 * 96
# Asking costs the daemon time, so it is done only this often.
_ASK_EVERY = 25


def _write_history(path: Path) -> None:
    """A home's load and its panels' output, up to now."""
    dice, quarters = np.random.default_rng(0), int(time.time()) // 900 + np.arange(-_PERIODS, 0)
    daily, yearly = (np.cos(2 * np.pi * quarters / span) for span in (96, 96 * 365.25))
    load_kw = (0.6 + 0.3 * daily + 0.1 * yearly) * dice.lognormal(0, 0.4, _PERIODS)
    sun_kw = np.maximum(-3 * daily - yearly, 0) * dice.uniform(0.2, 1, _PERIODS // 96).repeat(96)
    rows = zip((900 * quarters).astype("datetime64[s]"), load_kw, sun_kw, strict=True)
    path.write_text("time,load_kw,sun_kw\n" + "".join(f"{at}Z,{load:.3f},{sun:.3f}\n" for at, load, sun in rows))


async def _latencies_ms(testbed: Testbed) -> tuple[float, list[float]]:
    """The first command's, and then each until the plan on the new fit is in force."""
    async with stopwatch(testbed) as (_, time_one):
        first_ms, latencies_ms = await time_one(), []
        while not testbed.metric("fit_duration_seconds_count") or testbed.metric("plan_duration_seconds_count") < 2:
            latencies_ms += [await time_one() for _ in range(_ASK_EVERY)]
    return first_ms, latencies_ms


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        _write_history((folder := Path(name)) / "past.csv")
        devices = {
            "house": {"type": "load", "power": {"file": "past.csv", "column": "load_kw"}},
            "roof": {"type": "renewable", "max_power": "5 kW", "available": {"file": "past.csv", "column": "sun_kw"}},
        }
        with Testbed(folder, write_site(folder, {}, devices, location={"latitude": 51.5, "longitude": 0})) as testbed:
            first_ms, latencies_ms = asyncio.run(_latencies_ms(testbed))
            fit_s, missed = testbed.metric("fit_duration_seconds_sum"), testbed.metric("periods_missed_total")
            size_mb = sum(testbed.sizes_mb())
    print(f"the first command, which also lays out the history: {first_ms:.0f} ms")
    print(f"the fit took {fit_s:.1f} s; {len(latencies_ms)} readings, the slowest {max(latencies_ms):.0f} ms")
    finish(
        report("reading to command, 99th percentile", float(np.percentile(latencies_ms, 99)), 25, " ms"),
        report("periods missed", missed, 0),
        report("memory afterwards", size_mb, 250, " MB"),
    )


if __name__ == "__main__":
    main()
