"""Logins, TLS and access rules, against Mosquitto."""

import asyncio
import json
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest
import typer

from controller.api import InputError, load_site
from controller.cli.release import release
from controller.daemon.service import Daemon
from controller.daemon.web.metrics import exposition
from controller.daemon.web.page import page
from controller.examples import CONFIG
from controller.protocols.mqtt.options import broker_address
from tests.live import HOME, Tap, running, write_home
from tests.processes import BrokerProcess, tool, until

PASSWORD = "correct horse"


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    """Two authorities, certificates from the first for the broker and a client, and a password file."""
    folder = tmp_path_factory.mktemp("keys")

    def make(name, *more):
        new = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout {name}.key -out {name}.crt"
        command = [tool("openssl"), *new.split(), "-subj", f"/CN={name}", *more]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)

    for name in ("ca", "stranger"):
        make(name, "-addext", "keyUsage=keyCertSign")
    signed = "-CA", "ca.crt", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"
    make("broker", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
    make("client", *signed)
    (folder / "passwords").write_text("".join(f"{user}:{PASSWORD}\n" for user in ("gridhelm", "equipment", "operator")))
    subprocess.run([tool("mosquitto_passwd"), "-U", folder / "passwords"], check=True, capture_output=True)
    return folder


@pytest.fixture
def start_broker(tmp_path):
    started = []

    def start(*settings):
        started.append(BrokerProcess(tmp_path, "\n".join(settings)))
        started[-1].start()
        return started[-1]

    yield start
    for broker in started:
        broker.kill()


@pytest.fixture
def strict(start_broker, keys, monkeypatch):
    """A broker that wants TLS, a client certificate and a password, and an environment that has them all."""
    files = {"cafile": "ca.crt", "certfile": "broker.crt", "keyfile": "broker.key", "password_file": "passwords"}
    broker = start_broker(*(f"{key} {keys / name}" for key, name in files.items()), "require_certificate true")
    broker.address = replace(broker.address, tls=True)
    given = {"CA_FILE": keys / "ca.crt", "CERT_FILE": keys / "client.crt", "KEY_FILE": keys / "client.key"}
    for name, value in (given | {"USERNAME": "gridhelm", "PASSWORD": PASSWORD}).items():
        monkeypatch.setenv(f"GRIDHELM_MQTT_{name}", str(value))
    return broker


async def test_control_over_tls_with_systemds_credentials(tmp_path, strict, keys, monkeypatch, caplog):
    caplog.set_level("DEBUG")
    (folder := tmp_path / "credentials").mkdir()
    for name, source in (("ca", "ca.crt"), ("cert", "client.crt"), ("key", "client.key")):
        (folder / f"mqtt-{name}").write_bytes((keys / source).read_bytes())
        monkeypatch.delenv(f"GRIDHELM_MQTT_{name.upper()}_FILE")
    (folder / "mqtt-password").write_text(f"{PASSWORD}\r\n")
    monkeypatch.delenv("GRIDHELM_MQTT_PASSWORD")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(folder))
    daemon = Daemon(load_site(write_home(tmp_path)), broker_address(f"mqtts://{strict.address}"))
    async with Tap(strict) as tap, running(daemon.run()):
        with tap.metering(HOME):
            await tap.command(-1.5)
    shown = caplog.text + page(daemon.status()) + exposition(daemon.tally, daemon.status()).decode() + str(tap.seen)
    assert PASSWORD not in shown


@pytest.mark.parametrize(
    ("scheme", "host", "changes", "message"),
    [
        ("mqtts", "127.0.0.1", {"PASSWORD": "hunter2"}, "refused the login. Check GRIDHELM_MQTT_USERNAME"),
        ("mqtts", "127.0.0.1", {"CA_FILE": "stranger.crt"}, "is not trusted"),
        ("mqtts", "127.0.0.1", {"CA_FILE": ""}, "Set GRIDHELM_MQTT_CA_FILE"),
        ("mqtts", "localhost", {}, "is not trusted (Hostname mismatch"),
        ("mqtts", "127.0.0.1", {"CERT_FILE": "", "KEY_FILE": ""}, "whether it needs GRIDHELM_MQTT_CERT_FILE"),
        ("mqtt", "127.0.0.1", {"CA_FILE": "", "CERT_FILE": "", "KEY_FILE": ""}, "use mqtts://"),
    ],
    ids=["wrong password", "another authority", "no authority", "another host", "no certificate", "no TLS"],
)
def test_a_refusal_is_explained(tmp_path, strict, keys, monkeypatch, capsys, caplog, scheme, host, changes, message):
    monkeypatch.chdir(keys)
    for name, value in changes.items():
        monkeypatch.setenv(f"GRIDHELM_MQTT_{name}", value)
    url, site_file = f"{scheme}://{host}:{strict.address.port}", write_home(tmp_path)
    with pytest.raises(typer.Exit):
        release(site_file, url)
    assert message in capsys.readouterr().err

    async def run():
        daemon = Daemon(load_site(site_file), broker_address(url))
        async with running(daemon.run()):
            await until(lambda: message in daemon.status().trouble)

    asyncio.run(run())
    assert message in caplog.text
    assert "hunter2" not in caplog.text


