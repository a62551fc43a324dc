"""A running daemon as its users meet it: through a broker, and through its log."""

import asyncio
import contextlib
import json

import yaml

from controller.protocols.mqtt.client import connect
from plant_sim.dialects.embedded_broker import LOOPBACK, free_port
from tests.sites import battery, grid, near, settings

PREFIX = "gridhelm/test"
# Readings for `write_home`'s site, at which its rule has the battery give 1.5 kW.
HOME = {"cell/level_pct": 60, "house/power_kw": 1.5}


def write_site(folder, hours, **keys):
    (folder / "site.yaml").write_text(yaml.safe_dump(settings(hours, **keys)))
    return folder / "site.yaml"


def write_home(folder, devices=None, **control):
    """A live site. Under `rule` no solver has to start."""
    devices = {"house": {"type": "load"}, "cell": battery(None), "grid": grid(), **(devices or {})}
    return write_site(folder, 1, control={"policy": "rule", **control}, **{k: v for k, v in devices.items() if v})


def start_daemon(spawn, broker, site_file, *flags, **options):
    """The process, and its HTTP port."""
    port = free_port()
    with site_file.with_suffix(".log").open("a") as log:
        places = "--broker", broker.url, "--http", f"{LOOPBACK}:{port}"
        return spawn("run", site_file, *places, *flags, stderr=log, **options), port


def log_of(site_file):
    return site_file.with_suffix(".log").read_text()


@contextlib.asynccontextmanager
async def running(work):
    """Run a daemon or a plant in this process."""
    task = asyncio.create_task(work)
    try:
        yield task
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task


class Tap:
    """A client that keeps every message. Topics are under the test site's prefix, unless they begin with /."""

    def __init__(self, broker):
        self.seen = []
        self._broker, self._read, self._arrived = broker, 0, asyncio.Event()

    async def __aenter__(self):
        self._client = await connect(self._broker.address, on_message=self._keep).__aenter__()
        await self._client.subscribe("#")
        return self

    async def __aexit__(self, *_):
        self._client.abandon()

    def _keep(self, message):
        self.seen.append((message.topic.value, message.payload.decode()))
        self._arrived.set()

    @staticmethod
    def _whole(topic):
        return topic[1:] if topic.startswith("/") else f"{PREFIX}/{topic}"

    def send(self, topic, payload, retain=False):
        self._client.send(
            self._whole(topic), payload if isinstance(payload, str) else json.dumps(payload), retain=retain
        )

    def forget(self):
        self.seen, self._read = [], 0

    def on(self, topic):
        return [payload for seen, payload in self.seen if seen == self._whole(topic)]

    async def next(self, topic, wanted=lambda payload: True):
        """The first such payload since the one that was last returned."""
        try:
            async with asyncio.timeout(90):
                while True:
                    for seen, payload in self.seen[self._read :]:
                        self._read += 1
                        if seen == self._whole(topic) and wanted(payload):
                            return payload
                    self._arrived.clear()
                    await self._arrived.wait()
        except TimeoutError:
            raise AssertionError(f"it did not come on {topic}, where the last were {self.on(topic)[-3:]}") from None

    async def json(self, topic, wanted=lambda said: True):
        return json.loads(await self.next(topic, lambda payload: wanted(json.loads(payload))))

    async def command(self, power_kw, device="cell"):
        expected = None if power_kw is None else near(power_kw)
        return await self.json(f"{device}/set", lambda said: said["power_kw"] == expected)

    async def settle(self):
        """Wait for whatever the broker already has for this client, and pass over it."""
        self.send("/tap", marker := str(len(self.seen)))
        await self.next("/tap", marker.__eq__)

    @contextlib.contextmanager
    def metering(self, readings):
        """Keep sending these, as they are at each moment."""

        async def keep_sending():
            while True:
                for topic, value in readings.items():
                    self.send(topic, value)
                await asyncio.sleep(0.1)

        task = asyncio.create_task(keep_sending())
        try:
            yield readings
        finally:
            task.cancel()
