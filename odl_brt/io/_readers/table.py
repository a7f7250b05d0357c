"""From rows of cells to a table. Whatever could be read in two ways is refused, with its line."""

import re
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.messages import arg
from .candidates import Bare
from .cells import decimal_mark, is_number, parse, split_unit

_POSITIONS = re.compile(
    r"\W*(angles?|beta|theta|phi|β|θ|sources?|vertex|positions?)(\W|_(deg|rad)|$)", re.I
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|-|%|°|(1/)?[nuµμmck]?(m|s|V|A|W|eV|rad)|deg\w*|radians?|"
    r"c(oun)?ts?|cps|a\.? ?u\.?|adu|arb.*|px|pixels?|photons",
    re.I,
)


class Row(NamedTuple):
    line: int
    cells: list[str]


def read_rows(rows: list[Row], skip_rows: int | None, skip_columns: int | None) -> Bare:
    """Return the numbers under any title and header."""
    skipped = skip_columns or 0
    notes, texts, rows = _without_notes(rows)
    units = [split_unit(cell)[1] for cell in rows[-1].cells]
    header, rows = _without_header(rows, any(units))
    table, units = _numbers(rows, skipped)

    def verify(positions: set[int]) -> None:
        kept = [at for at in range(table.shape[1]) if at not in (*positions, *notes)]
        for at, (line, cell) in zip(notes, texts, strict=True):
            # Among the readings, or without any text, it may be a detector pixel that failed.
            if not cell or kept[0] < at < kept[-1]:
                raise _no_number(f"line {line}, column {at + 1 + skipped}", cell)
        if skip_rows is None and _is_axis(table[:, kept]):
            raise ValueError(
                f"line {rows[0].line} rises or falls in even steps, so it could be a header or "
                f"data. Set {arg('skip_rows')} to {rows[0].line} if it is a header, or to 0 if it "
                "is data."
            )
        names = [name for name in header if _POSITIONS.match(name)]
        first = next(at for at in range(table.shape[1]) if at not in notes)
        named = len(names) == 1 and names[0] == header[first]
        in_doubt = skip_columns is None and first not in positions and len(kept) > 1
        if in_doubt and (named or _is_axis(np.delete(table, notes, axis=1).T)):
            label = f" ({header[first]!r:.30})" if header and header[first] else ""
            raise ValueError(
                f"column {first + 1}{label} looks like angles or labels, but could be data. "
                + (f"If it holds the angles, give its name as {arg('sources')}. " if label else "")
                + (
                    f"Set {arg('skip_columns')} to {first + 1} to pass over it, or to 0 if it is "
                    "data."
                )
            )
        if odd := [at for at in kept if units[at] != units[kept[-1]]]:
            line, cells = rows[0]
            raise ValueError(
                f"line {line}, column {odd[0] + 1 + skipped} holds {cells[odd[0]]!r:.30}, but the "
                f"last column {cells[kept[-1]]!r:.30}. Write all readings in one unit."
            )

    return Bare(table, header=tuple(_with_units(header, units)), verify=verify, notes=tuple(notes))


