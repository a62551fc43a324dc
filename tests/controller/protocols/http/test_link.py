"""Polled meters, against answers in the forms that their makers and owners show."""

import asyncio
import contextlib

import pytest
from aiohttp import web

from controller.errors import InputError
from controller.protocols.http.link import HttpLink
from controller.protocols.link import LinkContext, Purpose
from controller.realtime.clocks import Beat, WallClock
from plant_sim.dialects.embedded_broker import LOOPBACK, free_port
from tests.live import running
from tests.processes import until
from tests.sites import grid, near, room, site
from tests.web_servers import answering, serving

LOAD, SUN = {"type": "load"}, {"type": "renewable", "max_power": "10 kW"}
GEN2, GEN1, P1 = "/rpc/Shelly.GetStatus", "/status", "/api/v1/data"
SHELLY, HOMEWIZARD = {"system": "shelly"}, {"system": "homewizard"}
CLAMPS = [{"power": watts, "is_valid": True} for watts in (300.5, -1000.0, 99.5)]


def link_for(**devices):
    return HttpLink(site(1, supply=grid(), **devices), LinkContext(Purpose.CONTROL, WallClock()))


def at(port, device=LOAD, preset=SHELLY, **http):
    return device | {"preset": preset | {"host": LOOPBACK, "port": port}, "http": http}


def power(link, device="it"):
    return link.read(Beat(0, 0, link.context.clock.steady_ms()))[device, "power_kw"]


def giving(answer, path=None):
    async def handle(request):
        return web.json_response(answer) if path in (None, request.path) else web.Response(status=404)

    return serving(answering(handle))


async def polled(server, device=LOAD, preset=SHELLY, **http):
    async with server as port:
        link = link_for(it=at(port, device, preset, **http))
        await link.poll()
    return link


@pytest.mark.parametrize(
    ("device", "preset", "path", "answer", "into_kw"),
    [
        (grid(), SHELLY, GEN2, {"em:0": {"a_act_power": 1.0, "total_act_power": -1575.3}}, 1.5753),
        (SUN, SHELLY | {"model": "em1", "channel": 1}, GEN2, {"em1:1": {"act_power": 501.8}}, -0.5018),
        (room(), SHELLY, GEN2, {"switch:0": {"output": True, "apower": 1900}}, 1.9),
        (LOAD, SHELLY | {"model": "pm1"}, GEN2, {"pm1:0": {"apower": 40}}, 0.04),
        (grid(), SHELLY | {"model": "gen1_3em"}, GEN1, {"emeters": CLAMPS}, 0.6),
        (grid(), SHELLY | {"model": "gen1_em", "channel": 1}, GEN1, {"emeters": CLAMPS}, 1.0),
        (LOAD, SHELLY | {"model": "gen1_meter"}, GEN1, {"meters": CLAMPS}, 0.3005),
        (grid(), HOMEWIZARD, P1, {"active_power_w": -678, "active_power_l1_w": -676}, 0.678),
        (SUN, HOMEWIZARD, P1, {"active_power_w": -1058.3}, -1.0583),
    ],
)
async def test_each_model_is_read_with_its_sign(device, preset, path, answer, into_kw):
    status = power(await polled(giving(answer, path), device, preset))
    assert (status.value, status.trouble) == (near(into_kw, 1e-9), "")


@pytest.mark.parametrize(
    ("model", "answer", "problem"),
    [
        ("em", {"em:0": {"total_act_power": None}}, "has no valid 'em:0.total_act_power'"),
        ("em", {"em1:0": {"act_power": 5}}, "Check the preset's `model` and `channel`"),
        ("em", {"em:0": {"total_act_power": 1e14}}, "Name one that is a number"),
        ("gen1_3em", {"emeters": [*CLAMPS[:2], {"power": 0, "is_valid": False}]}, "has no valid"),
    ],
)
async def test_a_value_that_the_meter_does_not_have_is_never_zero(model, answer, problem):
    status = power(await polled(giving(answer), preset=SHELLY | {"model": model}))
    assert status.value is None
    assert problem in status.trouble


