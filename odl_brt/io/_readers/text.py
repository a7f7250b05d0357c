"""Delimited text: its encoding, its comments and its separator."""

import codecs
import csv
import re

from .candidates import Bare
from .cells import UNIT
from .table import Row, read_rows

_ONLY_NUMBERS = re.compile(r"""([-+\d.,;|\s"ed]|nan|inf)+""", re.I)
_SPACE_BETWEEN_NUMBERS = re.compile(r"""[^,\s]\s+[^,\s]""")
_TRAILING_UNIT = re.compile(rf"(?<=[\d.]) ?{UNIT}")
_LOOSE_UNIT = re.compile(rf"(?<=\d) (?={UNIT}(\s|$))")
# A spreadsheet's error, such as #DIV/0!, starts a row of data and not a comment.
_COMMENT = re.compile(r"\s*(%|#(?![A-Z/0#]+[!?]?[,;|\s]+[-+.\d]))")
# Dates, and notes between commas, may hold spaces that separate nothing.
_DATE = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}[ T]+\d{1,2}:[\d:.]+( ?[AP]M)?")
_NOTE = re.compile(r"(?<=,) *[^\W\d][^,;|\t]*|^[^\W\d][^,;|\t\d]*(?=,)")
_MARKS = {"utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)}
_MARKS |= {"utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)}


def read_table(content: bytes, skip_rows: int | None, skip_columns: int | None) -> Bare:
    """Return the table of numbers under any title, header and comments."""
    numbered = enumerate(re.split(r"\r\n|\r|\n", _decode(content)), 1)
    skipped = skip_rows or 0
    lines = [(k, s) for k, s in numbered if k > skipped and s.strip() and not _COMMENT.match(s)]
    while lines and not lines[-1][1].strip(",;| \t"):  # a spreadsheet's blank rows
        lines.pop()
    if not lines:
        raise ValueError("it holds no numbers.")
    # The separator shows in a line of numbers, once quoted cells and units are out of the way.
    bare = (_TRAILING_UNIT.sub("", re.sub(r'"[^"]*"', "0", line)) for _, line in reversed(lines))
    line = _DATE.sub("0", next(filter(_ONLY_NUMBERS.fullmatch, bare), lines[-1][1]))
    separator = _separator(_NOTE.sub("0", re.sub(r'"[^"]*"', "0", line)))
    rows = [Row(number, _split(line, separator)[skip_columns:]) for number, line in lines]
    return read_rows(rows, skip_rows, skip_columns)


def _decode(content: bytes) -> str:
    encoding = next((name for name, mark in _MARKS.items() if content.startswith(mark)), None)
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
        raise ValueError("it is neither text nor NumPy, MATLAB, HDF5, NetCDF, TIFF or .xlsx.")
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
        cells = re.findall(r'"[^"]*"|[^ \t]+', _LOOSE_UNIT.sub("", line.strip()))
        return [cell.strip('"') for cell in cells]
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]