@pytest.mark.parametrize(
    ("scheme", "changes", "message"),
    [
        ("mqtts", {"CA_FILE": "absent.crt"}, "GRIDHELM_MQTT_CA_FILE: cannot load absent.crt"),
        ("mqtts", {"CERT_FILE": "client.crt", "KEY_FILE": "ca.key"}, "its own key"),
        ("mqtt", {"CA_FILE": "ca.crt"}, "would not use them"),
        ("mqtt", {"PASSWORD": "hunter2"}, "no user name"),
        ("mqtt", {"USERNAME": "me", "PASSWORD_FILE": "absent"}, "cannot read absent"),
    ],
)
def test_bad_credentials_stop_the_start(keys, monkeypatch, scheme, changes, message):
    monkeypatch.chdir(keys)
    for name, value in changes.items():
        monkeypatch.setenv(f"GRIDHELM_MQTT_{name}", value)
    with pytest.raises(InputError, match=message):
        broker_address(f"{scheme}://127.0.0.1:1")


@pytest.fixture
def plugin():
    """An acl_file grants every subscription and then sends nothing. Only this plugin refuses one."""
    libraries, name = Path(tool("mosquitto")).resolve().parents[1] / "lib", "mosquitto_dynamic_security.so"
    return next(iter([*libraries.glob(f"*/{name}"), *libraries.glob(name)]), None) or tool(name)


async def test_a_refused_subscription_is_named(tmp_path, start_broker, plugin, caplog):
    refusal = {"acltype": "subscribePattern", "topic": "gridhelm/test/cell/level_pct", "allow": False}
    rules = {
        "defaultACLAccess": dict.fromkeys(("publishClientSend", "publishClientReceive", "subscribe"), True),
        "roles": [{"rolename": "blind", "acls": [refusal]}],
        "groups": [{"groupname": "all", "roles": [{"rolename": "blind"}]}],
        "anonymousGroup": "all",
    }
    (tmp_path / "rules.json").write_text(json.dumps(rules))
    broker = start_broker("allow_anonymous true", f"plugin {plugin}", f"plugin_opt_config_file {tmp_path}/rules.json")
    daemon = Daemon(load_site(write_home(tmp_path)), broker.address)
    async with running(daemon.run()):
        await until(lambda: "refused" in daemon.status().trouble)
        assert daemon.status().trouble == "the broker refused the subscription to gridhelm/test/cell/level_pct"
    assert "Allow it in the broker's access rules" in caplog.text


async def test_the_example_access_rules_let_each_user_do_only_its_part(tmp_path, start_broker, keys, monkeypatch):
    (tmp_path / "acl").write_text((CONFIG / "mosquitto/gridhelm.acl").read_text().replace("/home/", "/test/"))
    example = (CONFIG / "mosquitto/gridhelm.conf").read_text().replace("listener 1883 127.0.0.1", "")
    example = example.replace("/etc/mosquitto/passwords", f"{keys}/passwords")
    broker = start_broker(example.replace("/etc/mosquitto/gridhelm.acl", f"{tmp_path}/acl"))
    monkeypatch.setenv("GRIDHELM_MQTT_PASSWORD", PASSWORD)

    def become(user):
        monkeypatch.setenv("GRIDHELM_MQTT_USERNAME", user)
        return broker

    async with Tap(become("equipment")) as equipment, Tap(become("operator")) as operator:
        daemon = Daemon(load_site(write_home(tmp_path)), become("gridhelm").address)
        async with running(daemon.run()):
            with equipment.metering(HOME):
                await equipment.command(-1.5)
                equipment.send("override", {"action": "pause", "for_s": 60})
                operator.send("cell/set", {"power_kw": 4})
                operator.send("cell/alarm", "1")
                operator.send("override/cell", {"action": "charge", "power_kw": 2, "for_s": 60})
                await equipment.command(2)
                await operator.json("report/summary", lambda said: said["devices"]["cell"]["override"] == "charge")
    assert {json.loads(command)["power_kw"] for command in equipment.on("cell/set")} == {None, -1.5, 2}
    assert operator.on("override") == operator.on("cell/alarm") == []
