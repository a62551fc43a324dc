"""`gridhelm explain`."""

import textwrap
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from controller.cli.options import AsJson, Overrides, SiteFile, StateFolder, print_json, state_folder
from controller.cycle.cycle import Cycle
from controller.cycle.decision import SAME_POWER_KW, Decision
from controller.cycle.explanation import MODES, doing, override_in_words, why
from controller.daemon.state.batch import Record
from controller.daemon.state.checkpoint_json import site_digest
from controller.daemon.state.codec import unpack
from controller.daemon.state.database import record_at
from controller.daemon.state.recorder import decision_at
from controller.errors import InputError, PlanError
from controller.examples import find_site
from controller.loading import load_site
from controller.policies import policy_for
from controller.site.site import Site
from controller.timeseries.calendar import iso, local_time, parse_instant

_COLUMNS = 100


@dataclass(frozen=True)
class _Rerun:
    """`decision` is None if there could be no rerun, and `remark` then says why."""

    decision: Decision | None
    solved: bool = False
    remark: str = ""


def explain(
    site_file: SiteFile,
    at: Annotated[str, typer.Option(metavar="TIME", help="Like 2030-06-01T14:30, in the site's time zone.")] = "now",
    state: StateFolder = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Say why the commands at a time were given, and make that decision again from its record."""
    site = load_site(find_site(site_file), overrides or ())
    time_ms = _instant(site, at)
    record = _find(site, state_folder(state, site), time_ms, at)
    try:
        decision, outlook = decision_at(record, time_ms), unpack(record.outlook) if record.outlook else None
    except ValueError as error:
        raise InputError(
            f"--at {at}: that record is damaged, or is from another release ({error}). Choose a later time."
        ) from None
    if changed := decision.situation.moments.keys() ^ site.devices.keys():
        raise InputError(
            f"{site_file}: the device {min(changed)!r} was added or removed since. Give the file as it was."
        )
    cycle = Cycle(site, policy_for(site))
    remark = "" if record.site_digest == site_digest(site) else "The site's settings have changed since."
    if record.outlook_id and not outlook:
        remark += " The plan's inputs are no longer kept, so its recorded figures were used."
    try:
        rerun = _Rerun(cycle.rerun(decision.situation, outlook), cycle.plan is not None, remark.strip())
    except (PlanError, KeyError) as error:
        rerun = _Rerun(None, remark=f"{remark} It could not be made again: {error}.".strip())
    if as_json:
        print_json(_as_json(site, decision, rerun))
    else:
        print("\n".join(_lines(site, decision, rerun)))


def _instant(site: Site, at: str) -> int:
    try:
        return round(time.time() * 1000) if at == "now" else parse_instant(at, site.zone)
    except ValueError as error:
        raise InputError(f"--at: {error}.") from None


def _find(site: Site, folder: Path, time_ms: int, at: str) -> Record:
    found = record_at(folder, site.name, time_ms)
    if found is None:
        raise InputError(f"--state {folder}: no decision is recorded there yet. Let `gridhelm run` make one.")
    if isinstance(found, int):
        raise InputError(f"--at {at}: the records begin at {iso(found, site.zone)}. Choose a later time.")
    return found


def _differing(decision: Decision, again: Decision) -> list[str]:
    def same(first_kw: float | None, second_kw: float | None) -> bool:
        return (
            first_kw == second_kw
            if first_kw is None or second_kw is None
            else abs(first_kw - second_kw) < SAME_POWER_KW
        )

    return [name for name, c in decision.commands.items() if not same(c.power_kw, again.commands[name].power_kw)]


def _as_json(site: Site, decision: Decision, rerun: _Rerun) -> dict[str, Any]:
    situation, again = decision.situation, rerun.decision
    return {
        "time": iso(situation.time_ms, site.zone),
        "mode": situation.mode,
        "shadow": situation.shadow,
        "faults": [fault.message for fault in situation.faults],
        "commands": {
            name: {
                "power_kw": command.power_kw,
                "reason": command.reason,
                "why": why(site, decision, name),
                "rerun_power_kw": again.commands[name].power_kw if again else None,
            }
            for name, command in decision.commands.items()
        },
        "rerun": {
            "same": bool(again and not _differing(decision, again)),
            "solved": rerun.solved,
            "remark": rerun.remark,
        },
    }


def _lines(site: Site, decision: Decision, rerun: _Rerun) -> Iterator[str]:
    situation = decision.situation
    yield f"{site.name}, as decided on {local_time(situation.time_ms, site.zone):%a %d %b %Y at %H:%M:%S %Z}"
    yield f"{MODES[situation.mode]}."
    if situation.shadow:
        yield "This was a shadow run, so nothing was sent to the equipment."
    yield from (f"Fault: {fault.message}." for fault in situation.faults)
    yield from (f"Override: {override_in_words(site, o)}." for o in situation.overrides if not o.device)
    yield ""
    for name in site.devices:
        yield f"{name}: {_action(site, decision, name)}"
        yield from textwrap.wrap(why(site, decision, name), _COLUMNS, initial_indent="  ", subsequent_indent="  ")
    yield ""
    if rerun.remark:
        yield rerun.remark
    if again := rerun.decision:
        differing = _differing(decision, again)
        how = "Solved and tracked again" if rerun.solved else "Tracked again"
        yield f"{how} from the record: {'the commands differ.' if differing else 'the same commands.'}"
        yield from (f"  {name} would be {_action(site, again, name)}" for name in differing)


def _action(site: Site, decision: Decision, name: str) -> str:
    situation, command = decision.situation, decision.commands.get(name)
    if command and command.power_kw is not None and name in situation.left_out:
        return f"tested by {doing(site.devices[name], command.power_kw)}"
    if command and (name in situation.left_out or not decision.powers_kw):
        return "released"
    power_kw = decision.powers_kw.get(name, situation.moments[name].values.get("power_kw"))
    return "no reading" if power_kw is None else doing(site.devices[name], power_kw)
