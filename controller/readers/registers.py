"""Each series of one table as power, with what the table leaves unsaid taken from its other columns."""

import contextlib
from dataclasses import dataclass, replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from controller.readers.cells import CellError
from controller.readers.channels import Channel
from controller.readers.column import column_of, is_regular, placing_errors
from controller.readers.column_meaning import known_role, role_of, says
from controller.readers.energy import energy_rows
from controller.readers.flow_plausibility import night_and_day_kw
from controller.readers.headers import Zone, header_unit, known_unit
from controller.readers.numbers import read_numbers
from controller.readers.options import Decimal, EnergyRows, ReadOptions, UndecidedError
from controller.readers.rows import ColumnRows, channel_rows, find_channel, table_channels
from controller.readers.table import Table
from controller.readers.vocabulary import plain, vocabulary
from controller.timeseries import units
from controller.timeseries.calendar import HOUR_MS, Floats
from controller.timeseries.series import Recorded

# A home's kWh in an interval are below this, and its watts above.
_MOST_KWH = 20
# A home with panels draws nothing for more of the time than this, and a meter is away for less.
_IDLE_SHARE = 0.1
# The roles that a register's label overrules.
_VAGUE = (None, "consumption", "production")
_WITHOUT_SUN = ("import", "consumption", "load")
# The role of a series in W or kWh whose name is in no known language. A file with more of them is a logger's.
UNNAMED = "unnamed"
_MOST_UNNAMED = 4


@dataclass(frozen=True, eq=False)
class Register:
    name: str
    # As `role_of` gives it. A series that nothing describes is taken for consumption.
    role: str
    series: Recorded
    # Whether others of its role are further meters, and not other views of the same one.
    adds_up: bool = False


def read_registers(
    table: Table, options: ReadOptions, zone: ZoneInfo, chosen: dict[str, str], notes: list[str]
) -> list[Register]:
    """`chosen` gives the role of columns that the user has named. What had to be assumed is added to `notes`."""
    options = _with_layout(table, options)
    with placing_errors(table):
        roles = _roles(table, options, chosen)
    registers = _read(table, roles, options, zone, notes)
    if len(registers) == 1:
        registers = [_by_title(registers[0], table, zone)]
    unnamed = [] if chosen else [c for c in table_channels(table, options) if _is_unnamed(table, c, roles)]
    if not all(register.role in _WITHOUT_SUN for register in registers):
        if left_out := [repr(channel.name) for channel in unnamed if channel.labels][:_MOST_UNNAMED]:
            notes.append(f"Not used, since the name is not known: {', '.join(left_out)}. --imported can add one.")
    else:
        for channel in unnamed[:_MOST_UNNAMED]:
            # Nothing says that it is needed, so nothing in it may stop the others from being read.
            with contextlib.suppress(ValueError):
                registers += _read(table, {channel: UNNAMED}, options, zone, [])
    return registers


def _is_unnamed(table: Table, channel: Channel, roles: dict[Channel, str]) -> bool:
    has_unit = bool(channel.unit or table.unit(channel.column))
    return channel not in roles and has_unit and _may_be_power(table, channel) and _role(table, channel) is None


def _read(
    table: Table, roles: dict[Channel, str], options: ReadOptions, zone: ZoneInfo, notes: list[str]
) -> list[Register]:
    with placing_errors(table):
        options = options.model_copy(update={"decimal": options.decimal or _decimal(table, list(roles))})
        read = {channel: channel_rows(table, channel, options, zone) for channel in roles}
        read = {channel: rows for channel, rows in read.items() if not np.isnan(rows.values).all()}
        read = _with_units(table, read, notes)
        kinds = _energy_kinds(read, options.energy)
        steady = {c: rows for c, rows in read.items() if kinds[c] != "counter" and not c.state_changes}
        read |= _on_common_rows(steady, roles)
        if options.stamps is None and steady and all(_ends_its_rows(read[channel], zone) for channel in steady):
            read |= {channel: replace(read[channel], stamps_end=True) for channel in steady}
            notes.append("Each time is taken to end its row, since they run up to midnight. --stamps decides.")
    return [
        Register(
            channel.name,
            roles[channel],
            column_of(
                table, channel.name, rows, options.model_copy(update={"energy": kinds[channel]}), units.POWER
            ).series,
            any(map(known_role, channel.labels)),
        )
        for channel, rows in read.items()
    ]


