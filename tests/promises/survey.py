"""Everything that users may rely on, as lines of text, found by using gridhelm as they do.

A release's folder holds what these functions gave for that release; of the Python names, those that its manual
described. Lines may be added here, and none may go.
"""

import asyncio
import dataclasses
import enum
import importlib
import inspect
import json
import re
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import get_args, get_type_hints

import typer
from prometheus_client.parser import text_string_to_metric_families
from typer.testing import CliRunner

from tests.live import Tap, start_daemon
from tests.processes import fetch, until

SITE = Path(__file__).with_name("site.yaml")
RELEASES = [Path(__file__).with_name(name) for name in ("first_release", "second_release")]
# To a GET these answer 405, where a route that has gone answers 404.
_POSTED = "/api/login", "/api/override", "/api/override/cell"


def python_names():
    for module in map(importlib.import_module, ("controller.api", "controller.dp", "plant_sim.api")):
        for name in module.__all__:
            title, thing = f"{module.__name__}.{name}", getattr(module, name)
            yield title
            if inspect.isfunction(thing):
                yield from _arguments(title, thing)
            elif inspect.isclass(thing):
                yield from _members(title, thing)


def _members(title, kind):
    if issubclass(kind, enum.Enum):
        yield from (f"{title}.{member.name}" for member in kind)
        return
    if issubclass(kind, Exception):
        yield from (f"{title} is a {base.__name__}" for base in kind.__mro__[1:-3])
    else:
        yield from _arguments(title, kind)
    names = {*dir(kind), *re.findall(r"self\.(\w+)", inspect.getsource(kind))}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    for name in names:
        if not name.startswith("_"):
            yield f"{title}.{name}"
            if inspect.isfunction(member := getattr(kind, name, None)) or inspect.ismethod(member):
                yield from _arguments(f"{title}.{name}", member)


def _arguments(title, function):
    arguments = inspect.signature(function).parameters.values()
    yield f"{title}() needs: {' '.join(each.name for each in arguments if each.default is each.empty)}".rstrip()
    for place, each in enumerate(arguments):
        yield f"{title}({each.name})"
        if each.kind is not each.KEYWORD_ONLY:
            yield f"{title}({each.name}) is at {place}"
        if each.default is not each.empty:
            # `Tier` was released, and is an alias of `Priority`.
            yield f"{title}({each.name}) defaults to {repr(each.default).replace('<Priority.', '<Tier.')}"


@cache
def _app():
    app = typer.Typer()
    for entry in entry_points(group="gridhelm.commands"):
        app.command(entry.name)(entry.load())
    return app


def printed(*arguments):
    """What a command prints, from this process."""
    return CliRunner().invoke(_app(), list(map(str, arguments)), catch_exceptions=False).stdout


def flags():
    for name, command in typer.main.get_command(_app()).commands.items():
        yield f"{name} needs {sum(each.required for each in command.params)}"
        for place, _ in enumerate(each for each in command.params if each.param_type_name == "argument"):
            yield f"{name} takes argument {place + 1}"
        for option in (each for each in command.params if each.param_type_name == "option"):
            for flag in option.opts + option.secondary_opts:
                yield f"{name} {flag}" if option.is_flag else f"{name} {flag} VALUE"
                yield from (
                    f"{name} {flag} {choice}" for choice in _choices(get_type_hints(command.callback)[option.name])
                )
                if option.envvar:
                    yield f"{name} {flag} from {option.envvar}"


def _choices(annotation):
    kinds = (annotation, *get_args(annotation))
    return [member.value for kind in kinds if isinstance(kind, enum.EnumType) for member in kind]


def site_keys():
    schema = json.loads(printed("schema"))
    yield from _keys("site", schema)
    for name, definition in schema["definitions"].items():
        yield from _keys(name, definition)


def _keys(path, schema):
    if not isinstance(schema, dict):
        return
    keys = schema.get("properties", {})
    for tag in ("system", "simulate"):
        if tag in keys:
            # Each system and each process has keys of its own.
            rest = {"properties": {key: inner for key, inner in keys.items() if key != tag}}
            for name in keys[tag].get("enum") or [keys[tag]["const"]]:
                yield f"{path}[{name}].{tag}"
                yield from _keys(f"{path}[{name}]", rest)
            return
    yield from (f"{path}: {word}" for word in schema.get("enum", ()))
    for key, inner in keys.items():
        yield f"{path}.{key}"
        yield from _keys(f"{path}.{key}", inner)
    yield from _keys(f"{path}.*", schema.get("additionalProperties"))
    for inner in (schema.get("items"), *schema.get("anyOf", ())):
        yield from _keys(path, inner)
    for case in schema.get("allOf", ()):
        yield from _keys(case["if"]["properties"]["type"]["const"], case["then"])


def fields(path, value):
    yield path
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from fields(f"{path}.{key}", inner)
    elif isinstance(value, list):
        for inner in value:
            yield from fields(f"{path}[]", inner)


