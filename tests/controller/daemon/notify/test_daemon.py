"""Faults in the real daemon, on a clock that the test moves: their times, and the messages about them."""

import asyncio
import contextlib
import subprocess
import sys

import psutil
import pytest
import yaml

from controller.cycle.snapshot import FaultKind
from controller.daemon.service import Daemon
from controller.daemon.state.database import Database
from controller.daemon.web.detail import detail
from controller.daemon.web.metrics import exposition
from controller.daemon.web.page import page
from controller.loading import load_site
from controller.protocols.kinds import LINK_KINDS
from controller.realtime.clocks import PlantClock
from controller.site.connections.protocols import PROTOCOLS
from controller.status.summary import summary
from controller.timeseries.calendar import MINUTE_MS, parse_instant
from tests.controller.protocols import toy
from tests.inboxes import SECRET
from tests.live import running, write_home
from tests.processes import until
from tests.sites import battery, near


class Home:
    """A battery and a house, with a second battery's box that the test unplugs. It is 12:00 in Berlin."""

    def __init__(self, folder):
        self.folder = folder
        self.spare = toy.BOXES["spare"]
        self.time_ms = parse_instant("2030-06-03T10:00Z", None)

    def load(self, addresses):
        def store(box):
            keys = {"box": box, "reads": ["power_kw", "level_pct"], "commanded": True}
            return battery(None) | {"toy": keys, "command": {"allow_no_timeout": True}}

        house = {"type": "load", "toy": {"box": "meter", "reads": ["power_kw"]}}
        site_file = write_home(self.folder, {"cell": store("cell"), "spare": store("spare"), "house": house})
        keys = yaml.safe_load(site_file.read_text()) | {"timezone": "Europe/Berlin", "notify": addresses}
        site_file.write_text(yaml.safe_dump(keys))
        return load_site(site_file)

    @contextlib.asynccontextmanager
    async def started(self, *addresses):
        self.clock, database = PlantClock(), Database(self.folder / "state", "test")
        self.daemon = Daemon(self.load(list(addresses)), None, clock=self.clock, database=database)
        with contextlib.closing(self.daemon.recorder):
            async with running(self.daemon.run()):
                yield

    async def live(self, minutes):
        for _ in range(minutes):
            await self.clock.step(self.time_ms, MINUTE_MS)
            self.time_ms += MINUTE_MS

    async def wait_for(self, condition):
        """The time stands still, and the daemon goes on turning."""
        async with asyncio.timeout(90):
            while not condition():
                await self.clock.step(self.time_ms - MINUTE_MS, MINUTE_MS)
                await asyncio.sleep(0.05)

    async def settle(self):
        """Until all that is due has been sent."""
        notifier, finished = self.daemon._notifier, None
        while notifier._work is not finished:
            await (finished := notifier._work)
            await self.clock.step(self.time_ms - MINUTE_MS, MINUTE_MS)

    async def reload(self, *addresses):
        runtime = self.daemon.runtime
        self.daemon.reload(lambda: self.load(list(addresses)))
        await self.wait_for(lambda: self.daemon.runtime is not runtime)

    def faults(self, kind):
        return [one for one in summary(self.daemon.status())["fault_details"] if one["kind"] == kind]


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setitem(PROTOCOLS, "toy", toy.TOY)
    monkeypatch.setitem(LINK_KINDS, "toy", f"{toy.__name__}:ToyLink")
    boxes = {name: toy.Box({"power_kw": 0.0, "level_pct": 60.0}) for name in ("cell", "spare", "meter")}
    monkeypatch.setattr(toy, "BOXES", boxes)
    return Home(tmp_path)


def senders():
    return [child for child in psutil.Process().children() if "controller.daemon.notify.process" in child.cmdline()]


async def test_a_faults_time_outlives_a_reload_and_a_restart_but_not_its_end(home):
    async with home.started():
        await home.live(5)
        home.spare.reachable = False
        await home.live(10)
        await home.reload()
        await home.live(5)
    async with home.started():
        await home.live(5)
        status = home.daemon.status()
        assert [fault["since"] for fault in home.faults("link")] == ["2030-06-03T12:05:00+02:00"]
        assert all("Since Mon 03 Jun 12:05." in text for text in (page(status), detail(status)))
        sample = b'gridhelm_fault_start_time_seconds{device="spare",kind="link"} 1.9067115e+09'
        assert sample in exposition(home.daemon.tally, status)
        home.spare.reachable = True
        await home.live(5)
        home.spare.reachable = False
        await home.live(1)
        assert [fault["since"] for fault in home.faults("link")] == ["2030-06-03T12:30:00+02:00"]


