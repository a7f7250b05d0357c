"""A table's numbers. NumPy parses them, after any that it could not read were spelt anew."""

import re
import statistics
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.messages import arg
from . import cells
from .header import Head
from .text import Text

# Cells that differ only in their digits are read alike, but for a leading zero.
_ANY_DIGIT = str.maketrans("0123456789", "1" * 10)


class Body(NamedTuple):
    """The values, with NaN in the columns of notes."""

    values: Array
    units: list[str]  # of each column
    notes: dict[int, tuple[int, str]]  # for each column of notes, a line and its cell


def read_body(text: Text, head: Head) -> Body:
    """Return the table under its head."""
    with suppress(ValueError):
        return _as_it_stands(text, head)
    return _cell_by_cell(text, head)


def _as_it_stands(text: Text, head: Head) -> Body:
    """Read plain numbers, and raise a ValueError if the cells need a closer look."""
    width, lines = len(head.first.cells), text.lines[head.first.line - 1 :]
    sample = [
        (line, c) for line, row in head.sample for at, c in enumerate(row) if at not in head.notes
    ]
    if not all(cells.is_plain(cell) for _, cell in sample):
        raise ValueError
    mark = cells.decimal_mark([item for item in sample if not cells.is_missing(item[1])])
    ignored = [*range(text.skipped), *(text.skipped + at for at in head.notes)]
    options = {"delimiter": text.separator, "converters": dict.fromkeys(ignored, lambda _: np.nan)}
    values = None
    if mark == ".":
        with suppress(ValueError):
            values = _parsed(lines, **options)
    if values is None:
        values = _parsed(_tidied(text, lines, mark), **options)
    values = values[:, text.skipped :]
    # Among whole numbers, 1.234 may be a thousand and more.
    if not any(cells.proves_its_mark(cell) for _, cell in sample):
        marks = sum(line.count(mark) for line in lines)
        if marks and (ignored or marks < np.count_nonzero(np.nan_to_num(values))):
            raise ValueError
    if values.shape[1] != width:
        raise ValueError
    texts = {
        at: [(n, row[at]) for n, row in head.sample if any(row[at : at + 1])] for at in head.notes
    }
    return Body(values, [""] * width, {at: found[0] for at, found in texts.items()})


def _parsed(lines: Iterable[str], **options: object) -> Array:
    return np.loadtxt(lines, comments=None, quotechar='"', ndmin=2, **options)  # type: ignore[call-overload]


def _tidied(text: Text, lines: list[str], mark: str) -> Iterator[str]:
    """Yield the rows with decimal points, and with NaN in their empty cells."""
    separator = text.separator
    empty = re.compile(rf"(?<![^{separator}])(?![^{separator}])")
    for line in filter(text.is_row, lines):
        if mark == "," and separator != ",":  # a point would group thousands, so it must not pass
            line = line.replace(".", "?").replace(",", ".")
        has_empty = separator is not None and 2 * separator in f"{separator}{line}{separator}"
        yield empty.sub("nan", line) if has_empty else line


def _cell_by_cell(text: Text, head: Head) -> Body:
    """Read cells with units or grouping, or name the first that cannot be read."""
    places = range(head.first.line - 1, len(text.lines))
    width = statistics.mode(len(row.cells) for row in [*head.sample, head.first])
    columns = [_Column(at + 1 + text.skipped) for at in range(width)]
    for line, row in text.rows(places):
        if len(row) != width:
            raise ValueError(
                f"line {line} has {len(row)} cells, but most lines have {width}. The row is ragged "
                f"or the file is truncated; if it is a header, set {arg('skip_rows')}."
            )
        for column, cell in zip(columns, row, strict=True):
            column.see(line, cell)
    notes = {}
    for at, column in enumerate(columns):
        if column.word is not None:
            if at not in head.notes and (column.numbers or not head.names):
                raise no_number(column.word, column.number)
            notes[at] = column.word
    kept = [column for at, column in enumerate(columns) if at not in notes]
    mark = cells.decimal_mark(sorted(item for column in kept for item in column.numbers))
    units = [None if at in notes else column.unit() for at, column in enumerate(columns)]
    usual = next((unit for unit in reversed(units) if unit is not None), "")

    def plain(row: list[str]) -> str:
        pairs = ((at in notes or cells.is_missing(cell), cell) for at, cell in enumerate(row))
        numbers = ["nan" if is_void else cells.split_unit(cell)[0] for is_void, cell in pairs]
        return cells.in_plain_spelling(numbers, mark)

    values = _parsed((plain(row.cells) for row in text.rows(places)), delimiter="\t")
    return Body(values, [usual if unit is None else unit for unit in units], notes)


class _Column:
    """One example of each way in which a column's cells are written, with its line."""

    def __init__(self, number: int) -> None:
        self.number, self._seen = number, set[tuple[bool, str]]()
        self.numbers: list[tuple[int, str]] = []
        self.word: tuple[int, str] | None = None  # the first cell that is no number
        self._units: dict[str, tuple[int, str]] = {}

    def see(self, line: int, cell: str) -> None:
        """Take note of a cell."""
        form = cell.lstrip("+-").startswith("0"), cell.translate(_ANY_DIGIT)
        if form in self._seen or cells.is_missing(cell):
            return
        number, unit = cells.split_unit(cell)
        if not cells.is_number(number):
            self.word = self.word or (line, cell)
            return
        self._seen.add(form)
        self.numbers.append((line, number))
        if unit or number != "0":
            self._units.setdefault(unit, (line, cell))

    def unit(self) -> str | None:
        """Return the column's one unit; None if no cell shows it."""
        if not self._units:
            return None
        first, *others = self._units
        if others:
            line, cell = self._units[others[0]]
            raise ValueError(
                f"line {line}, column {self.number} holds {cell!r:.30}, but the cells above it are "
                f"in {first or 'no unit'}. Write all readings in one unit."
            )
        return first


def no_number(word: tuple[int, str], column: int) -> ValueError:
    """Return the refusal of a cell, given with its line, that stands among the readings."""
    return ValueError(
        f"line {word[0]}, column {column} holds {word[1]!r:.30}, which is not a number. Correct "
        "it, or write NaN for a missing reading."
    )
