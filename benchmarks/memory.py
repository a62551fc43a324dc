"""The daemon's memory: the summed proportional set size of its processes, controlling a home over MQTT or Modbus."""

import asyncio
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

from benchmarks.setting import finish, report
from benchmarks.testbed import Testbed
from plant_sim.dialects.embedded_broker import LOOPBACK, free_port
from tests.inboxes import open_inbox
from tests.open_meteo import open_meteo
from tests.processes import GRIDHELM, fetch, until

# Five days of quarter hours, which takes the forecasts past their first full fit.
_PERIODS = 470
_WEATHER_DAYS, _REAL_TIME_S = 14, 60
# Other settings may need cvxpy.
_DEFAULT_MB, _OTHER_SETTINGS_MB = 140, 250
_MODBUS_MB, _WEATHER_MB, _NOTIFY_MB = 150, 160, 160
# A warning is sent once it has stood for five minutes.
_MESSAGE_WITHIN_S = 400


def main() -> None:
    """Arguments are further settings for the site, such as `control.solver=piqp`."""
    preset = f"{{system: fronius, host: {LOOPBACK}, port: {free_port()}}}"
    on_modbus = [f"devices.{name}.preset={preset}" for name in ("roof", "battery", "grid")]
    homes = {
        "daemon": (partial(_size_mb, []), _DEFAULT_MB),
        "daemon on Modbus": (partial(_size_mb, on_modbus), _MODBUS_MB),
        "daemon with auto and weather": (_size_with_weather_mb, _WEATHER_MB),
        "daemon with auto, weather and notify": (lambda: asyncio.run(_size_with_notify_mb()), _NOTIFY_MB),
    }
    met = [
        report(label, size_mb(), _OTHER_SETTINGS_MB if sys.argv[1:] else limit_mb, " MB")
        for label, (size_mb, limit_mb) in homes.items()
    ]
    finish(*met)


def _size_mb(settings: list[str]) -> float:
    """The broker carries the plant's ticks, so a Modbus home is measured with the MQTT link loaded too."""
    site = _home(*settings)
    with tempfile.TemporaryDirectory() as folder, Testbed(Path(folder), *site, "--clock", "plant") as testbed:
        _live_the_window(testbed, site)
        return _measured_mb(testbed)


def _size_with_weather_mb(*live_flags: str, wait: Callable[[], None] = lambda: None) -> float:
    """A daemon in lock step asks for no weather. So one lives the last days, and another goes on in real time."""
    today = datetime.now(UTC).date()
    with tempfile.TemporaryDirectory() as folder, open_meteo() as (service, weather):
        site = _home(
            "timezone=UTC",
            "control.policy=auto",
            "location={latitude: 0, longitude: 0}",
            f"weather={json.dumps(weather)}",
            f"window={{from: {today - timedelta(days=_WEATHER_DAYS)}, to: {today}}}",
        )
        with Testbed(Path(folder), *site, "--clock", "plant") as testbed:
            _live_the_window(testbed, site)
        with (
            Testbed(Path(folder), *site, *live_flags) as testbed,
            subprocess.Popen(_plant(testbed, site), stdout=subprocess.DEVNULL) as plant,
        ):
            try:
                time.sleep(_REAL_TIME_S)
                wait()
                assert service.past_queries
                assert "It behaves like" in fetch(testbed.port, "/detail")[1]
            finally:
                plant.kill()
                plant.wait()
            return _measured_mb(testbed)


async def _size_with_notify_mb() -> float:
    """The same home, once it has sent a real message. The fault that it tells of is a second, invalid address."""
    async with open_inbox() as inbox:
        return await asyncio.to_thread(
            _size_with_weather_mb,
            f"--set=notify={json.dumps([inbox.ntfy_address, 'invalid://address'])}",
            wait=lambda: asyncio.run(until(lambda: inbox.received, _MESSAGE_WITHIN_S)),
        )


def _home(*settings: str) -> list[str]:
    return ["home", *(f"--set={setting}" for setting in ("control.period=15 min", *settings, *sys.argv[1:]))]


def _plant(testbed: Testbed, site: list[str], *flags: str) -> list:
    return [GRIDHELM, "plant", *site, "--broker", testbed.broker.url, *flags]


def _live_the_window(testbed: Testbed, site: list[str]) -> None:
    subprocess.run(_plant(testbed, site, "--speed", "max"), check=True, stdout=subprocess.DEVNULL)
    assert testbed.metric("cycles_total") >= _PERIODS


def _measured_mb(testbed: Testbed) -> float:
    """Once the plant has gone, since it would share, and so shrink, the daemon's libraries."""
    assert testbed.metric("plan_duration_seconds_count") > testbed.metric("plan_failures_total") == 0
    assert fetch(testbed.port, "/")[0] == 200
    time.sleep(1)
    sizes_mb, resident_mb = testbed.sizes_mb(), sum(testbed.sizes_mb("rss"))
    print(f"control loop: {sizes_mb[0]:.0f} MB; solver: {sum(sizes_mb[1:]):.0f} MB")
    print(f"resident: {resident_mb:.0f} MB, which counts shared libraries in full for each process")
    return sum(sizes_mb)


if __name__ == "__main__":
    main()
