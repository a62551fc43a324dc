"""A home's flows, told apart in its exports: load, solar, import, export, and a battery's charge and discharge."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np

from controller.readers import flow_plausibility
from controller.readers.column_meaning import known_column, without_register
from controller.readers.joining import above_zero, aligned, energy_kwh, overlaid, summed
from controller.readers.options import ReadOptions, UnnamedError
from controller.readers.registers import UNNAMED, Register, read_registers
from controller.readers.rows import column_names, find_channel, table_channels
from controller.readers.table import Table, open_tables
from controller.text import suggest
from controller.timeseries.series import Recorded

Flow = Literal["load", "solar", "import", "export", "net"]
Named = Literal["load", "solar", "import", "export"]

# Two columns whose totals are this close are one flow, as power and as energy.
_SAME_SHARE = 0.03


@dataclass(frozen=True)
class Flows:
    """`net` is the load less the panels' output: what the meter would show without a battery."""

    series: dict[str, Recorded]
    # The columns that each was read from. One that was worked out has none.
    columns: dict[str, list[str]]
    notes: list[str]
    warnings: list[str]


def read_flows(
    paths: Sequence[Path], options: ReadOptions, zone: ZoneInfo, chosen: Mapping[Named, Sequence[str]]
) -> Flows:
    """`chosen` names the columns of a flow. Raises ValueError with the remedy."""
    tables = [table for path in paths for table in open_tables(path, options.sheet)]
    roles = {name: str(role) for role, names in chosen.items() for name in names}
    for name in roles:
        _require(tables, name, options)
    notes: list[str] = []
    registers = []
    for table in tables:
        # A file's name stands for its only series.
        whole = {c.name: roles[table.path.name] for c in table_channels(table, options) if table.path.name in roles}
        registers += read_registers(table, options, zone, roles | whole, notes)
    by_role: dict[str, list[Register]] = defaultdict(list)
    for register in _joined(registers):
        by_role[register.role].append(replace(register, adds_up=True) if register.role in chosen else register)
    doubts = _settle_unnamed(by_role, zone, notes)
    parts = {role: _parts(role, own) for role, own in by_role.items()}
    # Flows such as `PV to grid` make up those that have no column of their own.
    for role in sorted({end for pair in by_role if ">" in pair for end in pair.split(">")} - set(parts)):
        parts[role] = [one for pair in by_role if role in pair.split(">") for one in parts[pair]]
    flows = Flows(
        {role: summed([one.series for one in own], any_will_do=True) for role, own in parts.items() if ">" not in role},
        {role: [one.name for one in own] for role, own in parts.items()},
        list(dict.fromkeys(notes)),
        doubts,
    )
    _settle_signs(flows, zone)
    _settle_vague_names(flows)
    _explain_misnamed(flows, registers)
    if not {"load", "import"} & set(flows.series):
        names = list(dict.fromkeys(name for table in tables for name in column_names(table)))
        raise UnnamedError(f"{paths[0]}: no column is known to be the house's load or its import", names)
    flows.warnings.extend(_missing_phases(flows.columns.get("import", [])))
    flows.warnings.extend(flow_plausibility.doubts(flows.series, zone))
    _complete(flows.series)
    flow_plausibility.require_plausible(flows.series, paths[0])
    return flows


def _missing_phases(names: list[str]) -> list[str]:
    phases = max(((known_column(name) or {}).get("phases", 0) for name in names), default=0)
    if len(names) >= phases:
        return []
    return [f"The data has {len(names)} of this meter's {phases} phases. If the home uses more, add their files."]


def _require(tables: list[Table], name: str, options: ReadOptions) -> None:
    if not any(
        name == table.path.name or find_channel(table, table_channels(table, options), name) for table in tables
    ):
        names = dict.fromkeys(name for table in tables for name in column_names(table))
        raise ValueError(f"{tables[0].path} has no column {name!r}. {suggest(name, names)}")


def _joined(registers: list[Register]) -> list[Register]:
    """One for each name, from all the files. Those that disagree go by their files' names."""
    alike: dict[tuple[str, str], list[Register]] = defaultdict(list)
    for register in registers:
        alike[register.name, register.role].append(register)
    joined = []
    for own in alike.values():
        if (whole := overlaid([register.series for register in own])) is None:
            joined += [replace(one, name=one.alias, stands_alone=True, adds_up=False) for one in own]
        else:
            joined.append(replace(own[0], series=whole))
    return joined


def _settle_unnamed(by_role: dict[str, list[Register]], zone: ZoneInfo, notes: list[str]) -> list[str]:
    """A meter's export shows in any language: it follows the sun, and the import stops meanwhile. Gives any doubt."""
    unnamed = by_role.pop(UNNAMED, [])
    sunlike = [register for register in unnamed if flow_plausibility.is_sunlike(register.series, zone)]
    if not sunlike or not set(by_role) <= {"import", "consumption", "load"}:
        return []
    rest = [register for register in unnamed if register not in sunlike]
    drawn = by_role.get("import") or by_role.get("consumption") or (rest if len(rest) == 1 and not by_role else [])
    if len(sunlike) == 1 and drawn and "load" not in by_role:
        (fed,), drawn_kw = sunlike, summed([register.series for register in drawn], any_will_do=True)
        if flow_plausibility.stops_while(drawn_kw, replace(fed.series, values=np.abs(fed.series.values))):
            if not by_role:
                by_role["import"] = drawn
            by_role["export"] = [fed]
            notes.append(f"{fed.name!r} is taken as export, since it runs at noon while nothing is drawn.")
            return []
    return [f"{sunlike[0].name!r} follows the sun, and is not used. If it is the panels' output, give it as --solar."]