async def test_the_owner_hears_of_a_beginning_and_an_end_once_across_a_restart_and_a_reload(home, inbox):
    async with home.started(inbox.address("first")):
        await home.live(5)
        home.spare.reachable = False
        await home.live(10)
        await home.settle()
    async with home.started(inbox.address("first")):
        await home.live(10)
        await home.reload(inbox.address("added"), inbox.address("first"))
        home.spare.reachable = True
        await home.live(10)
        await home.settle()
    began, ended = inbox.received["first"]
    assert (began["title"], began["type"]) == ("gridhelm at test: needs attention", "warning")
    assert began["message"].startswith("Since Mon 03 Jun 12:05: spare: its box does not answer. Plug it in.")
    assert "no fresh reading from spare.\nCheck that the device is switched on" in began["message"]
    assert (ended["title"], ended["type"]) == ("gridhelm at test: 2 faults are over", "success")
    assert ended["message"].startswith("Over since Mon 03 Jun 12:24, after it began on Mon 03 Jun 12:05: spare: its")
    assert "added" not in inbox.asked


async def test_a_refusing_address_is_a_fault_by_its_position_until_a_retry_arrives(home, inbox, caplog):
    caplog.set_level("DEBUG", "controller")
    async with home.started(inbox.ntfy_address, inbox.address("refuses")):
        home.spare.reachable = False
        await home.live(8)
        await home.settle()
        await home.live(1)
        await home.settle()
        status = home.daemon.status()
        assert [fault["message"] for fault in home.faults("notify")] == [
            "messages cannot be sent to notify address 2: its server refused the message with HTTP status 403"
        ]
        assert not status.trouble
        shown = [page(status), detail(status), summary(status), exposition(home.daemon.tally, status)]
        shown += [record.getMessage() for record in caplog.records if record.name != "aiohttp.access"]
        inbox.refusing.clear()
        await home.live(5)
        await home.settle()
        assert not home.faults("notify")
    assert "spare: its box does not answer" in inbox.received["refuses"][0]["message"]
    assert "spare: its box does not answer" in inbox.received[""][0]["message"]
    stored = [path.read_bytes() for path in (home.folder / "state").rglob("*") if path.is_file()]
    assert SECRET not in str([shown, stored])


async def test_a_hanging_address_holds_up_neither_another_address_nor_control_nor_a_stop(home, inbox):
    async with home.started(inbox.address("hangs"), inbox.address("hook")):
        home.spare.reachable = False
        await home.live(8)
        await home.wait_for(lambda: "hook" in inbox.received and "hangs" in inbox.asked)
        toy.BOXES["meter"].values["power_kw"] = 2.0
        await home.live(1)
        assert toy.BOXES["cell"].setting == near(-2.0)
        assert len(senders()) == 1
    assert (senders(), toy.BOXES["cell"].setting) == ([], "eco")
    inbox.hanging.clear()
    async with home.started(inbox.address("hangs"), inbox.address("hook")):
        await home.live(2)
        await home.settle()
    assert [len(inbox.received[name]) for name in ("hangs", "hook")] == [1, 1]


async def test_a_wrong_address_shows_at_the_start_and_a_reload_mends_it(home, inbox):
    async with home.started(f"nosuch://{SECRET}"):
        await home.live(1)
        await until(lambda: home.faults(FaultKind.NOTIFY))
        await home.reload(inbox.address("hook"))
        home.spare.reachable = False
        await home.live(8)
        await home.settle()
        assert not home.faults(FaultKind.NOTIFY)
    assert len(inbox.received["hook"]) == 1


async def test_a_restart_loop_on_a_disk_that_cannot_be_written_sends_nothing_and_a_lasting_run_does(home, inbox):
    (home.folder / "state/notifications.new").mkdir(parents=True)
    home.spare.reachable = False
    async with home.started(inbox.address("hook")):
        await home.live(10)
        await home.settle()
        assert inbox.asked == []
        await home.live(10)
        await home.settle()
    assert len(inbox.received["hook"]) == 1


def test_the_daemon_itself_never_loads_apprise():
    code = "import sys, controller.cli.run, controller.cli.check; sys.exit('apprise' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
