"""What calibration has found: as a correction of the scan, and as a report."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._core.arrays import Array, Operator
from .._operators.combined import instrument_of
from .._operators.settings import Changes, Level, Parameter, Setting, adjusted
from .._report.tables import table


@dataclass(frozen=True, repr=False)
class Record:
    """What both kinds of calibration report."""

    op: Operator
    parameters: tuple[Parameter, ...]
    improvement: float
    _settings: tuple[Setting, ...] = field(kw_only=True, compare=False)  # one for each parameter

    def __repr__(self) -> str:
        rows = [["parameter", "nominal", "fitted", "uncertainty"]]
        for setting, found in zip(self._settings, self.parameters, strict=True):
            nominal, value, uncertainty = setting.cells(found)
            uncertainty = f"± {uncertainty}" if found.determined else "not determined"
            rows.append([found.name, nominal, value, uncertainty])
        if self.improvement == 1:
            return f"{table(rows)}\nNo correction improves the fit, so none was applied."
        return f"{table(rows)}\nThe misfit fell by a factor of {self.improvement:.2f}."


class Correction(NamedTuple):
    """The changes of some settings, in a form that serves any slices of the scan."""

    settings: tuple[Setting, ...]
    parameters: tuple[Parameter, ...]  # one for each setting
    changes: Changes
    levels: Array  # each detector's constant or log gain, to broadcast over the data
    improvement: float

    def operator(self, op: Operator) -> Operator:
        """Return the operator of the real instrument."""
        return adjusted(instrument_of(op), self.changes).op

    def values(self, values: Array) -> Array:
        """Return the data less the detectors' constants, or over their gains."""
        if not self.levels.any():  # a chunk of a volume is large to copy
            return values
        level = next(item for item in self.settings if isinstance(item, Level))
        return level.removed(values, self.levels).astype(values.dtype)

    def record(self, op: Operator) -> Record:
        """Return the report for a user."""
        fitted = self.operator(op)
        return Record(fitted, self.parameters, self.improvement, _settings=self.settings)

    def __str__(self) -> str:
        # What has moved by less than its uncertainty is no news.
        return ", ".join(
            setting.describe(found)
            for setting, found in zip(self.settings, self.parameters, strict=True)
            if np.abs(found.value - found.nominal) > found.uncertainty
        )
