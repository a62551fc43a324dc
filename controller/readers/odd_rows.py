"""Rows that cannot be used: a few are skipped and reported, and more than a few refuse the file."""

import numpy as np

from controller.readers.cells import CellError, Cells, Indices

# More odd rows than this share are a sign that the whole file is misunderstood.
_MOST_SHARE = 0.02
# Two days of quarter hours. Beyond that the owner should look at the file, however long it is.
_MOST_ROWS = 200
# In a shorter file, one row is too large a part of the evidence.
_SHORTEST_FILE_ROWS = 100
_SHOWN_LINES = 3


class OddRows:
    """The rows that were skipped among `row_count` rows. By default none may be."""

    def __init__(self, row_count: int = 0) -> None:
        self.allowed = min(int(_MOST_SHARE * row_count), _MOST_ROWS) if row_count >= _SHORTEST_FILE_ROWS else 0
        self._errors: list[CellError] = []
        self._counted: set[int] = set()
        self._by_reason: dict[str, list[int]] = {}

    def skip(self, rows: Indices, reason: str, problem: str) -> None:
        """`problem` is that of the first row, with its remedy. Raises the earliest once there are too many."""
        self._errors.append(CellError(rows[0], problem))
        self._counted.update(rows[: self.allowed + 1].tolist())
        if len(self._counted) > self.allowed:
            raise self._errors[0]
        self.report(rows, reason)

    def report(self, rows: Indices, reason: str) -> None:
        """For rows that are well understood, such as totals. There may be any number of them."""
        if len(rows):
            self._by_reason.setdefault(reason, []).extend(rows.tolist())

    @property
    def rows(self) -> Indices:
        return np.array(sorted(self._counted), np.intp)

    def notes(self, cells: Cells, file_name: str) -> list[str]:
        notes = []
        for reason, listed in self._by_reason.items():
            rows = sorted(set(listed))
            lines = ", ".join(str(cells.line(row)) for row in rows[:_SHOWN_LINES])
            more = " and others" if len(rows) > _SHOWN_LINES else ""
            count, place = ("1 row", "line") if len(rows) == 1 else (f"{len(rows):,} rows", "lines")
            notes.append(f"Skipped {count} {reason}: {file_name}, {place} {lines}{more}.")
        return notes
