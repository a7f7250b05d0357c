"""Delimited text. Whatever could be read in two ways is refused, with its line."""

import codecs
import csv
import re
from typing import NamedTuple

import numpy as np

from .._core.arrays import Array

_NUMBER = re.compile(r"[-+]?((\d+[.,]?\d*|[.,]\d+)([ed][-+]?\d+)?|nan|inf(inity)?)", re.I | re.A)
_ONLY_NUMBERS = re.compile(r"""([-+\d.,;|\s"ed]|nan|inf)+""", re.I)
_SPACE_BETWEEN_NUMBERS = re.compile(r"""[^,\s]\s+[^,\s]""")
_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}([.,]\d{3})?")
# A spreadsheet's error, such as #DIV/0!, starts a row of data and not a comment.
_COMMENT = re.compile(r"\s*(%|#(?![A-Z/0#]+[!?]?[,;|\s]+[-+.\d]))")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class _Row(NamedTuple):
    line: int
    cells: list[str]

    def count_numbers(self) -> int:
        return sum(_NUMBER.fullmatch(cell) is not None for cell in self.cells)


def read_table(content: bytes, skip_rows: int | None, skip_columns: int | None) -> Array:
    """Return the table of numbers under any title, header and comments."""
    numbered = enumerate(re.split(r"\r\n|\r|\n", _decode(content)), 1)
    lines = [
        (number, line)
        for number, line in numbered
        if number > (skip_rows or 0) and line.strip() and not _COMMENT.match(line)
    ]
    while lines and not lines[-1][1].strip(",;| \t"):  # a spreadsheet's blank rows
        lines.pop()
    if not lines:
        raise ValueError("it holds no numbers.")
    numeric = (line for _, line in reversed(lines) if _ONLY_NUMBERS.fullmatch(line))
    separator = _separator(next(numeric, lines[-1][1]))
    rows = [_Row(number, _split(line, separator)[skip_columns:]) for number, line in lines]
    rows = _without_header(rows)
    table = _numbers(rows, skip_columns or 0)
    if skip_rows is None and _is_axis(table):
        raise ValueError(
            f"line {rows[0].line} rises or falls in even steps, so it could be a header or data. "
            f"Set `skip_rows` to {rows[0].line} if it is a header, or to 0 if it is data."
        )
    if skip_columns is None and _is_axis(table.T):
        raise ValueError(
            "column 1 rises or falls in even steps, so it could be labels or data. Set "
            "`skip_columns` to 1 if it is labels, or to 0 if it is data."
        )
    return table


def _decode(content: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    even, odd = (content[start:2000:2].count(0) for start in (0, 1))
    if encoding is None and max(even, odd) > 0.4 * len(content[:2000]):
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    if encoding is not None:
        text = content.decode(encoding)
    else:
        content = content.removeprefix(codecs.BOM_UTF8)
        try:
            text = content.decode()
        except UnicodeDecodeError:  # digits are the same in every Windows code page
            text = content.decode("cp1252", errors="replace")
    if "\0" in text:
        raise ValueError("it is not text, nor a .npy, .npz, .mat, HDF5 or TIFF file.")
    return text.replace("\N{MINUS SIGN}", "-").rstrip("\x1a")


def _separator(line: str) -> str | None:
    """Return the separator of a line of numbers; None stands for runs of white space."""
    for separator in ";|":
        if separator in line:
            return separator
    if "," in line and not _SPACE_BETWEEN_NUMBERS.search(line):
        return ","
    return "\t" if "\t" in line.strip() else None


def _split(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return [cell.strip('"') for cell in line.split()]
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    return [
        cell.strip()
        for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    ]


def _without_header(rows: list[_Row]) -> list[_Row]:
    """Drop the leading rows that are plainly not data, and a separator that ends every row."""
    width = len(rows[len(rows) // 2].cells), len(rows[-1].cells)
    for start, row in enumerate(rows):
        numbers, filled = row.count_numbers(), sum(map(bool, row.cells))
        if numbers and numbers == filled:
            header, rows = rows[start - 1].cells if start else [], rows[start:]
            break
        if numbers > max(1, filled / 2) and abs(len(row.cells) - max(width)) <= 1:
            column, cell = next(
                item
                for item in enumerate(row.cells, 1)
                if item[1] and not _NUMBER.fullmatch(item[1])
            )
            raise ValueError(
                f"line {row.line} could be a header or data: it holds numbers, but {cell!r:.30} in "
                f"column {column}. Correct it, or pass over it with `skip_rows` ({row.line}) or "
                "`skip_columns`."
            )
    else:
        raise ValueError("no line of it holds only numbers. Pass over labels with `skip_columns`.")
    last_is_named = len(header) == len(rows[0].cells) and header[-1]
    if not last_is_named and all(row.cells[-1:] == [""] for row in rows):
        return [_Row(row.line, row.cells[:-1]) for row in rows]
    return rows


def _numbers(rows: list[_Row], skipped: int) -> Array:
    lengths = [len(row.cells) for row in rows]
    width = max(set(lengths), key=lengths.count)
    for line, cells in rows:
        if len(cells) != width:
            raise ValueError(
                f"line {line} has {len(cells)} cells, but most lines have {width}. The row is "
                "ragged or the file is truncated; if it is a header, set `skip_rows`."
            )
    table = np.empty((len(rows), width))
    first_with: dict[str, int] = {}
    for values, (line, cells) in zip(table, rows, strict=True):
        for column, cell in enumerate(cells, 1 + skipped):
            if not _NUMBER.fullmatch(cell):
                problem = f"holds {cell!r:.30}, which is not a number" if cell else "is empty"
                raise ValueError(
                    f"line {line}, column {column} {problem}. Write NaN for a missing reading; "
                    "pass over a header with `skip_rows`, and labels with `skip_columns`."
                )
        joined = " ".join(cells).lower()
        for mark in ".,":
            if mark in joined:
                first_with.setdefault(mark, line)
        values[:] = [float(cell) for cell in joined.replace(",", ".").replace("d", "e").split()]
    if len(first_with) > 1 or (first_with and _groups_thousands(rows)):
        mark = min(first_with)
        raise ValueError(
            f"the {mark!r} on line {first_with[mark]} could mark decimals or thousands. Write all "
            "numbers with one decimal mark and no grouping."
        )
    return table


def _groups_thousands(rows: list[_Row]) -> bool:
    """Tell whether the cells read like 987 and 1,234."""
    cells = [cell for row in rows for cell in row.cells if cell != "0"]
    return all(map(_THOUSANDS.fullmatch, cells)) and any(cell.isdigit() for cell in cells)


def _is_axis(table: Array) -> bool:
    """Tell whether the first row, unlike the second, looks like evenly spaced positions."""

    def even(values: Array, tolerance: float) -> bool:
        if not np.isfinite(values).all():
            return False
        line = np.linspace(values[0], values[-1], values.size)
        step = abs(line[1] - line[0])
        return bool(step > 0 and np.abs(values - line).max() <= tolerance * step)

    if len(table) < 2 or table.shape[1] < 5:
        return False
    # The corner is passed over, since it belongs to neither axis.
    first, second = table[0, 1:], table[1, 1:]
    alike = even(second, 0.5) and np.abs(first - second).max() < 0.5 * np.ptp(first)
    return even(first, 0.2) and not alike