def _without_notes(rows: list[Row]) -> tuple[list[int], list[tuple[int, str]], list[Row]]:
    """Find the named columns of dates, notes or nothing, and a cell of each. Put NaN in them."""

    def is_value(cell: str) -> bool:
        return is_number(split_unit(cell)[0])

    width = len(rows[-1].cells)
    full = [row for row in rows if len(row.cells) == width]
    body = [row for row in full if sum(map(is_value, row.cells)) >= 2]
    if not body or body[0] is full[0]:
        return [], [], rows
    sample = body[:: -(-len(body) // 200)]
    counts = [sum(is_value(row.cells[at]) for row in sample) for at in range(width)]
    notes = [at for at, count in enumerate(counts) if 2 * count < len(sample)]
    if notes[-1:] == [width - 1] and not any(row.cells[-1] for row in full):
        notes.pop()  # a separator that ends every line
    cells = ([(row.line, row.cells[at]) for row in body] for at in notes)
    texts = [next((item for item in column if item[1]), column[0]) for column in cells]
    for row in body:
        for at in notes:
            row.cells[at] = "nan"
    return notes, texts, rows


def _header(above: list[Row]) -> list[str]:
    """Return the columns' names, with their units if a row of those stands under them."""
    names, units = ([list[str]()] * 2 + [row.cells for row in above])[-2:]
    is_unit = [bool(_UNIT.fullmatch(cell)) for cell in units if cell]
    if len(names) != len(units) or 2 * sum(is_unit) <= len(is_unit) or sum(map(bool, names)) < 2:
        return units
    return _with_units(names, [unit.strip("()[]-") for unit in units])


def _with_units(names: list[str], units: list[str]) -> list[str]:
    return [f"{name} ({unit})" if unit else name for name, unit in zip(names, units, strict=False)]


def _no_number(where: str, cell: str) -> ValueError:
    problem = f"holds {cell!r:.30}, which is not a number" if cell else "is empty"
    return ValueError(f"{where} {problem}. Correct it, or write NaN for a missing reading.")


def _without_header(rows: list[Row], with_units: bool) -> tuple[list[str], list[Row]]:
    """Drop the leading rows that are plainly not data, and a separator that ends every row."""
    width = len(rows[len(rows) // 2].cells), len(rows[-1].cells)
    for start, row in enumerate(rows):
        numeric = [is_number(split_unit(cell)[0] if with_units else cell) for cell in row.cells]
        numbers, filled = sum(numeric), sum(map(bool, row.cells))
        if numbers and numbers == filled:
            header, rows = _header(rows[:start]), rows[start:]
            break
        if numbers > max(1, filled / 2) and abs(len(row.cells) - max(width)) <= 1:
            column = next(at for at, cell in enumerate(row.cells) if cell and not numeric[at])
            raise ValueError(
                f"line {row.line} could be a header or data: it holds numbers, but "
                f"{row.cells[column]!r:.30} in column {column + 1}. Correct it, or pass over it "
                f"with {arg('skip_rows')} ({row.line})"
                + (f" or {arg('skip_columns')}." if column == 0 else ".")
            )
    else:
        line, cells = rows[-1]
        odd = [at for at, cell in enumerate(cells) if not is_number(split_unit(cell)[0])] or [0]
        are_labels = odd == list(range(len(odd))) and len(odd) < len(cells)
        skip = f"Pass over labels with {arg('skip_columns')}."
        remedy = skip if are_labels else "Write plain numbers."
        raise ValueError(
            f"no line of it holds only numbers: line {line} has {(cells or [''])[odd[0]]!r:.30} in "
            f"column {odd[0] + 1}. {remedy}"
        )
    last_is_named = len(header) == len(rows[0].cells) and header[-1]
    if not last_is_named and all(row.cells[-1:] == [""] for row in rows):
        rows = [Row(row.line, row.cells[:-1]) for row in rows]
    return header if len(header) >= len(rows[0].cells) else [], rows


def _numbers(rows: list[Row], skipped: int) -> tuple[Array, list[str]]:
    """Return the values, and each column's unit."""
    lengths = [len(row.cells) for row in rows]
    width = max(set(lengths), key=lengths.count)
    units: list[str | None] = [None] * width
    numbers = []
    for line, cells in rows:
        if len(cells) != width:
            raise ValueError(
                f"line {line} has {len(cells)} cells, but most lines have {width}. The row is "
                f"ragged or the file is truncated; if it is a header, set {arg('skip_rows')}."
            )
        for at, cell in enumerate(cells):
            number, unit = split_unit(cell)
            where = f"line {line}, column {at + 1 + skipped}"
            if not is_number(number):
                raise _no_number(where, cell)
            if unit or number.lower() not in ("0", "nan"):
                units[at] = unit if units[at] is None else units[at]
                if unit != units[at]:
                    raise ValueError(
                        f"{where} holds {cell!r:.30}, but the cells above it are in "
                        f"{units[at] or 'no unit'}. Write all readings in one unit."
                    )
            numbers.append((line, number))
    values = parse([cell for _, cell in numbers], decimal_mark(numbers))
    usual = next((unit for unit in reversed(units) if unit is not None), "")
    table = np.reshape(values, (len(rows), width))
    return table, [usual if unit is None else unit for unit in units]


def _is_axis(table: Array) -> bool:
    """Tell whether the first row, unlike the second, looks like evenly spaced positions."""

    def even(values: Array, tolerance: float) -> bool:
        if not np.isfinite(values).all():
            return False
        for unwrapped in (values, np.unwrap(values, period=360), np.unwrap(values)):
            line = np.linspace(unwrapped[0], unwrapped[-1], values.size)
            step = abs(line[1] - line[0])
            if step > 0 and np.abs(unwrapped - line).max() <= tolerance * step:
                return True
            tolerance = min(tolerance, 0.05)  # any numbers can be wrapped into rough steps
        return False

    if len(table) < 2 or table.shape[1] < 5:
        return False
    # The corner is passed over, since it belongs to neither axis.
    first, second = table[0, 1:], table[1, 1:]
    alike = even(second, 0.5) and np.abs(first - second).max() < 0.5 * np.ptp(first)
    return even(first, 0.2) and not alike
