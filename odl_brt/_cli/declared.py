"""The flags that methods and geometries declare in their own files, as `FLAGS`.

They are read from the source. Importing those files would load ODL and Numba, and make `--help`
and every typing mistake take seconds.
"""

import ast
from functools import cache
from pathlib import Path
from typing import TypeAlias, get_args

from .._methods import MethodName

_PACKAGE = Path(__file__).parents[1]
METHOD_NAMES: tuple[str, ...] = get_args(MethodName)

# For each option, the name of its parser in `values`, and its help.
Flags: TypeAlias = dict[str, tuple[str, str]]


@cache
def of_methods() -> dict[str, Flags]:
    """Return the flags of each method."""
    return {name: _flags_in(_PACKAGE / "_methods" / f"{name}.py") for name in METHOD_NAMES}


@cache
def of_geometries() -> dict[str, Flags]:
    """Return the sizes of each geometry that the package exports, under its file's name."""
    exports = ast.parse((_PACKAGE / "__init__.pyi").read_bytes()).body
    files = [
        _PACKAGE.joinpath(*line.module.split(".")).with_suffix(".py")
        for line in exports
        if isinstance(line, ast.ImportFrom)
        and line.module
        and line.names[0].name.endswith("Geometry")
    ]
    return {file.stem: _flags_in(file) for file in files}


def options_in(owners: dict[str, Flags]) -> list[str]:
    """Return every option that one of them has."""
    return list({name: None for flags in owners.values() for name in flags})


def _flags_in(file: Path) -> Flags:
    for line in ast.parse(file.read_bytes()).body:
        if isinstance(line, ast.Assign) and ast.unparse(line.targets[0]) == "FLAGS":
            return ast.literal_eval(line.value)
    return {}
