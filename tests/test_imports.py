"""What import-linter's layers do not hold: circles inside a package, and what a fresh process really loads."""

import json
import os
import pickle
import subprocess
import sys
from graphlib import TopologicalSorter

import grimp
import pytest

from controller.loading import make_site
from tests.sites import battery, grid, load, settings

_LIBRARIES = {"aiomqtt", "cvxpy", "holidays", "ocpp", "paho", "pymodbus"}
_FEED = {"topic": "prices", "shape": "awattar", "usual": "0.3 /kWh"}
_CAR = {"type": "ev", "capacity": "50 kWh", "target": "80 %", "max_charge": "11.04 kW"}
# By protocol: a device that uses it, and its keys at the top of the site file.
_USES = {
    "mqtt": (load(1, readings={"power": {"topic": "meter", "unit": "W"}}), {}),
    "modbus": (battery(preset={"system": "fronius", "host": "127.0.0.1"}), {}),
    "http": (load(1, preset={"system": "shelly", "host": "127.0.0.1"}), {}),
    "home_assistant": (
        load(1, home_assistant={"readings": {"power": "sensor.house"}}),
        {"home_assistant": {"url": "http://127.0.0.1:1", "token": "${SECRET}"}},
    ),
    "ocpp": (
        _CAR | {"window": {"from": "18:00", "to": "07:00"}, "ocpp": {"id": "garage", "phases": 3}},
        {"ocpp": {"listen": "127.0.0.1:8887", "password": "${SECRET}"}},
    ),
}


def _site_using(*protocols, **grid_keys):
    devices = {f"on_{name}": _USES[name][0] for name in protocols}
    top = {key: value for name in protocols for key, value in _USES[name][1].items()}
    return settings(2, top=top, grid=grid() | grid_keys, **devices)


def _printed_by(code, given):
    environment = os.environ | {"SECRET": "a-long-enough-password"}
    done = subprocess.run([sys.executable, "-c", code], input=given, capture_output=True, env=environment)
    assert done.returncode == 0, done.stderr.decode()
    return set(done.stdout.decode().split())


def _links_and_libraries(modules):
    return {name for name in _USES if f"controller.protocols.{name}.link" in modules}, modules & _LIBRARIES


def test_no_modules_import_each_other_in_a_circle():
    """The graph includes imports inside functions and behind TYPE_CHECKING."""
    graph = grimp.build_graph("controller", "forecasting", "plant_sim", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    # Sorting raises CycleError, which names the modules of the circle.
    order = list(TopologicalSorter(imports).static_order())
    assert order.index("controller.site.site") < order.index("controller.loading")


def test_the_api_knows_every_protocols_and_feeds_keys_without_loading_a_link():
    code = (
        "import json, sys; from controller.api import make_site; make_site(json.load(sys.stdin)); print(*sys.modules)"
    )
    modules = _printed_by(code, json.dumps(_site_using(*_USES, buy=_FEED)).encode())
    # The API exports the general model's `Frame`, and so always loads cvxpy.
    assert _links_and_libraries(modules - {"cvxpy"}) == (set(), set())


@pytest.mark.parametrize("module", ["controller.daemon.solver.process", "plant_sim.sweep.runs"])
def test_a_worker_process_takes_a_site_with_every_protocol_and_loads_no_link(module):
    code = f"import pickle, sys, {module}; pickle.load(sys.stdin.buffer); print(*sys.modules)"
    modules = _printed_by(code, pickle.dumps(make_site(_site_using(*_USES, buy=_FEED))))
    assert _links_and_libraries(modules) == (set(), set())


@pytest.mark.parametrize(
    ("protocol", "libraries"),
    [
        ("mqtt", {"aiomqtt", "paho"}),
        ("modbus", {"pymodbus"}),
        ("http", set()),
        ("home_assistant", set()),
        ("ocpp", {"ocpp"}),
    ],
)
def test_the_daemon_loads_only_the_link_and_the_library_that_its_site_uses(protocol, libraries):
    broker = "Address('127.0.0.1', 1)" if protocol == "mqtt" else None
    code = (
        "import json, sys; from controller.cli.run import Address, Daemon; from controller.loading import make_site;"
        f"Daemon(make_site(json.load(sys.stdin)), {broker}); print(*sys.modules)"
    )
    modules = _printed_by(code, json.dumps(_site_using(protocol)).encode())
    assert _links_and_libraries(modules) == ({protocol}, libraries)
