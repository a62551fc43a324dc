"""A forecast whose rows each became known at a time of their own."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from controller.timeseries.calendar import Floats, Instants
from controller.timeseries.series import Recorded, step_means


@dataclass(frozen=True, eq=False)
class IssuedValues:
    """Each thing that was said, in the order of the row that it speaks of and then of when it was said."""

    rows: NDArray[np.intp]
    issued_ms: Instants
    values: Floats


@dataclass(frozen=True, eq=False)
class Issued(Recorded):
    """`values` holds the last word on each row, which only hindsight has. A controller reads `known_means`."""

    said: IssuedValues = field(kw_only=True)
    # Each time at which something was said, once and ascending.
    issues_ms: Instants = field(kw_only=True)

    @classmethod
    def of(cls, source: str, knots_ms: Instants, spacing_ms: int, said: IssuedValues) -> "Issued":
        """From statements in any order. One without a value does not take back an earlier one."""
        order = np.lexsort((said.issued_ms, said.rows))
        order = order[~np.isnan(said.values[order])]
        said = IssuedValues(said.rows[order], said.issued_ms[order], said.values[order])
        values, is_last = np.full(len(knots_ms) - 1, np.nan), np.diff(said.rows, append=-1) != 0
        values[said.rows[is_last]] = said.values[is_last]
        return cls(source, knots_ms, values, spacing_ms, said=said, issues_ms=np.unique(said.issued_ms))

    @classmethod
    def unsaid(cls, source: str) -> "Issued":
        """One that says nothing yet."""
        return cls.of(
            source, np.array([0, 1]), 1, IssuedValues(np.zeros(0, np.intp), np.zeros(0, np.int64), np.zeros(0))
        )

    def converted(self, factor: float, added: float) -> "Issued":
        said = IssuedValues(self.said.rows, self.said.issued_ms, self.said.values * factor + added)
        return Issued.of(self.source, self.knots_ms, self.spacing_ms, said)

    def last_issued_ms(self, now_ms: int) -> int:
        """0 before the first issue."""
        count = self.issues_ms.searchsorted(now_ms, "right")
        return int(self.issues_ms[count - 1]) if count else 0

    def known_means(self, edges_ms: Instants, now_ms: int, lead_ms: int | None = None) -> Floats:
        """The means between edges by the latest that had been said at `now_ms`, and NaN where nothing had.

        With `lead_ms`, a row is as it stood that long before its start, or else as it was first issued.
        """
        first = max(int(self.knots_ms.searchsorted(edges_ms[0], "right")) - 1, 0)
        end = min(int(self.knots_ms.searchsorted(edges_ms[-1])), len(self.values))
        if first >= end:
            return np.full(len(edges_ms) - 1, np.nan)
        span = slice(*self.said.rows.searchsorted([first, end]))
        rows, issued_ms = self.said.rows[span], self.said.issued_ms[span]
        known = issued_ms <= now_ms
        if lead_ms is not None:
            known &= (issued_ms <= self.knots_ms[rows] - lead_ms) | (np.diff(rows, prepend=-1) != 0)
        rows, said = rows[known], self.said.values[span][known]
        values, is_last = np.full(end - first, np.nan), np.diff(rows, append=-1) != 0
        values[rows[is_last] - first] = said[is_last]
        return step_means(self.knots_ms[first : end + 1], values, edges_ms)
