"""Delimited text: its comments and its separator."""

import csv
import re
import statistics
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from .cells import UNIT

_ONLY_NUMBERS = re.compile(r"""([-+\d.,;|\s"ed]|nan|inf)+""", re.I)
_SPACE_BETWEEN_NUMBERS = re.compile(r"""[^,\s]\s+[^,\s]""")
_TRAILING_UNIT = re.compile(rf"(?<=[\d.]) ?{UNIT}")
_LOOSE_UNIT = re.compile(rf"(?<=\d) (?={UNIT}(\s|$))")
# A spreadsheet's error, such as #DIV/0!, starts a row of data and not a comment.
_COMMENT = re.compile(r"\s*(%|#(?!N/A|[A-Z/0#]+[!?]?[,;|\s]+[-+.\d]|[A-Z/0]+[!?][,;|\t]))")
# Dates, and notes between commas, may hold spaces that separate nothing.
_DATE = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}[ T]+\d{1,2}:[\d:.]+( ?[AP]M)?")
_NOTE = re.compile(r"(?<=,) *[^\W\d][^,;|\t]*|^[^\W\d][^,;|\t\d]*(?=,)")
# Digits are the same in every code page, so any serves. A page of several bytes to a character,
# if it were guessed, could swallow the separator after a sign such as a degree's.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
# The separator is told from this many of the last lines.
_LAST_LINES = 50


class Row(NamedTuple):
    line: int  # counting from 1
    cells: list[str]


class Text(NamedTuple):
    """The lines of a table. A `separator` of None stands for runs of white space."""

    lines: list[str]
    separator: str | None
    skipped: int  # the number of leading columns that are not part of it

    def rows(self, places: Iterable[int]) -> Iterator[Row]:
        """Yield the lines at these places as cells, unless they are blank or comments."""
        for at in places:
            if self.is_row(self.lines[at]):
                yield Row(at + 1, self._split(self.lines[at])[self.skipped :])

    def is_row(self, line: str) -> bool:
        """Tell whether a line is neither blank nor a comment."""
        has_cells = bool(line.strip()) or (self.separator == "\t" and line.count("\t") > 1)
        return has_cells and not _COMMENT.match(line)

    def _split(self, line: str) -> list[str]:
        if self.separator is None:
            cells = re.findall(r'"[^"]*"|[^ \t]+', _LOOSE_UNIT.sub("", line.strip()))
            return [cell.strip('"') for cell in cells]
        cells = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
        return [cell.strip() for cell in cells]


def read_text(path: Path, skip_columns: int | None) -> Text:
    """Return a file's lines, less the blank rows and the comments that end it."""
    from charset_normalizer import from_path

    text = str(from_path(path, cp_isolation=_ENCODINGS, threshold=1.0).best() or "")
    if "\0" in text or (path.stat().st_size > 4 and not text):
        raise ValueError("it is neither text nor NumPy, MATLAB, HDF5, NetCDF, TIFF or .xlsx.")
    text = text.replace("\N{MINUS SIGN}", "-").rstrip("\x1a")
    lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    while lines and (not lines[-1].strip(",;| \t") or _COMMENT.match(lines[-1])):
        lines.pop()
    if not lines:
        raise ValueError("it holds no numbers.")
    last = (line for line in reversed(lines) if line.strip() and not _COMMENT.match(line))
    return Text(lines, _separator(list(islice(last, _LAST_LINES))), skip_columns or 0)


def _separator(last: list[str]) -> str | None:
    """Return what separates the numbers, once quoted cells and units are out of the way."""
    unquoted = [re.sub(r'"[^"]*"', "0", line) for line in last]
    numeric = list(filter(_ONLY_NUMBERS.fullmatch, (_TRAILING_UNIT.sub("", s) for s in unquoted)))
    lines = (_NOTE.sub("0", _DATE.sub("0", line)) for line in numeric or unquoted[:1])
    return statistics.mode(map(_separator_in, lines))


def _separator_in(line: str) -> str | None:
    for separator in ";|":
        if separator in line:
            return separator
    if "," in line and not _SPACE_BETWEEN_NUMBERS.search(line):
        return ","
    return "\t" if "\t" in line.strip() else None
