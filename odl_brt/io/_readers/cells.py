"""The numbers in the cells of a table, however they are grouped, and whatever unit they carry."""

import re

# Spaces and apostrophes, also the typographic ones.
_GROUPING = "[ '\u2019\u00a0\u202f\u2009]"
UNIT = r"(?![eEdD][-+\d]|[ijeEdD]\b|(?i:nan|inf))(?:[^\W\d_]|°)(?:[^\W\d_]|[/.°²³])*"
_WITH_UNIT = re.compile(rf"([-+]?[.,]?\d.*?(?<=[\d.]))\s*({UNIT})")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([.,]\d{3})?")
# How pandas, R and spreadsheets write a missing value.
_MISSING = {"", "n/a", "#n/a", "na", "<na>", "nan", "null", "none"}
_PLAIN = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.I | re.A)


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d{{0,2}}(?:{_GROUPING}\d{{3}})+"
    number = rf"(?:(?:{whole})(?:{decimal}\d*)?|{decimal}\d+)(?:[ed][-+]?\d+)?"
    return re.compile(rf"[-+]?(?:{number}|nan|inf(?:inity)?)", re.I | re.A)


# For each decimal mark, what a number looks like.
SPELLINGS = {".": _pattern(r"\.", ","), ",": _pattern(",", r"\.")}


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number under either decimal mark."""
    return any(pattern.fullmatch(cell) for pattern in SPELLINGS.values())


def is_missing(cell: str) -> bool:
    """Tell whether a cell stands for a missing reading."""
    return cell.lower() in _MISSING


def is_plain(cell: str) -> bool:
    """Tell whether a cell is missing, or is a number without grouping or a unit."""
    return is_missing(cell) or bool(_PLAIN.fullmatch(cell))


def proves_its_mark(cell: str) -> bool:
    """Tell whether a plain number has a mark that cannot be one between thousands."""
    return ("." in cell or "," in cell) and not _THOUSANDS.fullmatch(cell)


def split_unit(cell: str) -> tuple[str, str]:
    """Return the number and the unit, which is empty unless the cell is one of each."""
    if cell[-1:].isdigit() or not (match := _WITH_UNIT.fullmatch(cell)) or not is_number(match[1]):
        return cell, ""
    return match[1], match[2]


def decimal_mark(cells: list[tuple[int, str]]) -> str:
    """Return the decimal mark of numbers, given with their lines, unless it is in doubt."""
    marked = {mark: [(line, cell) for line, cell in cells if mark in cell] for mark in ".,"}
    present = [mark for mark in ".," if marked[mark]]
    if not present:
        return "."
    either = marked["."] + marked[","]
    fitting = [mark for mark in SPELLINGS if all(SPELLINGS[mark].fullmatch(c) for _, c in either)]
    # Only a cell with two marks proves that one of them groups thousands.
    if len(fitting) == 1 and any(cell.count(".") + cell.count(",") > 1 for _, cell in either):
        return fitting[0]
    plain = [cell for _, cell in cells if cell != "0"]
    like_thousands = all(map(_THOUSANDS.fullmatch, plain)) and any(
        cell.lstrip("+-").isdigit() for cell in plain
    )
    if len(present) == 1 and present[0] in fitting and not like_thousands:
        return present[0]
    line, cell = marked[min(present, key=lambda mark: len(marked[mark]))][0]
    raise ValueError(
        f"the mark in {cell!r:.30}, on line {line}, could stand for decimals or thousands. Write "
        "all numbers with one decimal mark and no grouping."
    )


def in_plain_spelling(numbers: list[str], mark: str) -> str:
    """Return numbers that have this decimal mark as one line that NumPy reads."""
    line = re.sub(f"{_GROUPING}|[{'.,'.replace(mark, '')}]", "", "\t".join(numbers).lower())
    return line.replace(",", ".").replace("d", "e")
