"""The body of a table as arrays, so that millions of rows are cut up without a Python object for each."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Indices = NDArray[np.intp]
Letters = NDArray[np.uint8]

# Work is done in pieces that fit the processor's cache, which keeps the time per row flat.
_BLOCK_BYTES = 1 << 20
_BLOCK_ROWS = 1 << 15
# Longer than any time, number or entity's name. The rest of a longer cell is not looked at.
_WIDEST = 256
_NEWLINE, _QUOTE = b'\n"'
_PADDING = np.isin(np.arange(256), list(b" \t\"'="))
_SHAPE = np.frombuffer(bytes(range(256)).translate(bytes.maketrans(b"012345678", b"999999999")), np.uint8)


class CellError(ValueError):
    """A problem in one row of the body."""

    def __init__(self, row: int, problem: str) -> None:
        super().__init__(problem)
        self.row = int(row)


@dataclass(frozen=True, eq=False)
class SameShapeCells:
    """Cells that differ only in their digits. `shape` is their text with each digit a 9."""

    shape: bytes
    # Positions among the rows that were asked for.
    at: Indices
    letters: Letters

    def integers(self, span: tuple[int, int]) -> NDArray[np.int64]:
        """The number that the digits within `span` spell in each cell; 0 for an empty span."""
        total = np.zeros(len(self.at), np.int64)
        for place in range(*span):
            total = total * 10 + (self.letters[:, place] - ord("0"))
        return total

    def text(self, at: int = 0) -> str:
        return self.letters[at, : len(self.shape)].tobytes().decode(errors="replace")


class Cells:
    """The rows of `text` from the byte `start` on."""

    def __init__(self, text: bytes, start: int, separator: str) -> None:
        self._text = text + (b"\n" + bytes(_WIDEST))
        self._letters = np.frombuffer(self._text, np.uint8)
        quotes = self._quotes(start, ord(separator))
        pieces = [np.array([start - 1], np.int32)]
        for first in range(start, len(text) + 1, _BLOCK_BYTES):
            block = self._letters[first : first + _BLOCK_BYTES]
            found = np.flatnonzero((block == ord(separator)) | (block == _NEWLINE)) + first
            pieces.append((found[np.searchsorted(quotes, found) % 2 == 0] if len(quotes) else found).astype(np.int32))
        # Cell i lies between bounds i and i + 1, and row r begins with cell `firsts[r]`.
        self._bounds = np.concatenate(pieces)
        self._firsts = np.append(0, np.flatnonzero(self._letters[self._bounds[1:]] == _NEWLINE) + 1)
        self.counts = np.diff(self._firsts)
        self.ends_in_a_quote = len(quotes) % 2 == 1

    def _quotes(self, start: int, separator: int) -> Indices:
        """Where quoted cells open and close. A quote in the middle of a bare cell is only a letter."""
        if self._text.find(b'"', start) < 0:
            return np.empty(0, np.intp)
        quotes = np.flatnonzero(self._letters[start:] == _QUOTE) + start
        may_open = np.isin(self._letters[quotes - 1], [separator, _NEWLINE, _QUOTE, *b" ="])
        if may_open[::2].all():
            return quotes
        kept, inside = np.zeros(len(quotes), bool), False
        for at, opens in enumerate(may_open):
            if inside or opens:
                kept[at], inside = True, not inside
        return quotes[kept]

    def line(self, row: int) -> int:
        """The row's line in the file, from 1."""
        return self._text.count(b"\n", 0, self._bounds[self._firsts[row]] + 1) + 1

    def spans(self, column: int, rows: Indices) -> tuple[Indices, Indices]:
        """Where each row's cell starts and how long it is, without quotes and spaces. A cell left off is empty."""
        present = column < self.counts[rows]
        cells = self._firsts[rows] + column * present
        starts = self._bounds[cells].astype(np.intp) + 1
        lengths = np.minimum((self._bounds[cells + 1] - starts) * present, _WIDEST)
        for leading in (True, False):
            at = np.flatnonzero(_PADDING[self._letters[starts if leading else starts + lengths - 1]] & (lengths > 0))
            while len(at):
                starts[at] += leading
                lengths[at] -= 1
                edge = starts[at] if leading else starts[at] + lengths[at] - 1
                at = at[_PADDING[self._letters[edge]] & (lengths[at] > 0)]
        return starts, lengths

    def cell(self, column: int, row: int) -> str:
        (start,), (length,) = self.spans(column, np.array([row]))
        return self._text[start : start + length].decode(errors="replace")

    def alike(self, column: int, rows: Indices, by_shape: bool = True) -> Iterator[SameShapeCells]:
        """The column's cells in groups of one shape, or else of one text. A shape may come more than once."""
        for first in range(0, len(rows), _BLOCK_ROWS):
            starts, lengths = self.spans(column, rows[first : first + _BLOCK_ROWS])
            width = max(int(lengths.max()), 1)
            letters = sliding_window_view(self._letters, width)[starts]
            if lengths.min() < width:
                letters *= np.arange(width) < lengths[:, None]
            shapes = (_SHAPE.take(letters) if by_shape else letters).view(f"S{width}")[:, 0]
            # Neighbours are mostly alike, so only the first of each run is sorted.
            runs = np.append(0, np.flatnonzero(shapes[1:] != shapes[:-1]) + 1)
            kinds, kind_of_run = np.unique(shapes[runs], return_inverse=True)
            kind_of_row = np.repeat(kind_of_run.astype(np.uint16), np.diff(runs, append=len(shapes)))
            groups = np.split(np.argsort(kind_of_row, kind="stable"), np.cumsum(np.bincount(kind_of_row))[:-1])
            for shape, at in sorted(zip(kinds, groups, strict=True), key=lambda pair: pair[1][0]):
                yield SameShapeCells(bytes(shape), at + first, letters[at])
