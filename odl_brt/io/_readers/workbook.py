"""Excel's `.xlsx`: each sheet that holds numbers is a table."""

import zipfile
from functools import partial
from pathlib import Path

from ..._core.compat import import_extra
from .candidates import Candidate, require_size
from .table import Row, read_rows

# A sheet takes about this many times the size of its XML while it is parsed.
_OVERHEAD = 3


def candidates(
    path: Path, max_bytes: float, skip_rows: int | None, skip_columns: int | None
) -> dict[str, Candidate]:
    """Return the sheets. A formula gives the value that was last saved with it."""
    with zipfile.ZipFile(path) as archive:
        require_size(_OVERHEAD * sum(member.file_size for member in archive.infolist()), max_bytes)
    openpyxl, found = import_extra("openpyxl", "a workbook", "formats"), {}
    with open(path, "rb") as file:
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()
            cells = {
                number: {at: cell for at, cell in enumerate(line) if cell not in (None, "")}
                for number, line in enumerate(sheet.iter_rows(values_only=True), 1)
                if number > (skip_rows or 0) and any(cell not in (None, "") for cell in line)
            }
            numeric = [line for line in cells.values() if any(map(_starts_a_number, line.values()))]
            if len(numeric) < 2:
                continue
            first = min(map(min, numeric)) + (skip_columns or 0)
            columns = range(first, max(map(max, numeric)) + 1)
            require_size(64 * len(cells) * len(columns), max_bytes)
            rows = [Row(k, [_spelt(cells[k].get(at, "")) for at in columns]) for k in cells]
            found[sheet.title] = Candidate(
                (len(numeric), len(columns)), 0, partial(read_rows, rows, skip_rows, skip_columns)
            )
    return found


def _starts_a_number(cell: object) -> bool:
    return str(cell)[:1] in "-.0123456789"


def _spelt(cell: object) -> str:
    # With an exponent, a number cannot be taken for one whose point groups thousands.
    return f"{cell:.17e}" if isinstance(cell, float) else str(cell).strip()
