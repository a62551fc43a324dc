"""`gridhelm commission`."""

import asyncio
import contextlib
import json
import signal
import sys
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any

import typer

from controller.cli.options import AsJson, Overrides, SiteFile, StateFolder, print_json, state_folder
from controller.cli.read import duration_flag
from controller.daemon.commissioning import run_exercise
from controller.daemon.site_links import SiteLinks
from controller.daemon.state.database import Database, is_in_use
from controller.equipment.commissioning.attempt import StepOutcome, StepVerdict
from controller.equipment.commissioning.exercise import Exercise
from controller.equipment.commissioning.findings import advice_for, median_s, signs_of
from controller.equipment.commissioning.steps import LEAST_POWER_KW, BatteryUnderTest
from controller.errors import InputError
from controller.examples import find_site
from controller.loading import load_site
from controller.protocols.kinds import broker_users
from controller.protocols.link import LinkContext, Purpose
from controller.protocols.mqtt.options import DEFAULT_BROKER, OFF, broker_or_none
from controller.realtime.clocks import WallClock
from controller.site.connections.binding import NATIVE
from controller.site.site import Site, device_key
from controller.text import printable, suggest
from controller.timeseries import units

_REPORT_FORMAT = 1
# Of the rating: gentle, and yet well clear of what a house switches in the meantime.
_POWER_SHARE = 0.2
_STOPPED = "it was stopped before its end"


