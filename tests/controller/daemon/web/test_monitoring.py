"""The files in config/, against a real Prometheus."""

import json
import re
import subprocess
import time
from urllib.parse import urlencode

import pytest
import yaml
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.cog.plugins import register_default_plugins
from grafana_foundation_sdk.models.dashboard import Dashboard

from controller.api import load_site
from controller.cycle.checkpoint import Checkpoint, identities_of
from controller.cycle.snapshot import FaultKind
from controller.daemon.service import Daemon
from controller.daemon.web.server import serving
from controller.examples import CONFIG
from controller.realtime.address import Address
from plant_sim.dialects.embedded_broker import LOOPBACK, free_port
from tests.live import HOME, Tap, running, write_home
from tests.processes import fetch, tool, until
from tests.sites import battery

DASHBOARD = json.loads((CONFIG / "grafana/dashboards/gridhelm.json").read_text())


def promtool(*arguments, text=None):
    done = subprocess.run([tool("promtool"), *arguments], input=text, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_configuration_and_the_alert_rules_pass_promtool():
    promtool("check", "config", CONFIG / "prometheus/prometheus.yml")
    promtool("test", "rules", CONFIG / "prometheus/alerts.test.yml")


def test_every_alert_is_tested_and_every_kind_of_fault_has_one():
    rules, tests = ((CONFIG / f"prometheus/alerts{part}.yml").read_text() for part in ("", ".test"))
    assert set(re.findall(r"alert: (\w+)", rules)) == set(re.findall(r"alertname: (\w+)", tests))
    assert {kind for kinds in re.findall(r'kind=~?"(.*?)"', rules) for kind in kinds.split("|")} == set(FaultKind)


@pytest.fixture
async def steered_home(tmp_path, broker):
    """The address of a daemon that has what the demo lacks: a budget of writes, and delays that it learnt earlier."""
    site = load_site(write_home(tmp_path, {"cell": battery(None, command={"max_per_day": 24})}))
    daemon, learnt = Daemon(site, broker.address), {"cell": {"own": [3000.0] * 8, "grid": [9000.0] * 8}}
    daemon.cycle.restore(Checkpoint(round(1000 * time.time()), 10_000, {"delays": learnt}, identities_of(site)), {})
    async with Tap(broker) as tap, running(daemon.run()):
        with serving(Address(LOOPBACK, 0), daemon.tally, daemon.status) as address, tap.metering(HOME):
            yield str(address)


async def test_prometheus_scrapes_the_demo_and_every_dashboard_query_has_data(tmp_path, spawn, steered_home):
    prometheus, port = tool("prometheus"), free_port()
    with (log := tmp_path / "demo.log").open("w") as errors:
        spawn("demo", "--speed", "3600", "--set", "control.scenarios=3", stderr=errors)
    await until(lambda: re.search(r"http://\S+/", log.read_text()))
    target = re.search(r"http://(\S+)/", log.read_text())[1]
    config = yaml.safe_load((CONFIG / "prometheus/prometheus.yml").read_text().replace("15s", "1s"))
    config["scrape_configs"][0]["static_configs"][0]["targets"] = [target, steered_home]
    config["rule_files"] = [str(CONFIG / "prometheus" / name) for name in config["rule_files"]]
    (tmp_path / "prometheus.yml").write_text(yaml.safe_dump(config))
    flags = f"--config.file={tmp_path}/prometheus.yml", f"--storage.tsdb.path={tmp_path}/data"
    spawn(*flags, f"--web.listen-address={LOOPBACK}:{port}", program=prometheus, stderr=subprocess.DEVNULL)

    def has_data(query):
        instance = steered_home if re.search("gridhelm_(write|command_delay)", query) else target
        status, body = fetch(port, f"/api/v1/query?{urlencode({'query': query.replace('$instance', instance)})}")
        assert status != 400, body
        return status == 200 and any(found["value"][1] != "NaN" for found in json.loads(body)["data"]["result"])

    queries = [query["expr"] for panel in DASHBOARD["panels"] for query in panel["targets"]]
    assert len(queries) > 20
    for query in ['up{job="gridhelm"} == 1', f'gridhelm_site_info{{instance="{target}"}}', *queries]:
        await until(lambda query=query: has_data(query))
    assert not has_data('gridhelm_power_watts{instance="another"}')

    metrics = fetch(int(target.partition(":")[2]), "/metrics")[1]
    promtool("check", "metrics", text=metrics)
    served = set(re.findall(r"^# TYPE (gridhelm_\w+)", metrics, re.M))
    alerted = re.findall(r"gridhelm_\w+", (CONFIG / "prometheus/alerts.yml").read_text())
    assert {name.removesuffix("_bucket") for name in alerted} <= served
    manual = (CONFIG.parent / "docs/monitoring.md").read_text()
    assert [name for name in served if f"`{name.removeprefix('gridhelm_')}`" not in manual] == []


def unknown_to_grafana(dashboard):
    """The places that do not come back unchanged from its models, which drop any key that they do not have."""

    def lost(ours, theirs, place):
        if isinstance(ours, dict) and isinstance(theirs, dict):
            return [one for key in ours for one in lost(ours[key], theirs.get(key), f"{place}.{key}")]
        if isinstance(ours, list) and isinstance(theirs, list):
            return [
                one for at, pair in enumerate(zip(ours, theirs, strict=True)) for one in lost(*pair, f"{place}.{at}")
            ]
        return [] if ours == theirs else [place]

    register_default_plugins()
    return lost(dashboard, json.loads(JSONEncoder().encode(Dashboard.from_json(dashboard))), "")


def test_grafanas_own_models_know_every_key_of_the_dashboard():
    assert unknown_to_grafana(DASHBOARD) == []
    misspelt = json.loads(json.dumps(DASHBOARD).replace("legendFormat", "legend").replace("showPoints", "points"))
    assert {place.rpartition(".")[2] for place in unknown_to_grafana(misspelt)} == {"legend", "points"}


def test_the_dashboard_uses_the_provisioned_data_source():
    (source,) = yaml.safe_load((CONFIG / "grafana/provisioning/datasources/gridhelm.yaml").read_text())["datasources"]
    chooser = DASHBOARD["templating"]["list"][0]
    assert (chooser["type"], chooser["query"]) == ("datasource", source["type"])
    assert {panel["datasource"]["uid"] for panel in DASHBOARD["panels"]} == {f"${{{chooser['name']}}}"}
