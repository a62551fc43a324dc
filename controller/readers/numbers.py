"""A column of numbers, whichever way its decimals and thousands are marked."""

import re
from dataclasses import dataclass

import numpy as np

from controller.readers.cells import CellError, Cells, Indices, SameShapeCells
from controller.readers.headers import known_unit
from controller.readers.odd_rows import OddRows
from controller.readers.options import Decimal, UndecidedError
from controller.readers.vocabulary import vocabulary
from controller.timeseries import units
from controller.timeseries.calendar import Floats

_MARKS: dict[Decimal, str] = {"point": ".", "comma": ","}
_CLEAR_MAJORITY = 10
_UNUSABLE = "without a usable number"
_FRAME = re.compile(
    r"(?P<open>\()?(?P<sign>[-+−–])? ?(?:[€$£] ?)?(?P<late_sign>-)?"
    r"(?P<digits>[9.,](?:[9.,]|[ '’](?=999))*)(?P<exponent>[eE][-+]?9{1,3})?(?P<last_sign>-)?"
    r" ?(?P<unit>[^9()]*?)(?(open)\))"
)


@dataclass(frozen=True)
class NumberFormat:
    """How the cells of one shape spell a number."""

    marks: frozenset[Decimal]
    sign: int
    # The bytes that hold the digits, their marks and the exponent.
    span: tuple[int, int]
    unit: str | None


def is_number(cell: str) -> bool:
    return _spelling(re.sub("[0-9]", "9", cell.strip())) is not None


def _spelling(shape: str) -> NumberFormat | None:
    match = _FRAME.fullmatch(shape)
    if match is None or "9" not in match["digits"]:
        return None
    unit = known_unit(match["unit"])
    marks = frozenset(name for name, mark in _MARKS.items() if _fits(match["digits"], mark))
    if not marks or (unit is None and match["unit"] not in ("", "€", "$", "£")):
        return None
    negative = match["open"] or match["late_sign"] or match["last_sign"] or match["sign"] not in (None, "+")
    start, end = (
        len(shape[:at].encode()) for at in (match.start("digits"), max(match.end("digits"), match.end("exponent")))
    )
    return NumberFormat(marks, -1 if negative else 1, (start, end), unit)


def _fits(digits: str, mark: str) -> bool:
    other = "," if mark == "." else "."
    return re.fullmatch(rf"(9*|9{{1,3}}([{other} '’]999)+)([{mark}]9*)?", digits) is not None


def read_numbers(
    cells: Cells, column: int, rows: Indices, decimal: Decimal | None, usual: Decimal | None, odd: OddRows | None = None
) -> tuple[Floats, str | None]:
    """The values, NaN where missing, and the unit if the cells carry one.

    `usual` is the mark that the file's format implies, which settles a column that fits it. Raises CellError,
    unless `odd` can take the unusable cells. They are then missing.
    """
    odd = odd or OddRows()
    spelt = []
    for group in cells.alike(column, rows):
        shape = group.shape.decode(errors="replace")
        if shape.lower() in vocabulary().missing:
            continue
        if (spelling := _spelling(shape)) is None:
            problem = f"{group.text()[:40]!r} is not a usable number. Correct it, or leave the cell empty"
            odd.skip(rows[group.at], _UNUSABLE, problem)
        else:
            spelt.append((group, spelling, _marks(group, spelling)))
    fitting = {name: sum(len(group.at) for group, _, marks in spelt if name in marks) for name in _MARKS}
    possible = {decimal} if decimal else {name for name in _MARKS if fitting[name] == max(fitting.values())}
    # Cells that fit both marks take no side. Of the rest, nearly all must agree before the others count as slips.
    both = sum(len(group.at) for group, _, marks in spelt if len(marks) > 1)
    is_clear = decimal is None and max(fitting.values()) - both >= _CLEAR_MAJORITY * (min(fitting.values()) - both)
    groups = []
    for group, spelling, marks in spelt:
        if possible & marks:
            possible &= marks
            groups.append((group, spelling))
        else:
            problem = f"{group.text()!r} does not fit the column's decimal mark. Use one mark throughout"
            (odd if is_clear else OddRows()).skip(rows[group.at], _UNUSABLE, problem)
    mark = _MARKS[_decide(possible, [group for group, _ in groups], usual)]
    unit = next((spelling.unit for _, spelling in groups if spelling.unit), None)
    values = np.full(len(rows), np.nan)
    for group, spelling in groups:
        try:
            values[group.at] = _values(group, spelling, mark) * _ratio(spelling.unit, unit)
        except ValueError as error:
            raise CellError(rows[group.at[0]], str(error)) from None
    if (huge := np.flatnonzero(np.abs(values) > units.LARGEST)).size:
        odd.skip(rows[huge], _UNUSABLE, "the number is too large. Correct it, or leave the cell empty")
        values[huge] = np.nan
    return values, unit


def _marks(group: SameShapeCells, spelling: NumberFormat) -> frozenset[Decimal]:
    """No thousands begin with a zero, so 0.125 shows its mark where 1.125 does not."""
    start = spelling.span[0]
    if len(spelling.marks) > 1 and (group.letters[:, start] == ord("0")).any():
        shown = frozenset(name for name, mark in _MARKS.items() if mark.encode() in group.shape[slice(*spelling.span)])
        return shown or spelling.marks
    return spelling.marks


def _decide(possible: set[Decimal], groups: list[SameShapeCells], usual: Decimal | None) -> Decimal:
    if len(possible) == 1:
        return next(iter(possible))
    for name, mark in _MARKS.items():
        marked = next((group for group in groups if b"9" + mark.encode() + b"9" in group.shape), None)
        if marked and name != usual:
            raise UndecidedError(
                f"the {name} in {marked.text()!r} could mark decimals or thousands", "decimal", "point", "comma"
            )
    return usual or "point"


def _values(group: SameShapeCells, spelling: NumberFormat, mark: str) -> Floats:
    kept = [at for at in range(*spelling.span) if group.shape[at] in b"9eE+-" + mark.encode()]
    letters = np.ascontiguousarray(group.letters[:, kept])
    letters[:, [group.shape[at] == ord(mark) for at in kept]] = ord(".")
    with np.errstate(over="ignore"):
        return spelling.sign * letters.view(f"S{len(kept)}")[:, 0].astype(np.float64)


def _ratio(unit: str | None, common: str | None) -> float:
    """A chart's export may write 950 W in one row and 1.2 kW in the next."""
    if unit is None or common is None or unit == common:
        return 1.0
    dimension = units.dimension_of(common)
    assert dimension is not None
    return dimension.factor(unit) / dimension.factor(common)
