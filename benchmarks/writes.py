"""What a home's daemon writes to its disk in a day, as the kernel counts it, and whether a kill then loses a period."""

import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.setting import finish, report
from benchmarks.testbed import Testbed, recovered
from controller.timeseries.calendar import QUARTER_MS
from tests.processes import GRIDHELM

# The first days teach the forecasts, whose scenarios then have all their digits.
_WARM_DAYS, _MEASURED_DAYS = 4, 2


def main() -> None:
    """Arguments are further settings for the site."""
    # With a new load in every minute, the tracker's decisions are recorded as often as they ever are.
    settings = "control.period=15 min", "devices.house.power.step=1 min", *sys.argv[1:]
    site = ["home", *(f"--set={setting}" for setting in settings)]
    # Not the system's temporary directory, which may be in memory and so have no writes to count.
    with (
        tempfile.TemporaryDirectory(dir=".") as folder,
        Testbed(Path(folder).absolute(), *site, "--clock", "plant") as testbed,
    ):

        def live(first_day: int, days: int) -> int:
            window = f"--set=window={{from: 2025-06-{first_day:02}, to: 2025-06-{first_day + days:02}}}"
            plant = [GRIDHELM, "plant", *site, window, "--broker", testbed.broker.url, "--speed", "max"]
            subprocess.run(plant, check=True, stdout=subprocess.DEVNULL)
            return testbed.daemon.io_counters().write_bytes

        before = live(1, _WARM_DAYS)
        written = live(1 + _WARM_DAYS, _MEASURED_DAYS) - before
        assert written > 0, "this file system does not count writes"
        assert testbed.metric("cycles_total") >= 1440 * (_WARM_DAYS + _MEASURED_DAYS)
        testbed.kill_daemon()
        with recovered(testbed.state) as database:
            kept = min(len(periods.means) for periods in database.history(QUARTER_MS).values())
    # The last period has not ended for the daemon, since no tick came after it.
    ended = 96 * (_WARM_DAYS + _MEASURED_DAYS) - 1
    finish(
        report("written in a day", written / 1e6 / _MEASURED_DAYS, 5, " MB"),
        report("ended periods lost to a kill", ended - kept, 0),
    )


if __name__ == "__main__":
    main()
