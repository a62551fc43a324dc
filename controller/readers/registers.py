"""Each series of one table as power, with what the table leaves unsaid taken from its other columns."""

import contextlib
import itertools
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np

from controller.readers.cells import CellError
from controller.readers.channels import Channel
from controller.readers.column import assumed_unit_note, column_of, placing_errors
from controller.readers.column_meaning import known_column, known_role, role_of, says
from controller.readers.counters import only_rises
from controller.readers.energy import energy_rows
from controller.readers.exporters import are_small_fractions, title_unit
from controller.readers.flow_plausibility import is_misnamed_sun, night_and_day_kw
from controller.readers.headers import known_unit
from controller.readers.numbers import read_numbers
from controller.readers.odd_rows import OddRows
from controller.readers.options import Decimal, EnergyRows, ReadOptions, UndecidedError
from controller.readers.rows import ColumnRows, channel_rows, find_channel, table_channels
from controller.readers.spare_columns import counts_up, daily_beside_finer, is_covered
from controller.readers.table import Table
from controller.readers.time_columns import time_columns, times_of
from controller.readers.vocabulary import vocabulary
from controller.timeseries import units
from controller.timeseries.calendar import Floats
from controller.timeseries.series import Recorded

# A home with panels draws nothing for more of the time than this, and a meter is away for less.
_IDLE_SHARE = 0.1
# The roles that a register's label overrules.
_VAGUE = (None, "consumption", "production")
_WITHOUT_SUN = ("import", "consumption", "load")
# The role of a series in W or kWh whose name is in no known language. A file with more of them is a logger's.
UNNAMED = "unnamed"
_MOST_UNNAMED = 4
# Within a day of hours, any flow both rises and falls.
_LEAST_ROWS = 24


@dataclass(frozen=True, eq=False)
class Register:
    name: str
    # As `role_of` gives it. A series that nothing describes is taken for consumption.
    role: str
    series: Recorded
    # Whether others of its role are further meters, and not other views of the same one.
    adds_up: bool = False
    # Whether it is never added to others of its role unless the user names them.
    stands_alone: bool = False
    # What the user can call it where others have its name: its column's number, or its file's name.
    alias: str = ""
    # Whether its values overruled a name that says consumption.
    is_misnamed: bool = False


def read_registers(
    table: Table, options: ReadOptions, zone: ZoneInfo, chosen: dict[str, str], notes: list[str]
) -> list[Register]:
    """`chosen` gives the role of columns that the user has named. What had to be assumed is added to `notes`."""
    # Gaps are bridged once the files have been joined.
    options = options.model_copy(update={"fill_ms": 0})
    with placing_errors(table):
        roles = _roles(table, options, chosen, notes)
    # The columns that the user has named are needed, whatever else the table has.
    registers = _read(table, roles, options, zone, notes, may_leave_out=not chosen)
    if len(registers) == 1:
        registers = [_by_sun(registers[0], table, zone)]
    unnamed = [] if chosen else [c for c in table_channels(table, options) if _is_unnamed(table, c, roles)]
    if not all(register.role in _WITHOUT_SUN for register in registers):
        if left_out := [repr(channel.name) for channel in unnamed if channel.labels][:_MOST_UNNAMED]:
            notes.append(f"Not used, since the name is not known: {', '.join(left_out)}. --imported can add one.")
    else:
        for channel in unnamed[:_MOST_UNNAMED]:
            # Nothing says that it is needed, so nothing in it may stop the others from being read.
            with contextlib.suppress(ValueError):
                registers += _read(table, {channel: UNNAMED}, options, zone, [], may_leave_out=False)
    return registers


def _is_unnamed(table: Table, channel: Channel, roles: dict[Channel, str]) -> bool:
    has_unit = bool(channel.unit or table.unit(channel.column))
    return channel not in roles and has_unit and _may_be_power(table, channel) and _role(table, channel) is None


def _read(
    table: Table, roles: dict[Channel, str], options: ReadOptions, zone: ZoneInfo, notes: list[str], may_leave_out: bool
) -> list[Register]:
    read: dict[Channel, ColumnRows] = {}
    failures: dict[Channel, ValueError] = {}
    options = options.model_copy(update={"decimal": options.decimal or _decimal(table, list(roles))})
    for channel in roles:
        try:
            with placing_errors(table):
                read[channel] = channel_rows(table, channel, options, zone)
        except ValueError as error:
            failures[channel] = error
    read = {channel: rows for channel, rows in read.items() if not np.isnan(rows.values).all()}
    read |= _ending_alike(table, read, options, zone)
    if may_leave_out:
        read, roles = _without_counters(read, roles, notes)
    read = _with_units(table, read, notes)
    kinds = _energy_kinds(read)
    steady = {c: rows for c, rows in read.items() if kinds[c] != "counter" and not c.state_changes}
    for times in time_columns(table, options):
        read |= _on_common_rows({c: rows for c, rows in steady.items() if c.column in times.columns}, roles)
    registers = []
    for channel, rows in read.items():
        try:
            column = column_of(table, channel.name, replace(rows, energy=kinds[channel]), options, units.POWER)
        except ValueError as error:
            failures[channel] = error
        else:
            notes += column.notes
            registers.append(_register(table, channel, roles[channel], column.series))
    for channel, failure in failures.items():
        others = {register.name: register.role for register in registers}
        # A meter's registers part its energy among them, so each is needed.
        if not may_leave_out or channel.labels or not is_covered(channel.name, roles[channel], others):
            raise failure
        notes.append(f"Not used, since it cannot be read and other columns give the flows: {channel.name!r}.")
    return registers


