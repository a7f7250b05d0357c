"""NetCDF's classic formats. Its fourth version is HDF5."""

import math
from functools import partial
from pathlib import Path

import numpy as np
from scipy.io import netcdf_file

from .candidates import Bare, Candidate
from .conventions import CALIBRATION, calibrated, with_default_fill


def candidates(path: Path) -> dict[str, Candidate]:
    """Return the numeric variables. The file is mapped, so listing them reads none."""
    with netcdf_file(path, mmap=True) as file:
        return {
            name: Candidate(v.shape, math.prod(v.shape) * v.itemsize(), partial(_read, path, name))
            for name, v in file.variables.items()
            if v.typecode() != "c"
        }


def _read(path: Path, name: str) -> Bare:
    with netcdf_file(path, mmap=True) as file:
        variable = file.variables[name]
        attributes = {key: getattr(variable, key) for key in CALIBRATION if hasattr(variable, key)}
        values = np.array(variable.data)
        del variable  # the map cannot close while anything refers to it
    return calibrated(values, with_default_fill(attributes, values.dtype))
