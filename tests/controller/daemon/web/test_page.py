"""The pages in headless Chromium."""

import asyncio
import contextlib
from datetime import UTC, datetime, timedelta

import aiohttp
import pytest
from aiohttp import web
from prometheus_client.parser import text_string_to_metric_families
from selenium import webdriver
from selenium.webdriver import Keys
from selenium.webdriver.support.wait import WebDriverWait

from controller.api import load_site
from controller.daemon.service import Daemon
from controller.daemon.web.server import serving
from controller.realtime.address import Address
from plant_sim.dialects.embedded_broker import LOOPBACK
from tests import web_servers
from tests.live import Tap, running, write_home
from tests.processes import fetch, tool, until
from tests.sites import battery, grid

# A name may hold anything but what means something in a topic.
NAME = """<img src=x onerror="document.title='run'">&amp; \\"""
OFFLINE = ("--host-resolver-rules=MAP * ~NOTFOUND , EXCLUDE 127.0.0.1", "--disable-background-networking")


@pytest.fixture
def browser(tmp_path, monkeypatch):
    monkeypatch.setenv("SE_OFFLINE", "true")
    monkeypatch.setenv("SE_AVOID_STATS", "true")
    options = webdriver.ChromeOptions()
    options.binary_location = tool("chromium")
    for flag in (
        "--headless",
        "--no-sandbox",
        "--disable-gpu",
        "--disable-dev-shm-usage",
        "--no-proxy-server",
        *OFFLINE,
    ):
        options.add_argument(flag)
    options.add_argument(f"--user-data-dir={tmp_path}/chromium")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(tool("chromedriver"))) as driver:
        yield driver


class Owner:
    """Someone at the page. The daemon shares this event loop, so the browser is driven from a thread."""

    def __init__(self, browser):
        self.browser = browser

    async def resize(self, width):
        size = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": width < 600}
        await asyncio.to_thread(self.browser.execute_cdp_cmd, "Emulation.setDeviceMetricsOverride", size)

    async def open(self, url):
        await asyncio.to_thread(self.browser.get, url)

    async def asks(self, expression, *arguments):
        return await asyncio.to_thread(self.browser.execute_script, f"return {expression}", *arguments)

    async def sees(self, selector, words):
        script = "const part = document.querySelector(arguments[0]); return part.hidden ? '' : part.textContent"
        wait = WebDriverWait(self.browser, 60, 0.1)
        await asyncio.to_thread(wait.until, lambda _: words in self.browser.execute_script(script, selector), words)

    async def types(self, selector, *keys):
        await asyncio.to_thread(lambda: self.browser.find_element("css selector", selector).send_keys(*keys))

    async def has_a_page_that_fits_and_is_ours(self, width, prefix):
        assert await self.asks("document.documentElement.scrollWidth") <= width
        assert await self.asks("document.images.length") == 0
        loaded = await self.asks("performance.getEntriesByType('resource').map(entry => entry.name)")
        assert [url for url in loaded if not url.startswith(prefix)] == []


@contextlib.asynccontextmanager
async def proxy(address):
    """Serves the daemon under a path, as an ingress does, and gives that address."""

    async def forward(request):
        headers = {**request.headers, "Host": str(address), "X-Forwarded-Host": request.host}
        url = f"http://{address}{request.raw_path.removeprefix('/in/gress')}"
        try:
            async with aiohttp.request(request.method, url, headers=headers, data=await request.read()) as answer:
                return web.Response(status=answer.status, body=await answer.read(), headers=answer.headers)
        except aiohttp.ClientError:
            return web.Response(status=502)

    application = web.Application()
    application.router.add_route("*", "/in/gress/{rest:.*}", forward)
    async with web_servers.serving(application) as port:
        yield f"http://{LOOPBACK}:{port}/in/gress/"


async def use_the_batterys_controls(owner, tap):
    await owner.types("[value=charge]", Keys.ENTER)
    await tap.command(5, NAME)
    await owner.sees("#overrides", f"{NAME} charge at 5.00 kW until")
    await owner.types("[value=hold]", Keys.ENTER)
    await tap.command(0, NAME)
    await owner.types("[value=pause]", Keys.ENTER)
    await tap.command(None, NAME)
    await owner.sees("#overrides", "pause until")
    await owner.types("[value=clear]", Keys.ENTER)
    await tap.command(-1.5, NAME)
    await owner.types("form:has([value=reserve]) input", Keys.CONTROL, "a", Keys.NULL, "90", Keys.ENTER)
    await tap.json(f"{NAME}/set", lambda said: said["power_kw"] > 0.1)


