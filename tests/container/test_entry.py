"""The entry scripts as real processes, with a stand-in for the Supervisor and no container."""

import asyncio
import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import aiohttp
import pytest
import yaml
from aiohttp import web

from controller.protocols.ocpp.keys import ServerKeys
from plant_sim.dialects.embedded_broker import LOOPBACK, free_port
from tests.energy_dashboard import TOKEN, dashboard
from tests.processes import fetch, until
from tests.web_servers import serving

CONTAINER = Path(__file__).parents[2] / "container"
CONFIG = yaml.safe_load((CONTAINER / "addon/config.yaml").read_text())
OPTIONS = CONFIG["options"]
PASSWORD = "open sesame"
INGRESS = "/api/hassio_ingress/a1b2"
# What a browser sends from a page of Home Assistant's remote access.
REMOTE = {"Host": "home.example.org", "Origin": "https://home.example.org", "Sec-Fetch-Site": "same-origin"}
RECORDER = """#!/bin/sh
echo "$1 $GRIDHELM_BROKER $GRIDHELM_MQTT_USERNAME $GRIDHELM_MQTT_PASSWORD $GRIDHELM_SHADOW" >> calls
[ "$1" != run ] || kill -KILL $$
"""


def supervisor(broker, page=None):
    async def ingress(request):
        """As Home Assistant's does, it strips its path and passes on the browser's headers, `Host` among them."""
        headers = {name: value for name, value in request.headers.items() if name != "Content-Length"}
        headers |= {"X-Ingress-Path": INGRESS, "X-Forwarded-Host": request.host, "X-Forwarded-Proto": "https"}
        url = f"http://{LOOPBACK}:{page}/{request.match_info['path']}"
        async with aiohttp.request(request.method, url, headers=headers, data=await request.read()) as answer:
            return web.Response(status=answer.status, body=await answer.read(), content_type=answer.content_type)

    async def service(request):
        if request.headers["Authorization"] != f"Bearer {TOKEN}":
            raise web.HTTPUnauthorized
        return web.json_response({"result": "ok", "data": broker}, status=200 if broker else 400)

    application = web.Application()
    application.add_routes([web.get("/services/mqtt", service), web.get("/core/api/websocket", dashboard(hours=6))])
    application.router.add_route("*", INGRESS + "/{path:.*}", ingress)
    return serving(application)


async def through_ingress(port, path, token=None, body=None):
    headers = REMOTE | ({"Authorization": f"Bearer {token}"} if token else {})
    method, url = "POST" if token else "GET", f"http://{LOOPBACK}:{port}{INGRESS}/{path}"
    async with aiohttp.request(method, url, headers=headers, json=body) as answer:
        return answer.status, await answer.text()


@pytest.fixture
def start(tmp_path):
    started = []

    def start(port, options=OPTIONS, **variables):
        (tmp_path / "options.json").write_text(json.dumps(options))
        environment = os.environ | {"SUPERVISOR_URL": f"http://{LOOPBACK}:{port}", "SUPERVISOR_TOKEN": TOKEN}
        environment["PATH"] = os.pathsep.join(map(str, [tmp_path, Path(sys.executable).parent, os.environ["PATH"]]))
        environment |= {"STATE_DIRECTORY": str(tmp_path / "data"), **variables}
        command = [sys.executable, CONTAINER / "addon/entry.py", "options.json", CONTAINER / "entry.sh"]
        with (tmp_path / "log").open("w") as log:
            process = subprocess.Popen(command, cwd=tmp_path, env=environment, stdout=log, stderr=log, process_group=0)
        started.append(process)
        return process

    yield start
    for process in started:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()


async def test_with_no_token_or_broker_set_the_add_on_backtests_and_runs_behind_ingress(start, tmp_path):
    async with supervisor(None, page := free_port()) as port:
        process = start(port, OPTIONS | {"password": PASSWORD}, GRIDHELM_HTTP=f"{LOOPBACK}:{page}")
        await until(lambda: process.poll() is not None or "The state is kept" in (tmp_path / "log").read_text(), 600)
        assert process.poll() is None, (tmp_path / "log").read_text()
        await until(lambda: "Shadow" in fetch(page, "/")[1], 300)
        for path in ("", "page.js", "live", "api/summary", "api/history"):
            assert (await through_ingress(port, path))[0] == 200
        assert (await through_ingress(port, "api/login", "a guess"))[0] == 401
        token = json.loads((await through_ingress(port, "api/login", PASSWORD))[1])["token"]
        hold = await through_ingress(port, "api/override/battery", token, {"action": "hold", "for_s": 600})
        assert hold[0] in (200, 202), hold
        process.terminate()
        assert await asyncio.to_thread(process.wait, 60) == 0
    log = (tmp_path / "log").read_text()
    assert "against no battery" in log
    for secret in (TOKEN, PASSWORD):
        assert secret not in log + (tmp_path / "site.yaml").read_text()


def test_ingress_leads_to_the_images_port_and_the_password_is_an_option_that_is_hidden():
    assert f"GRIDHELM_HTTP=0.0.0.0:{CONFIG['ingress_port']} " in (CONTAINER.parent / "Containerfile").read_text()
    assert (CONFIG["ingress"], CONFIG["schema"]["password"]) == (True, "password?")


async def test_the_supervisors_broker_is_used_and_a_killed_daemon_is_followed_by_a_release(start, tmp_path):
    (tmp_path / "site.yaml").touch()
    (tmp_path / "gridhelm").write_text(RECORDER)
    (tmp_path / "gridhelm").chmod(0o755)
    async with supervisor({"host": LOOPBACK, "port": 1, "ssl": False, "username": "u", "password": "p"}) as port:
        assert await asyncio.to_thread(start(port, OPTIONS | {"shadow": False}).wait, 60) == 128 + signal.SIGKILL
        assert await asyncio.to_thread(start(port, SUPERVISOR_TOKEN="wrong").wait, 60) == 1
    calls = (tmp_path / "calls").read_text().splitlines()
    assert calls == [f"{command} mqtt://{LOOPBACK}:1 u p 0" for command in ("run", "release")]


def test_a_wallbox_and_a_serial_adapter_can_reach_the_add_on():
    port = ServerKeys().listen.port
    assert f"{port}/tcp" in CONFIG["ports"].keys() & CONFIG["ports_description"].keys()
    assert re.search(rf"^EXPOSE .*\b{port}\b", (CONTAINER.parent / "Containerfile").read_text(), re.MULTILINE)
    assert (CONFIG["uart"], CONFIG["map"][0]["type"]) == (True, "app_config")