def _by_title(register: Register, table: Table, zone: ZoneInfo) -> Register:
    """A file's name or title may say that its only series is the sun's. But any file may be called an export."""
    hints = (role_of(text) for text in (table.path.stem, *table.preamble))
    hint = next((role for role in hints if role in ("export", "solar", "production")), None)
    if register.role != "consumption" or hint is None:
        return register
    night_kw, day_kw = night_and_day_kw(register.series, zone)
    return replace(register, role=hint) if abs(night_kw) < 0.02 * abs(day_kw) else register


def _with_layout(table: Table, options: ReadOptions) -> ReadOptions:
    names = set(map(plain, table.names))
    known: dict[str, str] = next(
        (layout["settings"] for layout in vocabulary().layouts if names >= set(layout["columns"])), {}
    )
    # Gaps are bridged once the files have been joined.
    settings = {key: value for key, value in known.items() if getattr(options, key) is None} | {"fill_ms": 0}
    return options.model_copy(update=settings)


def _roles(table: Table, options: ReadOptions, chosen: dict[str, str]) -> dict[Channel, str]:
    channels = table_channels(table, options)
    named = {found: role for name, role in chosen.items() if (found := find_channel(table, channels, name))}
    if {"load", "import"} & set(chosen.values()):
        return named
    powers = [channel for channel in channels if _may_be_power(table, channel)]
    roles = {channel: _role(table, channel) for channel in powers}
    if (
        len(channels) == len(powers) == 1
        and not powers[0].labels
        and roles[powers[0]] == "other"
        and table.unit(powers[0].column)
    ):
        roles[powers[0]] = None
    roles = {channel: role for channel, role in roles.items() if role != "other"}
    if len({channel.column for channel in roles}) == 1 and all(role in _VAGUE for role in roles.values()):
        roles = {channel: role or "consumption" for channel, role in roles.items()}
    return {channel: role for channel, role in roles.items() if role} | named


def _role(table: Table, channel: Channel) -> str | None:
    known = next(filter(None, map(known_role, channel.labels)), None)
    own, labelled = role_of(table.names[channel.column]), role_of(" ".join(channel.labels))
    if channel.state_changes:
        return role_of(channel.name)
    if own == "other" or (own not in _VAGUE and labelled in _VAGUE):
        return own
    return known or labelled or own


def _may_be_power(table: Table, channel: Channel) -> bool:
    unit = channel.unit or table.unit(channel.column)
    return unit is None or units.dimension_of(known_unit(unit) or unit) in (units.POWER, units.ENERGY)


def _decimal(table: Table, channels: list[Channel]) -> Decimal | None:
    """The mark that every column fits. Where both do, 980 beside 1.020 shows that the point parts thousands."""
    fitting: dict[Decimal, Floats] = {}
    for mark in ("point", "comma"):
        with contextlib.suppress(CellError):
            parts = [read_numbers(table.cells, each.column, each.rows, mark, None)[0] for each in channels]
            fitting[mark] = np.abs(np.concatenate([np.empty(0), *parts]))
    if len(fitting) < 2:
        return next(iter(fitting), None)
    point, comma = fitting["point"], fitting["comma"]
    unmarked, small = point[(point == comma) & (point > 0)], np.fmin(point, comma)[np.abs(point - comma) > 0]
    if len(unmarked) >= 10 and len(small) and np.median(unmarked) > 10 * np.median(small):
        return "point" if np.nansum(point) > np.nansum(comma) else "comma"
    return None


