"""From lines of text to a table. Whatever could be read in two ways is refused, with its line."""

import re

import numpy as np

from ..._core.arrays import Array
from ..._core.messages import arg
from .body import no_number, read_body
from .candidates import Bare
from .header import read_head, with_units
from .text import Text

_POSITIONS = re.compile(
    r"\W*(angles?|beta|theta|phi|β|θ|sources?|vertex|positions?)(\W|_(deg|rad)|$)", re.I
)


def read_table(text: Text, skip_rows: int | None, skip_columns: int | None) -> Bare:
    """Return the numbers under any title and header."""
    head = read_head(text, skip_rows or 0)
    table, units, notes = read_body(text, head)
    (line, cells), header, skipped = head.first, head.names, text.skipped
    if not cells[-1] and not any(header[len(cells) - 1 :]) and np.isnan(table[:, -1]).all():
        table, units = table[:, :-1], units[:-1]  # a separator ends every line

    def verify(positions: set[int]) -> None:
        kept = [at for at in range(table.shape[1]) if at not in (*positions, *notes)]
        for at, word in notes.items():
            if kept[0] < at < kept[-1]:  # among the readings, it may be a pixel that failed
                raise no_number(word, at + 1 + skipped)
        # A spreadsheet or pandas leaves the corner empty, above a column of labels.
        has_corner = not cells[0] and not header and _is_monotonic(table[0, 1:])
        if skip_rows is None and (has_corner or _is_axis(table[:2, kept])):
            raise ValueError(
                f"line {line} rises or falls steadily, so it could be a header or data. Set "
                f"{arg('skip_rows')} to {line} if it is a header, or to 0 if it is data."
            )
        names = [name for name in header if _POSITIONS.match(name)]
        first, second, *_ = [at for at in range(table.shape[1]) if at not in notes] * 2
        named = len(names) == 1 and names[0] == header[first]
        in_doubt = skip_columns is None and first not in positions and len(kept) > 1
        if in_doubt and (named or _is_axis(table[:, [first, second]].T)):
            label = f" ({header[first]!r:.30})" if header and header[first] else ""
            raise ValueError(
                f"column {first + 1}{label} looks like angles or labels, but could be data. "
                + (f"If it holds the angles, give its name as {arg('sources')}. " if label else "")
                + (
                    f"Set {arg('skip_columns')} to {first + 1} to pass over it, or to 0 if it is "
                    "data."
                )
            )
        odd = [at for at in kept if units[at] != units[kept[-1]]]
        if odd:
            raise ValueError(
                f"line {line}, column {odd[0] + 1 + skipped} holds {cells[odd[0]]!r:.30}, but the "
                f"last column {cells[kept[-1]]!r:.30}. Write all readings in one unit."
            )

    return Bare(table, header=tuple(with_units(header, units)), verify=verify, notes=tuple(notes))


def _is_monotonic(values: Array) -> bool:
    steps = np.diff(values)
    return bool(np.all(steps > 0) or np.all(steps < 0))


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
