"""A data file as a table: its separator, its header under any title, and its body."""

import csv
import re
from dataclasses import dataclass, field, replace
from pathlib import Path

from controller import limits
from controller.readers.archive import Archive, is_zip
from controller.readers.cells import Cells
from controller.readers.headers import header_unit, known_unit
from controller.readers.numbers import is_number
from controller.readers.options import Decimal, UndecidedError
from controller.readers.shapes.green_button import green_button_table
from controller.readers.shapes.reshaping import reshaped
from controller.readers.stamps import WrittenTimes, is_date, is_numeric_time
from controller.readers.vocabulary import mentions, plain, vocabulary
from controller.readers.workbook import sheets_as_text
from controller.text import as_utf8, read_bytes, suggest

# How far into a file its header and first rows are looked for.
_TOP_BYTES = 200_000
_TOP_LINES = 200
# The comma comes last, since it may also mark decimals.
_SEPARATORS = "\t;|,"
_XML = re.compile(rb"[\xef\xbb\xbf\xff\xfe\s]*<(\?xml|!DOCTYPE|!--|(\w+:)?feed\b)")


@dataclass(frozen=True, eq=False)
class Table:
    path: Path
    # Everything above the body, in lower case.
    title: str
    # The cells above the names.
    preamble: tuple[str, ...]
    names: list[str]
    # The header's rows below the names, such as one of units.
    captions: list[list[str]]
    # The first row that has a time and a number.
    sample: list[str]
    cells: Cells
    usual_decimal: Decimal | None
    was_reshaped: bool = False
    # Times that have been read already, by the settings that they were read with.
    stamps: dict[object, WrittenTimes] = field(default_factory=dict)
    # Whether a column only rises, by the column and the rows that were looked at.
    rising: dict[object, bool] = field(default_factory=dict)

    def heading(self, column: int) -> list[str]:
        """The column's name and what stands under it."""
        return [row[column] for row in (self.names, *self.captions) if column < len(row) and row[column]]

    def unit(self, column: int) -> str | None:
        below = (known_unit(text) for text in self.heading(column)[1:])
        return next(filter(None, below), None) or header_unit(self.names[column])

    def find(self, name: str) -> int | None:
        """The column with this name, with or without the unit after it, or with this number, as in `#3`."""
        for spelt in (self.names, [re.split(r"[(\[]", full)[0] for full in self.names]):
            found = [at for at, full in enumerate(spelt) if full and plain(full) == plain(name)]
            if len(found) > 1:
                numbers = " or ".join(f"'#{at + 1}'" for at in found)
                raise ValueError(f"{self.path} has {len(found)} columns named {name!r}. Name one as {numbers}")
            if found:
                return found[0]
        numbered = re.fullmatch(r"#([1-9][0-9]{0,5})", name)
        return int(numbered[1]) - 1 if numbered and int(numbered[1]) <= len(self.names) else None

    def unique_name(self, column: int) -> str:
        """The column's name, or its number where several have that name."""
        return self.names[column] if self.names.count(self.names[column]) == 1 else f"#{column + 1}"

    def require(self, name: str, others: tuple[str, ...] = ()) -> int:
        if (found := self.find(name)) is None:
            raise ValueError(
                f"{self.path} has no column {name!r}. {suggest(name, filter(None, [*others, *self.names]))}"
            )
        return found


def open_tables(path: Path, sheet: str | None = None) -> list[Table]:
    """The file's table, or those of the files in a zip. Raises ValueError with the remedy."""
    raw = read_bytes(path, limits.DATA_FILE_BYTES)
    if not is_zip(raw) or (archive := Archive(raw, path)).is_workbook:
        return [_table(raw, path, sheet)]
    tables = []
    for inner, content in archive.data_files():
        try:
            tables.append(_table(content, inner, sheet))
        except _NoTableError:
            # Notes on the data come in the same zip.
            if inner.suffix.lower() not in (".txt", ""):
                raise
    if not tables:
        raise ValueError(f"{path} holds no CSV, XML or .xlsx file. Unpack it, and save its data as CSV")
    return tables


def open_table(path: Path, sheet: str | None = None) -> Table:
    """Raises ValueError with the remedy."""
    first, *others = open_tables(path, sheet)
    if others:
        raise ValueError(f"{path} holds {1 + len(others)} files. Unpack it and name one, or give it to `gridhelm init`")
    return first


class _NoTableError(ValueError):
    pass


def _table(raw: bytes, path: Path, sheet: str | None) -> Table:
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{path} is an old .xls workbook, or has a password. Save it as .xlsx or CSV")
    if is_zip(raw):
        table = _choose_sheet(sheets_as_text(raw, path), sheet, path)
    elif _XML.match(raw[:200].replace(b"\0", b"")):
        table = _lay_out(green_button_table(raw, path), "\t", path, True)
    else:
        # Times and numbers are the same in every legacy code page. Only names can come out wrong, which shows.
        raw = as_utf8(raw, path, ("cp1252", "latin-1"))
        table = next(filter(None, (_any_shape(raw, mark, path, mark == ",") for mark in _SEPARATORS)), None)
    if table is None:
        raise _NoTableError(
            f"{path} has no table that can be read. It needs a header row, then rows with a time, "
            "like 2024-06-01 14:30, and values, parted by commas, semicolons or tabs"
        )
    if table.cells.ends_in_a_quote:
        raise ValueError(f"{path}:{table.cells.line(len(table.cells.counts))}: a quote is never closed. Close it")
    return table