def _with_units(table: Table, read: dict[Channel, ColumnRows], notes: list[str]) -> dict[Channel, ColumnRows]:
    """A unit that no column names comes from the title, or from the size of the values."""
    bare = {channel: rows for channel, rows in read.items() if rows.unit is None}
    if not bare or any(channel.state_changes for channel in bare):
        return read
    named = {unit for text in table.preamble if (unit := header_unit(text))}
    named = {unit for unit in named if units.dimension_of(unit) in (units.POWER, units.ENERGY)}
    values = np.abs(np.concatenate([rows.values for rows in bare.values()]))
    values = values[values > 0]
    if len(named) == 1:
        unit = named.pop()
    elif len(values) and np.median(values) < _MOST_KWH and (values % 1).any():
        unit = "kW" if all(says(channel.name, vocabulary().power) for channel in bare) else "kWh"
        notes.append(f"The file names no unit, so its values are taken as {unit}. --unit decides.")
    else:
        return read
    return read | {channel: replace(rows, unit=unit) for channel, rows in bare.items()}


def _energy_kinds(read: dict[Channel, ColumnRows], asked: EnergyRows | None) -> dict[Channel, EnergyRows | None]:
    """A register that hardly moves is of the same kind as those beside it."""
    kinds: dict[Channel, EnergyRows | None] = dict.fromkeys(read)
    energies = [c for c, rows in read.items() if units.dimension_of(known_unit(rows.unit or "") or "") is units.ENERGY]
    for channel in energies:
        values = read[channel].values
        try:
            # Export that is written below zero is no sign of either kind.
            kinds[channel] = asked or (energy_rows(np.abs(values)) if np.nan_to_num(values).any() else None)
        except UndecidedError:
            kinds[channel] = "interval" if np.nanmin(values) < 0 else None
    shown = set(kinds.values()) - {None}
    return kinds | {channel: kinds[channel] or next(iter(shown)) for channel in energies if len(shown) == 1}


def _on_common_rows(read: dict[Channel, ColumnRows], roles: dict[Channel, str]) -> dict[Channel, ColumnRows]:
    """Give registers of one step the same rows. One that never writes a zero means zero by an empty cell."""
    steps_ms = {channel: np.diff(rows.times_ms).min() for channel, rows in read.items()}
    read = {channel: rows for channel, rows in read.items() if steps_ms[channel] == min(steps_ms.values())}
    if len(read) < 2:
        return {}
    times_ms = np.unique(np.concatenate([rows.times_ms for rows in read.values()]))
    values = np.full((len(read), len(times_ms)), np.nan)
    for own, rows in zip(values, read.values(), strict=True):
        own[np.searchsorted(times_ms, rows.times_ms)] = rows.values
    active = (np.abs(values) > 0).any(axis=0)
    for own, channel in zip(values, read, strict=True):
        # A load is never zero, and consumption is a load unless it is often empty.
        is_seldom_empty = (np.isnan(own) & active).mean() < _IDLE_SHARE and "export" not in roles.values()
        always_runs = roles[channel] == "load" or (roles[channel] == "consumption" and is_seldom_empty)
        if not always_runs and not (own == 0).any():
            own[np.isnan(own) & active] = 0.0
    return {
        c: replace(rows, times_ms=times_ms, values=own) for own, (c, rows) in zip(values, read.items(), strict=True)
    }


def _ends_its_rows(rows: ColumnRows, zone: Zone) -> bool:
    """A download of whole days that runs from 00:15 to midnight."""
    step_ms = int(np.diff(rows.times_ms).min())
    if rows.stamps_end or step_ms > HOUR_MS or not is_regular(rows.times_ms):
        return False
    edges_ms = rows.times_ms[0] - step_ms, rows.times_ms[-1]
    edges = (datetime.fromtimestamp(at_ms / 1000, rows.zone or zone) for at_ms in edges_ms)
    return all((edge.hour, edge.minute) == (0, 0) for edge in edges)