def json_fields(folder):
    """Of the commands that need no broker."""
    data = folder / "load.csv"
    rows = (f"2024-01-{day:02}T{hour:02}:00Z,{1 + day * hour % 7}\n" for day in range(1, 21) for hour in range(24))
    data.write_text("time,load_kw\n" + "".join(rows))
    answers = "--load", "load_kw", "--timezone", "UTC", "--battery", "5kWh", "--buy", "0.3"
    sizes = "--vary", "devices.cell.capacity=5kWh,-1kWh", "--buy", "cell=100/kWh"
    for command, *arguments in (
        ("plan", SITE),
        ("backtest", SITE, "--policy", "rule,ce", "--seeds", 2),
        ("demo", SITE, "--speed", "max", "--set", "control.policy=rule"),
        ("sweep", SITE, *sizes, "--workers", 1, "--resume", folder / "sweep.jsonl"),
        ("read", data, "--column", "load_kw"),
        ("forecast", data, "--column", "load_kw", "--horizon", "2h"),
        ("init", data, *answers, "--output", folder / "first.yaml"),
    ):
        yield from fields(command, json.loads(printed(command, *arguments, "--json")))


async def live_names(folder, broker, spawn):
    """The topics, payloads, metrics and routes of a daemon and its shadow, and the JSON of commands with a broker."""
    site_file = folder / SITE.name
    site_file.write_text(SITE.read_text())
    place, state = (site_file, "--broker", broker.url, "--json"), ("--state", folder / "state")
    common = "--clock", "plant", "--discovery", "homeassistant", "--json"
    lines = []
    async with Tap(broker) as tap:
        daemon, port = start_daemon(spawn, broker, site_file, *common, *state)
        said = {"plant": await _output(spawn("plant", *place, "--speed", "max"))}
        # Only now, or the plant could step on the shadow's answers, and the daemon would miss those steps.
        start_daemon(spawn, broker, site_file, *common, "--shadow", "--set", "control.policy=rule")
        hour = {"time": "2024-01-01T03:00:00+00:00", "step_s": 3600}
        readings = {"cell/level_pct": 50, "cell/max_charge_kw": 2, "cell/max_discharge_kw": 2, "cell/alarm": "off"}
        readings |= {"house/power_kw": 1, "room/temperature_c": 21, "car/plugged": 0, "grid/present": 1, "clock": hour}
        with tap.metering(readings):
            await until(lambda: tap.on("/gridhelm-shadow/test/cell/proposal"))
            await tap.json("report/summary", lambda summary: summary["time"] == hour["time"])
            tap.send("override/cell", {"action": "charge", "power_kw": 1, "for_s": 7200})
            tap.send("override", {"action": "dance"})
            # A repeated tick takes up no override.
            readings["clock"] = hour | {"time": "2024-01-01T04:00:00+00:00"}
            await until(lambda: tap.on("report/refusal") and "charge" in tap.on("report/overrides")[-1])
            feed = "--set", "devices.grid.buy={topic: prices, shape: awattar, usual: 0.3 /kWh}"
            checking = spawn("check", *place, *feed, "--wait", "0.5 s")
            said["check"] = await _output(checking)
            lines += _routes(port)
            lines += _metrics(fetch(port, "/metrics")[1])
        daemon.terminate()
        said["run"] = await _output(daemon)
        said["release"] = await asyncio.to_thread(printed, "release", *place)
        said["explain"] = printed("explain", site_file, *state, "--at", "2024-01-01T01:30", "--json")
        span = "--from", "2024-01-01T00:00", "--to", "2024-01-01T01:00"
        said["forget"] = printed("forget", site_file, *state, *span, "--dry-run", "--json")
    for command, text in said.items():
        lines += fields(command, json.loads(text))
    for topic, payload in tap.seen:
        lines += fields(f"topic {topic} ", json.loads(payload) if payload.startswith(("{", "[")) else None)
    return [line.rstrip() for line in lines]


def _routes(port):
    documents = "/api/summary", "/api/plan", "/api/history", "/api/moment?at=2024-01-01T01:30", "/api/savings"
    tables = "/api/savings.csv", "/api/savings.csv?by=month"
    for path in ("/", "/detail", "/metrics", "/healthz", *documents, *tables, *_POSTED):
        status, body = fetch(port, path)
        yield f"GET {path} gives {status}"
        if path in documents:
            yield from fields(f"GET {path} ", json.loads(body))
        elif path in tables:
            yield from (f"GET {path} has {column}" for column in body.splitlines()[0].split(","))


async def _output(process):
    return (await asyncio.to_thread(process.communicate, timeout=300))[0]


def _metrics(text):
    for family in text_string_to_metric_families(text):
        yield f"metric {family.name} is a {family.type}"
        for sample in family.samples:
            labels = ",".join(f"{key}={value}" for key, value in sorted(sample.labels.items()) if key != "version")
            yield f"metric {sample.name}{{{labels}}}"
