"""Excel's `.xlsx`: each sheet that holds numbers is a table."""

import math
import re
import zipfile
from functools import partial
from pathlib import Path

import numpy as np

from ..._core.compat import import_extra
from .candidates import Candidate, require_size
from .table import read_table
from .text import Text

# A sheet takes about this many times the size of its XML while it is parsed, and this many bytes
# for each cell up to its last one, however far away that stands.
_OVERHEAD, _PER_CELL = 3, 16
_FILLED_CELL = re.compile(rb'<c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>')


def candidates(
    path: Path, max_bytes: float, skip_rows: int | None, skip_columns: int | None
) -> dict[str, Candidate]:
    """Return the sheets. A formula gives the value that was last saved with it."""
    import pandas

    _require_room(path, max_bytes)
    import_extra("openpyxl", "a workbook", "formats")
    with open(path, "rb") as file:
        sheets = pandas.read_excel(file, None, header=None, dtype=object, na_filter=False)
    found = {}
    for name, sheet in sheets.items():
        cells = sheet.map(_spelt).to_numpy(str)
        is_numeric = np.isin(cells.astype("U1"), list("-.0123456789")).sum(axis=1) > 0
        is_numeric[: skip_rows or 0] = False
        if np.count_nonzero(is_numeric) >= 2:
            first, last = np.flatnonzero((cells[is_numeric] != "").any(axis=0))[[0, -1]]
            rows = cells[:, first : last + 1].tolist()
            # An empty row is a blank line, since a workbook cannot tell it from missing readings.
            text = Text(["\t".join(row) * any(row) for row in rows], "\t", skip_columns or 0)
            shape = int(is_numeric.sum()), int(last + 1 - first - text.skipped)
            found[name] = Candidate(shape, 0, partial(read_table, text, skip_rows, skip_columns))
    return found


def _require_room(path: Path, max_bytes: float) -> None:
    with zipfile.ZipFile(path) as archive:
        require_size(_OVERHEAD * sum(member.file_size for member in archive.infolist()), max_bytes)
        for name in archive.namelist():
            rows = letters = 0
            for cell in _FILLED_CELL.finditer(archive.read(name)):
                rows, letters = max(rows, int(cell[2])), max(letters, len(cell[1]))
            require_size(_PER_CELL * rows * 26**letters, max_bytes)


def _spelt(cell: object) -> str:
    if not isinstance(cell, float):
        return re.sub(r'[\t\r\n"]', " ", str(cell)).strip()
    # pandas gives NaN for an error. With an exponent, a point cannot seem to group thousands.
    return "#ERROR!" if math.isnan(cell) else f"{cell:.17e}"
