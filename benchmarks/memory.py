"""The daemon's memory: the summed proportional set size of its processes, controlling a home over MQTT."""

import subprocess
import tempfile
import time
from pathlib import Path

from benchmarks.rig import Rig
from benchmarks.setting import finish, report
from tests.processes import GRIDHELM, fetch

# Five days of quarter hours, which takes the forecasts past their first full fit.
_PLANS = 470


def main() -> None:
    site = ["home", "--set", "control.period=15 min"]
    with tempfile.TemporaryDirectory() as folder, Rig(Path(folder), *site, "--clock", "plant") as rig:
        plant = [GRIDHELM, "plant", *site, "--broker", rig.broker.url, "--speed", "max"]
        subprocess.run(plant, check=True, stdout=subprocess.DEVNULL)
        assert rig.metric("plan_duration_seconds_count") >= _PLANS
        assert fetch(rig.port, "/")[0] == 200
        # Measured once the plant has gone, since it would share, and so shrink, the daemon's libraries.
        time.sleep(1)
        sizes_mb, resident_mb = rig.sizes_mb(), sum(rig.sizes_mb("rss"))
    print(f"control loop: {sizes_mb[0]:.0f} MB; solver: {sum(sizes_mb[1:]):.0f} MB")
    print(f"other Python processes on this machine shrink that; with nothing shared it would be {resident_mb:.0f} MB")
    finish(report("daemon", sum(sizes_mb), 250, " MB"))


if __name__ == "__main__":
    main()