def _ending_alike(
    table: Table, read: dict[Channel, ColumnRows], options: ReadOptions, zone: ZoneInfo
) -> dict[Channel, ColumnRows]:
    """Where one series shows that the times end their rows, those with the same column of times are read again."""
    shown = {times_of(table, channel.column, options).time_at for channel, rows in read.items() if rows.end_evidence}
    with placing_errors(table):
        return {
            channel: channel_rows(table, channel, options.model_copy(update={"stamps": "end"}), zone)
            for channel, rows in read.items()
            if shown and not rows.stamps_end and times_of(table, channel.column, options).time_at in shown
        }


def _register(table: Table, channel: Channel, role: str, series: Recorded) -> Register:
    name = table.names[channel.column]
    several = (known_column(name) or {}).get("several")
    adds_up = several == "parts" or any(map(known_role, channel.labels))
    alias = table.path.name if table.unique_name(channel.column) == name else table.unique_name(channel.column)
    return Register(channel.name, role, series, adds_up, several == "circuits", alias)


def _without_counters(
    read: dict[Channel, ColumnRows], roles: dict[Channel, str], notes: list[str]
) -> tuple[dict[Channel, ColumnRows], dict[Channel, str]]:
    """Leave out a counter that only adds up another column. Its name may still say which flow that is."""
    read, roles = dict(read), dict(roles)
    for counter, usage in itertools.permutations(list(read), 2):
        is_alike = roles[counter] == roles[usage] or roles[counter] in _VAGUE or roles[usage] in _VAGUE
        if is_alike and counter in read and usage in read and counts_up(read[counter], read[usage]):
            del read[counter]
            roles[usage] = roles[counter] if roles[usage] in _VAGUE else roles[usage]
            notes.append(f"Not used, since it is the running total of another column: {counter.name!r}.")
    return read, roles


def _by_sun(register: Register, table: Table, zone: ZoneInfo) -> Register:
    """A file's only series may be the sun's, whatever its column is called. But any file may be called an export."""
    if register.role != "consumption":
        return register
    hints = (role_of(text) for text in (table.path.stem, *table.preamble))
    if hint := next((role for role in hints if role in ("export", "solar", "production")), None):
        night_kw, day_kw = night_and_day_kw(register.series, zone)
        return replace(register, role=hint) if abs(night_kw) < 0.02 * abs(day_kw) else register
    if is_misnamed_sun(register.name, register.series, zone):
        return replace(register, role="production", is_misnamed=True)
    return register


def _roles(table: Table, options: ReadOptions, chosen: dict[str, str], notes: list[str]) -> dict[Channel, str]:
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
    roles = _without_spare(table, roles, options, notes)
    if len({channel.column for channel in roles}) == 1 and all(role in _VAGUE for role in roles.values()):
        roles = {channel: role or "consumption" for channel, role in roles.items()}
    return {channel: role for channel, role in roles.items() if role} | named


def _without_spare(
    table: Table, roles: dict[Channel, str | None], options: ReadOptions, notes: list[str]
) -> dict[Channel, str | None]:
    """Leave out a few rows with a stray label, a table of days, and a counter beside the only other column."""
    odd = OddRows(len(table.cells.counts))
    spare = [channel for channel in roles if len(channel.rows) == 1 and channel.labels and roles[channel]]
    if len(spare) > odd.allowed:
        spare = []
    odd.report(np.array([channel.rows[0] for channel in spare]), "with a label that no other row has")
    notes += odd.notes(table.cells, table.path.name)
    roles = {channel: role for channel, role in roles.items() if channel not in spare}
    for channel in daily_beside_finer(table, roles, options):
        del roles[channel]
        name = channel.name if channel.labels else table.unique_name(channel.column)
        notes.append(f"Not used, since it has a row a day or fewer beside finer rows: {name!r}.")
    if len(roles) == 2 and not any(roles.values()):
        falling = [channel for channel in roles if not only_rises(table, channel.column, channel.rows)]
        if len(falling) == 1 and len(falling[0].rows) > _LEAST_ROWS:
            (counter,) = set(roles) - set(falling)
            notes.append(f"Not used, since it only rises, as a meter's reading does: {counter.name!r}.")
            return {falling[0]: None}
    return roles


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
            parts = [
                read_numbers(table.cells, each.column, each.rows, mark, None, OddRows(len(each.rows)))[0]
                for each in channels
            ]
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
    if (unit := title_unit(table, of_amounts_too=True)) is None:
        if not are_small_fractions(np.concatenate([rows.values for rows in bare.values()])):
            return read
        unit = "kW" if all(says(channel.name, vocabulary().power) for channel in bare) else "kWh"
        notes.append(assumed_unit_note(unit))
    return read | {channel: replace(rows, unit=unit) for channel, rows in bare.items()}


def _energy_kinds(read: dict[Channel, ColumnRows]) -> dict[Channel, EnergyRows | None]:
    """A register that hardly moves is of the same kind as those beside it."""
    kinds: dict[Channel, EnergyRows | None] = dict.fromkeys(read)
    energies = [c for c, rows in read.items() if units.dimension_of(known_unit(rows.unit or "") or "") is units.ENERGY]
    for channel in energies:
        values, asked = read[channel].values, read[channel].energy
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