async def use_the_cars_and_the_sites_controls(owner, tap):
    leaves = f"{datetime.now(UTC) + timedelta(hours=1):%Y-%m-%dT%H:%M}"
    await owner.asks("document.querySelector('[name=departure]').value = arguments[0]", leaves)
    await owner.types("[data-device=car] [name=level_pct]", "90", Keys.ENTER)
    await tap.command(3, "car")
    await owner.sees("#answer", "reach 45.0 kWh by")
    await owner.types("[data-device=''] [value=pause]", Keys.ENTER)
    await tap.command(None, "car")


async def test_an_owner_watches_and_controls_a_home_through_a_proxy(tmp_path, broker, browser, monkeypatch):
    monkeypatch.setenv("GRIDHELM_WEB_PASSWORD", "sésame")
    car = {"type": "ev", "capacity": "50 kWh", "target": "20 %", "max_charge": "3 kW"}
    devices = {"cell": None, NAME: battery(None), "car": car | {"window": {"from": "00:00", "to": "24:00"}}}
    devices["grid"] = grid(max_import="30 kW")
    daemon = Daemon(load_site(write_home(tmp_path, devices, policy="robust", scenarios=5)), broker.address)
    readings = {f"{NAME}/level_pct": 60, "house/power_kw": 1.5, "car/level_pct": 50, "car/plugged": 1}
    owner = Owner(browser)
    async with Tap(broker) as tap, running(daemon.run()), contextlib.AsyncExitStack() as stack:
        port = stack.enter_context(contextlib.ExitStack())
        address = port.enter_context(
            serving(Address(LOOPBACK, 0), daemon.tally, daemon.status, daemon.overrides.submit)
        )
        stack.enter_context(tap.metering(readings))
        url = await stack.enter_async_context(proxy(address))
        await until(lambda: daemon.status().mode == "plan")
        await owner.resize(360)
        await owner.open(url)
        await owner.sees("#health", "All is well")
        await owner.sees("#doing", f"{NAME} discharging at 1.50 kW")
        await owner.sees("#timeline", NAME)
        assert await owner.asks("performance.getEntries().reduce((sum, e) => sum + (e.transferSize ?? 0), 0)") < 300_000
        await owner.types("#timeline", Keys.HOME, Keys.PAGE_UP)
        await owner.sees("#moment", "Price 0.30")
        await owner.types("#theme", Keys.ENTER)
        assert await owner.asks("getComputedStyle(document.body).backgroundColor") == "rgb(16, 21, 19)"

        await owner.types("[name=password]", "sésame", Keys.ENTER)
        await owner.sees("#forms", "Reserve")
        await use_the_batterys_controls(owner, tap)
        await owner.has_a_page_that_fits_and_is_ours(360, url)
        await owner.resize(1280)
        tap.send(f"{NAME}/alarm", "1")
        await owner.sees("#health", f"{NAME} has raised an alarm")
        tap.send(f"{NAME}/alarm", "0")
        await owner.sees("#health", "All is well")
        await use_the_cars_and_the_sites_controls(owner, tap)
        await owner.has_a_page_that_fits_and_is_ours(1280, url)
        assert await owner.asks("document.title") == "test · gridhelm"

        tap.send("override", {"action": "clear"})
        tap.send(f"{NAME}/power_kw", "<b>1")
        await until(lambda: daemon.status().mode == "plan" and daemon.status().inputs.statuses[NAME, "power_kw"].heard)
        await owner.resize(360)
        await owner.open(f"{url}detail")
        await owner.sees("#devices", "sent '<b>1'")
        await owner.sees("#plan", f"{NAME} level")
        await owner.has_a_page_that_fits_and_is_ours(360, url)
        families = {f.name: f for f in text_string_to_metric_families(fetch(address.port, "/metrics")[1])}
        assert families["gridhelm_level_ratio"].samples[0].labels == {"device": NAME}
        assert fetch(address.port, "/state.sqlite")[0] == 404
        await owner.open(url)
        await owner.sees("#timeline", NAME)
        assert browser.get_log("browser") == []
        port.close()
        await owner.sees("#lost", "No answer from gridhelm")
