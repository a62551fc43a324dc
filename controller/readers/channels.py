"""The series in a table: each column of numbers, parted by register or by block where the table has those."""

import itertools
from dataclasses import dataclass

import numpy as np

from controller.readers.cells import Indices
from controller.readers.column_meaning import role_of, spaced
from controller.readers.headers import header_unit, known_unit
from controller.readers.numbers import is_number
from controller.readers.stamps import is_date, is_time_of_day
from controller.readers.table import Table
from controller.readers.vocabulary import mentions, vocabulary
from controller.timeseries.calendar import Instants

# A column with more different texts than this holds remarks or numbers, and not the names of registers.
_MOST_REGISTERS = 200
# A clock change or an overlap of two downloads repeats fewer of the times than this.
_REPEATED_SHARE = 0.25
# How many lines above a block can be its title.
_TITLE_ROWS = 12
# No counter of watt-hours in a home gets this long.
_LEAST_ID_DIGITS = 10


@dataclass(frozen=True, eq=False)
class Channel:
    name: str
    column: int
    rows: Indices
    # What its rows or its block's title call it.
    labels: tuple[str, ...] = ()
    unit: str | None = None
    state_changes: bool = False


def channels_of(table: Table, rows: Indices, times_ms: Instants, others: list[int]) -> list[Channel]:
    """`rows` are those with a time, and `times_ms` is equal for rows of one time. `others` are the other columns."""
    samples = {at: _sample(table, at, rows) for at in others}
    words = vocabulary()
    unused = {at for at in others if mentions(table.names[at], words.remark)}
    naming = {at for at in others if mentions(table.names[at], words.register)} - unused
    naming |= {at for at in others if _is_a_meters_number(table, at, samples[at])} - unused
    numeric = [at for at in others if is_number(samples[at]) and at not in unused and at not in naming]
    texts = {
        at: found
        for at in others
        if samples[at] and at not in numeric and at not in unused
        if not (is_date(samples[at]) or is_time_of_day(samples[at])) and (found := _texts(table, at, rows))
    }
    unit_at = next((at for at, (names, _) in texts.items() if any(map(known_unit, names))), None)
    keys = [at for at, (names, _) in texts.items() if at != unit_at and any(map(role_of, names))]
    keys += [] if unit_at is None else [unit_at]
    for at in texts:
        codes = [texts[key][1] for key in keys]
        repeated = _repeated(times_ms, codes)
        if repeated > _REPEATED_SHARE and _repeated(times_ms, [*codes, texts[at][1]]) < repeated - 0.01:
            keys.append(at)
    channels = []
    for part in _groups([texts[at][1] for at in keys], len(rows)):
        said = {at: texts[at][0][texts[at][1][part[0]]] for at in sorted(keys)}
        unit = None if unit_at is None else said.pop(unit_at)
        # A register may name its own unit, as in `Active import (kW)`.
        unit = unit or next(filter(None, map(header_unit, said.values())), None)
        for number, (block, title) in enumerate(blocks := _blocks(table, rows[part], times_ms[part]), 1):
            for at in numeric:
                own = [*filter(None, said.values()), *([f"block {number}"] if len(blocks) > 1 else [])]
                name = " ".join([*own, table.names[at]] if len(numeric) > 1 or not own else own) or f"#{at + 1}"
                channels.append(Channel(name, at, block, (*said.values(), *title), unit or None))
    return channels


def _is_a_meters_number(table: Table, column: int, sample: str) -> bool:
    is_long = sample.isdecimal() and len(sample) >= _LEAST_ID_DIGITS
    return is_long and table.unit(column) is None and role_of(table.names[column]) is None


def _sample(table: Table, column: int, rows: Indices) -> str:
    """A cell like most of the column's, so that one bad cell does not pass numbers off as text."""
    filled = rows[table.cells.spans(column, rows)[1] > 0]
    cells = (table.cells.cell(column, row) for row in filled[:: max(len(filled) // 15, 1)])
    known = sorted((cell for cell in cells if cell.lower() not in vocabulary().missing), key=is_number)
    if not known and len(filled):
        # It may still have numbers between the rows that were looked at.
        texts = (group.text() for group in table.cells.alike(column, filled))
        return next(filter(is_number, texts), "")
    return known[len(known) // 2] if known else ""


def _texts(table: Table, column: int, rows: Indices) -> tuple[list[str], Indices] | None:
    """The column's different texts, and which one each row has. Case, accents and full stops make no difference."""
    names: dict[str, tuple[int, str]] = {}
    codes = np.zeros(len(rows), np.intp)
    for group in table.cells.alike(column, rows, by_shape=False):
        # mW is not MW.
        key = known_unit(text := group.text()) or spaced(text)
        codes[group.at], _ = names.setdefault(key, (len(names), text))
        if len(names) > _MOST_REGISTERS:
            return None
    return [text for _, text in names.values()], codes


def _groups(codes: list[Indices], count: int) -> list[Indices]:
    if not codes:
        return [np.arange(count)]
    order = np.lexsort(codes)
    changes = np.any([np.diff(each[order]) != 0 for each in codes], axis=0)
    return np.split(order, np.flatnonzero(changes) + 1)[:_MOST_REGISTERS]


def _repeated(times_ms: Instants, codes: list[Indices]) -> float:
    """The share of rows whose time has come before among those with the same codes."""
    order = np.lexsort([times_ms, *codes])
    same = np.all([np.diff(each[order]) == 0 for each in (times_ms, *codes)], axis=0)
    return float(same.sum() / len(times_ms))


def _blocks(table: Table, rows: Indices, times_ms: Instants) -> list[tuple[Indices, tuple[str, ...]]]:
    """Runs of rows that go over the same times again, each with the lines above it."""
    starts = np.flatnonzero(times_ms == times_ms[0])
    starts = starts[np.diff(starts, prepend=-2) > 1]
    if not 1 < len(starts) <= _MOST_REGISTERS or _repeated(times_ms, []) < _REPEATED_SHARE:
        return [(rows, ())]
    blocks = np.split(rows, starts[1:])
    titles = [table.preamble]
    for before, block in itertools.pairwise(blocks):
        above = range(max(before[-1] + 1, block[0] - _TITLE_ROWS), block[0])
        cells = (table.cells.cell(at, row) for row in above for at in range(min(table.cells.counts[row], 8)))
        titles.append(tuple(cell for cell in cells if cell and cell not in table.names))
    # Only what one title has and another lacks tells them apart.
    shared = set.intersection(*map(set, titles))
    titles = [tuple(text for text in title if text not in shared) for title in titles]
    # The first also heads the whole file, and any file may say that it was exported.
    if not any(role_of(" ".join(title)) for title in titles[1:]):
        titles[0] = tuple(text for text in titles[0] if role_of(text) != "export")
    return list(zip(blocks, titles, strict=True))
