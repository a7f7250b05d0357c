"""Where a table's numbers start, and what the rows above them say."""

import re
from typing import NamedTuple

from ..._core.messages import arg
from .cells import is_missing, is_number, split_unit
from .text import Row, Text

_UNIT = re.compile(
    r"[(\[].*[)\]]|-|%|°|(1/)?[nuµμmck]?(m|s|V|A|W|eV|rad)|deg\w*|radians?|"
    r"c(oun)?ts?|cps|a\.? ?u\.?|adu|arb.*|px|pixels?|photons",
    re.I,
)
# The kinds of the columns are told from about this many rows, and at most about this many cells.
_SAMPLED_ROWS, _SAMPLED_CELLS = 200, 5000


class Head(NamedTuple):
    """What lies above the numbers."""

    first: Row  # of the table itself
    names: list[str]  # of the columns; empty if there is no header
    notes: list[int]  # the named columns of dates or remarks
    sample: list[Row]  # of the table's rows, with the last


def read_head(text: Text, skip_rows: int) -> Head:
    """Pass over the leading rows that are plainly not data."""
    places = range(skip_rows, len(text.lines))
    last = next(text.rows(places[::-1]), None)
    if last is None:
        raise ValueError("it holds no numbers.")
    width = len(last.cells)
    count = max(min(_SAMPLED_ROWS, _SAMPLED_CELLS // max(width, 1)), 3)
    sample = list(text.rows(places[::-1][:: -(-len(places) // count)]))[::-1]
    widest = max(width, len(sample[len(sample) // 2].cells))
    may_be_notes, notes = _wordy_columns(sample, width), list[int]()
    has_units = any(split_unit(cell)[1] for cell in last.cells)
    above: list[Row] = []
    for row in text.rows(places):
        cells = {at: cell for at, cell in enumerate(row.cells) if at not in notes}
        numbers = [at for at, cell in cells.items() if _is_value(cell, has_units)]
        words = [at for at, cell in cells.items() if at not in numbers and not is_missing(cell)]
        if numbers and not words:
            break
        if len(numbers) > max(1, len(words)) and abs(len(row.cells) - widest) <= 1:
            raise ValueError(
                f"line {row.line} could be a header or data: it holds numbers, but "
                f"{cells[words[0]]!r:.30} in column {words[0] + 1}. Correct it, or pass over it "
                f"with {arg('skip_rows')} ({row.line})"
                + (f" or {arg('skip_columns')}." if words[0] == 0 else ".")
            )
        above.append(row)
        if len(row.cells) == width and len(numbers) < 2 and words:
            notes = may_be_notes  # they count only under a header
    else:
        raise _no_numbers(last)
    first = _with_missing_rows(above, row)
    names = _names([each for each in above if each.line < first.line])
    names = names if len(names) >= len(first.cells) - (first.cells[-1] == "") else []
    return Head(first, names, notes, [each for each in sample if each.line >= first.line])


def _is_value(cell: str, may_have_unit: bool = True) -> bool:
    return not is_missing(cell) and is_number(split_unit(cell)[0] if may_have_unit else cell)


def _wordy_columns(sample: list[Row], width: int) -> list[int]:
    """Return the columns that hold more words than numbers."""
    full = [row.cells for row in sample if len(row.cells) == width]
    body = [cells for cells in full if sum(map(_is_value, cells)) >= 2]
    filled = (
        [cell for cell in column if not is_missing(cell)] for column in zip(*body, strict=True)
    )
    return [at for at, cells in enumerate(filled) if 2 * sum(map(_is_value, cells)) < len(cells)]


def _with_missing_rows(above: list[Row], first: Row) -> Row:
    """Return the table's first row, which may be one of missing readings."""
    width, candidate = len(first.cells), first
    for row in reversed(above):
        if len(row.cells) != width or not all(map(is_missing, row.cells)):
            # Empty cells under a title are a spreadsheet's blank row. Under a header they are data.
            is_header = len(row.cells) == width and 2 * sum(map(bool, row.cells)) > width
            return candidate if is_header else first
        candidate = row
        first = row if any(row.cells) else first
    return candidate


def _names(above: list[Row]) -> list[str]:
    """Return the columns' names, with their units if a row of those stands under them."""
    names, units = ([list[str]()] * 2 + [row.cells for row in above])[-2:]
    is_unit = [bool(_UNIT.fullmatch(cell)) for cell in units if cell]
    if len(names) != len(units) or 2 * sum(is_unit) <= len(is_unit) or sum(map(bool, names)) < 2:
        return units
    return with_units(names, [unit.strip("()[]-") for unit in units])


def with_units(names: list[str], units: list[str]) -> list[str]:
    """Return each name with its unit in brackets."""
    return [f"{name} ({unit})" if unit else name for name, unit in zip(names, units, strict=False)]


def _no_numbers(last: Row) -> ValueError:
    line, cells = last
    odd = [at for at, cell in enumerate(cells) if not is_number(split_unit(cell)[0])] or [0]
    are_labels = odd == list(range(len(odd))) and len(odd) < len(cells)
    remedy = (
        f"Pass over labels with {arg('skip_columns')}." if are_labels else "Write plain numbers."
    )
    return ValueError(
        f"no line of it holds only numbers: line {line} has {(cells or [''])[odd[0]]!r:.30} in "
        f"column {odd[0] + 1}. {remedy}"
    )