def _choose_sheet(sheets: dict[str, bytes], wanted: str | None, path: Path) -> Table | None:
    if wanted is not None and wanted not in sheets:
        raise ValueError(f"{path} has no sheet {wanted!r}. {suggest(wanted, sheets)}")
    laid_out = {name: _any_shape(text, "\t", path, True) for name, text in sheets.items() if wanted in (None, name)}
    tables = {name: table for name, table in laid_out.items() if table}
    if len(tables) > 1:
        raise UndecidedError(f"{path} has data on {len(tables)} sheets", "sheet", *map(repr, tables))
    return next(iter(tables.values()), None)


def _any_shape(text: bytes, separator: str, path: Path, points_usual: bool) -> Table | None:
    if (tidy := reshaped(text, separator, path)) is not None:
        table = _lay_out(tidy, "\t", path, points_usual)
        return table and replace(table, was_reshaped=True)
    return _lay_out(text, separator, path, points_usual)


def _lay_out(text: bytes, separator: str, path: Path, points_usual: bool) -> Table | None:
    """The table, if cutting at `separator` gives a header over rows with times."""
    lines = text[:_TOP_BYTES].split(b"\n")[:_TOP_LINES]
    reader = csv.reader(
        (line.decode(errors="replace") + "\n" for line in lines), delimiter=separator, skipinitialspace=True
    )
    try:
        numbered = [([" ".join(cell.split()) for cell in row], reader.line_num) for row in reader]
    except csv.Error:
        return None
    rows = [row for row, _ in numbered]
    sample_at = next((at for at in range(len(rows)) if _is_data(rows, at)), None)
    if sample_at is None or (names_at := _names_at(rows[:sample_at])) is None:
        return None
    body_at = next(at for at in range(names_at + 1, sample_at + 1) if any(map(_is_value, rows[at])))
    start = sum(len(line) + 1 for line in lines[: numbered[body_at - 1][1]])
    row_count = text.count(b"\n")
    if row_count > limits.DATA_FILE_ROWS or row_count + text.count(separator.encode()) > limits.DATA_FILE_CELLS:
        raise ValueError(
            f"{path} is past the limit of {limits.DATA_FILE_ROWS:,} rows or {limits.DATA_FILE_CELLS:,} cells. "
            "Shorten it"
        )
    return Table(
        path,
        text[:start].decode(errors="replace").lower(),
        tuple(cell for row in rows[:names_at] for cell in row if cell),
        rows[names_at],
        rows[names_at + 1 : body_at],
        rows[sample_at],
        Cells(text, start, separator),
        "point" if points_usual else None,
    )


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def _is_data(rows: list[list[str]], at: int) -> bool:
    """Whether the row has a time and a value under a header. A title's `From;2024-01-01` has no value."""
    row = rows[at]
    values = [cell for cell in row if is_number(cell) or (cell and cell.lower() in vocabulary().missing)]
    dated = any(map(is_date, row))
    # The rows in sight may all have gaps, so the last one needs no value.
    if len(row) < 2 or not (values or (dated and not any(map(any, rows[at + 1 :])))):
        return False
    if (names_at := _names_at(rows[:at])) is None:
        return False
    # One row of facts about the meter, under names of their own, may stand above the table's header.
    after = next(filter(any, rows[at + 1 : at + 4]), [])
    is_header = after != rows[names_at] and len(after) > 1 and not any(map(_is_value, after))
    if is_header and any(mentions(cell, vocabulary().time) for cell in after):
        return False
    timed = (cell for cell, name in zip(row, rows[names_at], strict=False) if mentions(name, vocabulary().time))
    return dated or (len(values) > 1 and any(map(is_numeric_time, timed)))


def _names_at(rows: list[list[str]]) -> int | None:
    """Of the rows above the body, the lowest with the most different names. Rows of units and values are not it."""

    def rank(at: int) -> tuple[bool, int, int]:
        units_only = all(known_unit(cell) for cell in rows[at][1:] if cell)
        return (
            not (units_only and at > fitting[0] and len(rows[at - 1]) == len(rows[at])),
            len(set(rows[at]) - {""}),
            at,
        )

    fitting = [at for at, row in enumerate(rows) if len(row) > 1 and any(row[1:]) and not any(map(_is_value, row))]
    # A row of names over a row of values, above the table's own header, describes the meter.
    last_value = max((at for at, row in enumerate(rows) if any(map(is_date, row))), default=-1)
    if (below := [at for at in fitting if at > last_value]) and any(
        mentions(cell, vocabulary().time) for at in below for cell in rows[at]
    ):
        fitting = below
    return max(fitting, key=rank, default=None)