def commission(
    site_file: SiteFile,
    device: Annotated[str | None, typer.Option(help="The battery, if the site has several.")] = None,
    power: Annotated[
        str | None, typer.Option(help="To charge and discharge at.", show_default="a fifth of its rating")
    ] = None,
    step: Annotated[str, typer.Option(help="The longest that each step may take.")] = "90 s",
    report: Annotated[Path | None, typer.Option(metavar="FILE.json", help="Write the report there too.")] = None,
    broker: Annotated[
        str | None,
        typer.Option(
            metavar="mqtt://HOST:PORT|off",
            envvar="GRIDHELM_BROKER",
            help="The MQTT broker.",
            show_default=f"{DEFAULT_BROKER}, if the equipment is on MQTT",
        ),
    ] = None,
    state: StateFolder = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Exercise a battery gently: hold, charge, discharge, release. Measure each step, and say what to change."""
    site = load_site(find_site(site_file), overrides or ())
    battery = BatteryUnderTest(site, _chosen(site, device))
    exercise = Exercise(battery, _power_kw(power, battery), duration_flag("--step", step))
    on_mqtt = site.commander(battery.name) == NATIVE or broker_users(site)
    address, folder = broker_or_none(broker or (DEFAULT_BROKER if on_mqtt else OFF)), state_folder(state, site)
    if report and (report.is_dir() or not report.parent.is_dir()):
        raise InputError(f"--report {report}: no file can be written there. Name one in a folder that exists.")
    if is_in_use(folder):
        raise InputError(f"gridhelm is controlling this site, with its state in {folder}. Stop it first.")
    clock = WallClock()
    # The database is opened only for its lock, so that no daemon starts meanwhile.
    with contextlib.closing(Database(folder, site.name)):
        links = SiteLinks(site, LinkContext(Purpose.CONTROL, clock, broker=address), folder)
        _say(f"Exercising {battery.name}. Ctrl-C stops it, and releases the battery.")
        faults, unreleased = asyncio.run(_exercise(exercise, links, clock))
    found = _report(site, exercise, released=not unreleased)
    for fault in faults:
        _say(f"The link says: {fault}.")
    for problem in unreleased:
        _say(f"error: it may not be released: {problem}. Mend that, and run `gridhelm release`.")
    if as_json:
        print_json(found)
    else:
        _show(found)
    if report:
        _write(report, found)
    if not found["passed"]:
        raise typer.Exit(1)


def _chosen(site: Site, device: str | None) -> str:
    stores = [name for name, spec in site.devices.items() if spec.type_name == "storage"]
    if not stores:
        raise InputError("the site has no storage to exercise. `gridhelm check` shows what its equipment says.")
    if device in stores or (device is None and len(stores) == 1):
        return device or stores[0]
    problem = f"{device!r} is no storage of this site" if device else "the site has several batteries"
    raise InputError(f"--device: {problem}. {suggest(device or '', stores)}")


def _power_kw(text: str | None, battery: BatteryUnderTest) -> float:
    rating_kw = max(map(abs, battery.spec.power_range_kw))
    try:
        power_kw = max(_POWER_SHARE * rating_kw, LEAST_POWER_KW) if text is None else units.POWER.parse(text)
    except ValueError as error:
        raise InputError(f"--power: {error}.") from None
    if power_kw < LEAST_POWER_KW:
        raise InputError(f"--power: so little could not be told from noise. Use at least {LEAST_POWER_KW:g} kW.")
    return power_kw


async def _exercise(exercise: Exercise, links: SiteLinks, clock: WallClock) -> tuple[list[str], list[str]]:
    # A signal cancels nothing, so that a second Ctrl-C cannot cut the release short. A lost terminal sends SIGHUP.
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    troubles = await run_exercise(exercise, links, clock, stop, lambda one: _say(f"{one.name}: {one.verdict}"))
    exercise.obstacle = exercise.obstacle if exercise.is_over else _STOPPED
    return troubles


def _say(line: str) -> None:
    print(printable(line), file=sys.stderr)


def _report(site: Site, exercise: Exercise, released: bool) -> dict[str, Any]:
    """Only numbers and gridhelm's own words: no name, address, id or topic from the site file or the equipment."""
    battery, outcomes, signs = exercise.battery, exercise.outcomes, asdict(signs_of(exercise.outcomes))
    written: Any = site.document.data
    for part in device_key(battery.name):
        written = written[part]
    preset = written.get("preset") or {}
    preset = preset if isinstance(preset, dict) else {"system": preset}
    commanded = [outcome for outcome in outcomes if outcome.behaviour]
    went_well = released and not exercise.obstacle and all(one.verdict is not StepVerdict.FAILED for one in outcomes)
    proven = any(one.verdict is StepVerdict.FOLLOWED for one in commanded) and "reversed" not in signs.values()
    return {
        "format": _REPORT_FORMAT,
        "gridhelm": version("gridhelm"),
        "system": preset.get("system"),
        "model": preset.get("model"),
        "link": site.commander(battery.name),
        "behaviours": sorted(battery.behaviours),
        "max_charge_kw": battery.spec.max_charge_kw,
        "max_discharge_kw": battery.spec.max_discharge_kw,
        "at_rest": exercise.at_rest and _rounded(asdict(exercise.at_rest)),
        "steps": [_rounded(asdict(outcome)) for outcome in outcomes],
        "delays": _rounded(
            {
                **{key: _median_of(commanded, key) for key in ("moved_s", "arrived_s", "grid_moved_s")},
                "battery_every_s": exercise.traces[0].interval_s,
                "grid_every_s": exercise.traces[1].interval_s,
            }
        ),
        "signs": signs,
        "advice": advice_for(exercise),
        "released": released,
        "passed": went_well and proven,
    }


def _median_of(outcomes: list[StepOutcome], key: str) -> float | None:
    return median_s([getattr(outcome, key) for outcome in outcomes])


def _rounded(values: dict[str, Any]) -> dict[str, Any]:
    return {key: round(value, 3) + 0.0 if isinstance(value, float) else value for key, value in values.items()}


def _show(found: dict[str, Any]) -> None:
    def cell(value: float | None, unit: str) -> str:
        return "-" if value is None else f"{value:+.2f} kW" if unit == "kW" else f"{value:.1f} s"

    lines = (
        [f"{'step':<11}{'result':<10}{'asked':>9}{'before':>10}{'measured':>10}{'took':>8}"] if found["steps"] else []
    )
    for one in found["steps"]:
        powers = "".join(f"{cell(one[key], 'kW'):>10}" for key in ("asked_kw", "before_kw", "measured_kw"))
        lines.append(f"{one['name']:<11}{one['verdict']:<9}{powers}{cell(one['arrived_s'], 's'):>8}  {one['note']}")
    delays = {key: cell(value, "s") for key, value in found["delays"].items()}
    if found["delays"]["moved_s"] is not None:
        lines.append(
            f"Charging is positive. After a command the battery's reading moves in {delays['moved_s']}, and the "
            f"grid's in {delays['grid_moved_s']}. They come every {delays['battery_every_s']} and "
            f"{delays['grid_every_s']}."
        )
    if any(one["verdict"] == StepVerdict.UNPROVEN for one in found["steps"]):
        lines.append("An unproven step asked for what the battery did anyway. A hold shows only while it discharges.")
    lines.append("Signs: " + ", ".join(f"{name} {sign}" for name, sign in found["signs"].items()) + ".")
    lines += [f"CHANGE: {advice}." for advice in found["advice"]]
    ending = "The battery is released." if found["released"] else "THE BATTERY MAY NOT BE RELEASED."
    print("\n".join(line.rstrip() for line in [*lines, f"{'Passed' if found['passed'] else 'Not passed'}. {ending}"]))


def _write(path: Path, found: dict[str, Any]) -> None:
    try:
        path.write_text(json.dumps(found, indent=2) + "\n")
    except OSError as error:
        raise InputError(f"--report {path}: cannot write it ({error.strerror}). Name another file.") from None