async def endless(request):
    response = web.StreamResponse()
    await response.prepare(request)
    with contextlib.suppress(ConnectionError):
        while True:
            await response.write(b" " * 10_000)
            await asyncio.sleep(0)
    return response


async def dripping(request):
    response = web.StreamResponse()
    await response.prepare(request)
    while True:
        await response.write(b" ")
        await asyncio.sleep(0.05)


def fixed(**keys):
    async def handle(request):
        return web.Response(**keys)

    return handle


@pytest.mark.parametrize(
    ("handler", "within", "problem"),
    [
        (endless, "60 s", "over 65,536 bytes"),
        (dripping, "0.2 s", "no whole answer came within 0.2 s"),
        (fixed(status=403), "60 s", "refused the request (HTTP 403). Turn on Local API"),
        (fixed(status=302, headers={"Location": "/elsewhere"}), "60 s", "answered HTTP 302. Check the preset's `host`"),
        (fixed(text="<html>"), "60 s", "something other than JSON"),
    ],
)
async def test_a_bad_answer_is_a_fault_of_that_device_with_its_remedy(handler, within, problem):
    link = await polled(serving(answering(handler)), preset=HOMEWIZARD, timeout=within)
    (fault,) = link.health().faults
    assert (fault.device, link.health().connected) == ("it", False)
    assert problem in fault.message
    assert power(link).trouble == fault.message


async def test_a_hung_meter_delays_no_other_and_channels_share_a_request():
    requests = []

    async def counting(request):
        requests.append(request)
        return web.json_response({f"em1:{at}": {"act_power": len(requests)} for at in (0, 1)})

    async with serving(answering(dripping)) as hung, serving(answering(counting)) as good:
        clamps = {f"clamp{n}": at(good, LOAD, SHELLY | {"model": "em1", "channel": n}, every="0.5 s") for n in (0, 1)}
        link = link_for(hung=at(hung, timeout="1 h"), gone=at(free_port()), **clamps)
        async with running(link.run()):
            await until(lambda: (power(link, "clamp0").value or 0) >= 0.003)
    assert power(link, "clamp0").value == power(link, "clamp1").value
    assert power(link, "hung").value is None
    assert link.health().connected
    assert "Connection refused). Check its address" in power(link, "gone").trouble


async def test_one_lost_request_is_no_fault_and_three_are():
    async with giving({"watts": "450"}) as port:
        readings = {"power": {"path": "watts", "unit": "W"}}
        link = link_for(it=LOAD | {"http": {"url": f"http://{LOOPBACK}:{port}", "readings": readings}})
        await link.poll()
    faults = []
    for _ in range(3):
        await link.poll()
        faults.append(len(link.health().faults))
    assert (faults, power(link).value) == ([0, 0, 1], 0.45)


async def test_a_bearer_token_comes_from_the_environment(monkeypatch):
    async def guarded(request):
        is_known = request.headers.get("Authorization") == "Bearer hush"
        return web.json_response({"active_power_w": 5}, status=200 if is_known else 401)

    keys = {"preset": HOMEWIZARD, "auth": "bearer", "password": "${METER_TOKEN}"}
    assert "METER_TOKEN is not set" in power(await polled(serving(answering(guarded)), **keys)).trouble
    monkeypatch.setenv("METER_TOKEN", "hush")
    assert power(await polled(serving(answering(guarded)), **keys)).value == 0.005


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"every": "0.1 s"}, "must be left 0.5 s"),
        ({"every": "1 h"}, "stale between requests"),
        ({"url": "ftp://127.0.0.1"}, "expected http://HOST"),
        ({"readings": {"power": {"unit": "none"}}}, "unit: this key is missing"),
    ],
)
def test_a_mistake_in_a_meters_keys_is_refused(keys, problem):
    with pytest.raises(InputError, match=problem):
        link_for(it=at(1, **keys))