def _parts(role: str, registers: list[Register]) -> list[Register]:
    """Of the registers with one role, those that add up to it: the total if there is one, or else its tariffs."""
    if len(registers) == 1 or all(register.adds_up for register in registers):
        return registers
    if sure := [register for register in registers if register.adds_up]:
        return sure
    stems: dict[str, list[Register]] = defaultdict(list)
    for register in registers:
        stem, _ = without_register(register.name)
        stems[register.name if stem == "block" or register.stands_alone else stem].append(register)
    views = [[one for one in own if not without_register(one.name)[1]][:1] or own for own in stems.values()]
    wholes = [summed([one.series for one in view], any_will_do=True) for view in views]
    if (~np.isnan(aligned(wholes)[1])).sum(axis=0).max() <= 1:
        return [one for view in views for one in view]
    totals = [abs(energy_kwh(whole)) for whole in wholes]
    used = [total for total in totals if total] or [0.0]
    if min(used) >= (1 - _SAME_SHARE) * max(used):
        return views[int(np.argmax(totals))]
    source, names = registers[0].series.source, [register.name for register in registers]
    if all(name.startswith("block") for name in names):
        raise UnnamedError(
            f"{source} has {len(views)} blocks over the same times, and does not say which is which", names
        )
    raise UnnamedError(f"{source} has {len(views)} different series that could be the {role}", names, role)


def _settle_signs(flows: Flows, zone: ZoneInfo) -> None:
    """Part a signed column in two, and turn one that is written below zero."""
    series = flows.series
    for role in ("export", "solar", "production", "charge", "discharge", "load"):
        if role in series and energy_kwh(series[role]) < 0 and (role != "load" or series[role].extremes()[1] <= 0):
            series[role] = replace(series[role], values=0.0 - series[role].values)
            if role == "production" and "export" not in series:
                _rename(flows, role, "export")
    for role in ("import", "consumption"):
        alone = not {"export", "grid", "production", "solar", "import"} - {role} & set(series)
        if alone and role in series and series[role].extremes()[0] < 0:
            _rename(flows, role, "grid")
    # At night a home draws from the grid, and from its battery.
    for role, by_night, by_day in (("grid", "import", "export"), ("battery", "discharge", "charge")):
        if (signed := series.pop(role, None)) is not None and by_night not in series:
            night_kw, day_kw = flow_plausibility.night_and_day_kw(signed, zone)
            lowest, highest = signed.extremes()
            if role == "grid":
                sign = -1 if highest <= 0 or (lowest < 0 and night_kw < min(day_kw, 0)) else 1
            else:
                sign = -1 if night_kw < day_kw else 1
            series[by_night], flows.columns[by_night] = above_zero(signed, sign), flows.columns[role]
            if by_day not in series and lowest < 0 < highest:
                series[by_day], flows.columns[by_day] = above_zero(signed, -sign), flows.columns[role]
                side = "above" if sign > 0 else "below"
                flows.notes.append(f"{flows.columns[role][0]!r} is taken as {by_night} where it is {side} zero.")


def _settle_vague_names(flows: Flows) -> None:
    """A utility says consumption and production for import and export, and an inverter for load and solar."""
    series = flows.series
    used, made = series.get("consumption"), series.get("production")
    if made is not None:
        meter = used or series.get("import")
        by_meter = (
            not {"export", "load"} & set(series) and meter is not None and flow_plausibility.stops_while(meter, made)
        )
        _rename(flows, "production", "export" if by_meter else "solar")
    if used is not None:
        if "import" in series or "load" in series:
            is_load = "import" in series
        else:
            is_load = "solar" in series and not flow_plausibility.stops_while(used, series["solar"])
        _rename(flows, "consumption", "load" if is_load else "import")


def _explain_misnamed(flows: Flows, registers: list[Register]) -> None:
    for register in (register for register in registers if register.is_misnamed):
        source = register.series.source
        if not {"load", "import"} & set(flows.series):
            raise ValueError(
                f"{source}: {register.name!r} follows the sun, so it is export or the panels' output, and not "
                "consumption. Add the file with the import. If it is consumption after all, name it with --imported"
            )
        flow = "export" if register.name in flows.columns.get("export", []) else "the panels' output"
        flows.notes.append(f"{register.name!r} in {Path(source).name} is taken as {flow}, since it follows the sun.")


def _rename(flows: Flows, old: str, new: str) -> None:
    series = flows.series.pop(old)
    if new not in flows.series:
        flows.series[new], flows.columns[new] = series, flows.columns[old]


def _complete(series: dict[str, Recorded]) -> None:
    if "load" in series and ("solar" in series or not {"import", "export"} <= set(series)):
        signs = {"load": 1, "solar": -1}
    else:
        signs = {"import": 1, "export": -1, "discharge": 1, "charge": -1}
    signs = {role: sign for role, sign in signs.items() if role in series}
    series["net"] = summed([series[role] for role in signs], list(signs.values()))
    if "solar" in series and "load" not in series:
        series["load"] = summed([series["net"], series["solar"]])
