"""Discovery, used as Home Assistant uses it: by rendering its templates with Jinja."""

import json
import re
from contextlib import closing
from datetime import UTC, datetime, timedelta

from jinja2.sandbox import ImmutableSandboxedEnvironment

from controller.api import load_site
from controller.daemon.service import Daemon
from controller.daemon.state.database import Database
from tests.live import Tap, running, write_home
from tests.processes import until
from tests.sites import battery, window

NAME = """Küche {{ 7*7 }} "'🔋"""
CONFIG = "/homeassistant/device/gridhelm_test/config"
CAR = {"type": "ev", "capacity": "50 kWh", "target": "60 %", "max_charge": "2 kW", "window": window("18:00", "07:00")}


def render(template, **names):
    return ImmutableSandboxedEnvironment().from_string(template).render(names)


async def test_every_entity_shows_its_state_and_every_control_acts(tmp_path, broker):
    devices = {"cell": None, NAME: battery(None), "car": CAR}
    daemon = Daemon(load_site(write_home(tmp_path, devices)), broker.address, discovery="homeassistant")
    async with Tap(broker) as tap, running(daemon.run()):
        config = await tap.json(CONFIG)
        entities = {entity["name"].replace(NAME, "cell"): entity for entity in config["components"].values()}
        ids = [entity["unique_id"] for entity in entities.values()]
        assert len(set(ids)) == len(ids)
        assert all(re.fullmatch(r"[\w-]+", one, re.A) for one in (*ids, *config["components"]))
        assert await tap.next(f"/{config['availability_topic']}") == "online"

        async def shows(expected):
            def matches(said):
                return expected == {
                    name: render(entities[name]["value_template"], value_json=said) for name in expected
                }

            return await tap.json(f"/{config['state_topic']}", matches)

        def choose(name, value):
            tap.send(f"/{entities[name]['command_topic']}", render(entities[name]["command_template"], value=value))

        with tap.metering({f"{NAME}/level_pct": 60, "house/power_kw": 1.5, "car/plugged": 0}):
            said = await shows({"Mode": "rule", "Problem": "OFF", "cell setpoint": "-1.5", "cell override": "auto"})
            of_summary = (entity for entity in entities.values() if "state_topic" not in entity)
            assert all(len(render(e["value_template"], value_json=said)) <= 255 for e in of_summary)
            choose("cell reserve", 30)
            choose("cell override", "charge")
            await shows({"cell setpoint": "5.0", "cell reason": "override", "cell reserve": "30.0"})
            tap.send(f"/{entities['Pause']['command_topic']}", entities["Pause"]["payload_on"])
            await shows({"Pause": "ON", "Mode": "paused", "cell setpoint": "None"})
            tap.send(f"/{entities['Pause']['command_topic']}", entities["Pause"]["payload_off"])
            await shows({"Pause": "OFF", "cell override": "charge"})
            choose("cell override", "auto")
            await shows({"cell override": "auto", "cell reserve": "30.0"})
            choose("cell reserve", 0)
            choose("car departure", leaving := f"{datetime.now(UTC) + timedelta(hours=30):%Y-%m-%dT%H:%M}")
            choose("car target", 90)
            await shows({"cell reserve": "0", "car target": "90.0", "car departure": leaving})
        assert tap.on("report/refusal") == []
        choose("car departure", "soon")
        refusal = await tap.json(f"/{entities['Last refusal']['state_topic']}")
        assert render(entities["Last refusal"]["value_template"], value_json=refusal).startswith("car: departure: ")
        ahead = {"next": {"device": "car", "from": "02:00", "words": "Charges."}}
        shown = [
            render(entities[name]["value_template"], value_json=ahead) for name in ("Next action", "Next action time")
        ]
        assert shown == ["car: Charges.", "02:00"]

        plan = {"times": ["t"], "devices": {NAME: {"power_kw": [2.0]}}}
        attributes = [
            render(entities[f"{name} plan"]["json_attributes_template"], value_json=plan) for name in ("cell", "car")
        ]
        assert list(map(json.loads, attributes)) == [{"times": ["t"], "power_kw": [2.0]}, {"times": ["t"]}]
        series = dict.fromkeys(("power_kw", "energy_kwh"), [-1234.567891] * 576)
        plan = {"times": ["2030-06-01T14:30:00+02:00"] * 576, "devices": {NAME: series | {"payment": 1.0}}}
        assert len(render(entities["cell plan"]["json_attributes_template"], value_json=plan)) < 16_000

        tap.send("/homeassistant/status", "online")
        assert await tap.json(CONFIG) == config
        daemon.reload(lambda: load_site(write_home(tmp_path, devices | {"car": None})))
        await until(lambda: len(tap.on(CONFIG)) == 3)
        assert json.loads(tap.on(CONFIG)[2])["components"]["car_target"] == {"platform": "number"}


async def test_the_entities_of_a_device_that_was_renamed_during_a_stop_are_removed(tmp_path, broker):
    async def announced(name, prefix="homeassistant"):
        site = load_site(write_home(tmp_path, {"cell": None} | {name: battery(None)}))
        with closing(Database(tmp_path / "state", "test")) as database:
            async with running(Daemon(site, broker.address, database=database, discovery=prefix).run()):
                config = await tap.json(CONFIG.replace("homeassistant", prefix))
                await tap.next("status", "online".__eq__)
        return config["components"]

    async with Tap(broker) as tap:
        old = {key: one["platform"] for key, one in (await announced("cell")).items() if key.startswith("cell_")}
        # Home Assistant may have been away for the first.
        for _ in range(2):
            components = await announced("tower")
            assert {key: components[key] for key in old} == {key: {"platform": one} for key, one in old.items()} != {}
            assert components["tower_setpoint"]["name"] == "tower setpoint"
        await announced("tower", "elsewhere")
        assert tap.on(CONFIG)[-1] == ""
