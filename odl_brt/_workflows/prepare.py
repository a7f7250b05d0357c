"""The first step: a scan is checked, its bad rays are set aside, and its faults are mended."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import odl

from .._core.arrays import Array, as_values, checked_weights
from .._core.memory import require_memory
from .._operators.instrument import instrument_of
from .._scan.findings import Finding, Outcome
from .._scan.measurements import Measurements
from .._scan.noise import counting_weights
from .._trust.calibration import Correction
from .._trust.checks import CHECKS, CHECKS_AFTER_MENDING, Check, run_checks
from .._trust.checks.instrument import Misalignment
from .._trust.image import DOUBTFUL
from .._trust.misdescription import Misdescription
from .._trust.view import ScanView


@dataclass(frozen=True, eq=False)
class Prepared:
    """A scan that is ready to be fitted."""

    op: Any
    values: Array
    weights: Any  # zero for the bad rays; None if all rays count alike
    bad: Array | None  # a mask like the data
    outcomes: Mapping[str, Outcome]
    view: ScanView  # the reduced scan and its fits, which all methods share
    is_checked: bool  # whether all the checks ran
    # If the instrument was found to be off: what was done about it, and the scan as it was given.
    correction: Correction | None = None
    uncorrected: "Prepared | None" = None

    @property
    def findings(self) -> list[Finding]:
        """All that the checks have found."""
        return [item for item in self.outcomes.values() if isinstance(item, Finding)]

    @cached_property
    def harmless(self) -> list[Finding]:
        """The possible causes of a poor image, if a good one can be had all the same."""
        causes = [item for item in self.findings if item.is_cause]
        return [] if causes and self.view.expectation().error > DOUBTFUL else causes

    @cached_property
    def is_signed(self) -> bool:
        """Whether part of the object is negative, in the strongest slice or plainly in any."""
        if self.view.from_counts:
            return False
        usable = checked_weights(self.weights, self.values.shape) * np.isfinite(self.values)
        is_volume = self.op.domain.ndim == 3 and instrument_of(self.op).is_known
        return self.view.is_signed or (
            is_volume and Measurements(self.op, self.values, usable).is_signed
        )

    @cached_property
    def noise_weights(self) -> Array | None:
        """The weights that very uneven noise calls for. An unchecked scan has none."""
        instrument = instrument_of(self.op)
        if not self.outcomes or not instrument.counts_emission or self.op.range.is_complex:
            return None
        used, rays = checked_weights(self.weights, self.values.shape) > 0, instrument.rays
        weights = counting_weights(rays.stack(np.where(used, self.values, np.nan)), rays.vertices)
        return None if weights is None else weights.reshape(used.shape)

    def warn(self, *, of_causes: bool = False) -> None:
        """Tell the user. A warning about the image names the causes, so they wait by default."""
        for finding in self.findings:
            if not finding.is_cause or (of_causes and finding not in self.harmless):
                finding.warn()

    def on(self, op: Any) -> "Prepared":
        """Return the same scan for another operator with the same rays."""
        return replace(self, op=op, view=replace(self.view, op=op))


def prepare(
    op: Any, data: Any, weights: Any, checks: bool | Sequence[Check], *, from_counts: bool = False
) -> Prepared:
    """Run all checks, some or none. Data `from_counts` are logarithms that we have taken."""
    if not isinstance(op, odl.Operator):
        raise TypeError(f"`op` must be a transform or an ODL operator; got {type(op).__name__}.")
    shape = getattr(op.domain, "shape", ())
    require_memory(f"An image of shape {shape}", 32 * math.prod(shape), "Use fewer pixels.")
    values = as_values("data", data, op.range)
    view = ScanView(op, values, weights, from_counts)
    if not checks or not instrument_of(op).is_known:
        return Prepared(op, values, weights, None, {}, view, False)
    screening, outcomes = view.screening, run_checks(view, CHECKS if checks is True else checks)
    bad: Any = screening.left_out & screening.given
    bad = bad.reshape(*values.shape, -1).any(axis=-1) if bad.any() else None
    is_checked = checks is True or checks is CHECKS_AFTER_MENDING
    return Prepared(op, values, without(bad, weights), bad, outcomes, view, is_checked)


def mended(scan: Prepared) -> Prepared:
    """Refuse a scan that is described wrongly, and correct one whose instrument is off."""
    for name, finding in scan.outcomes.items():
        if isinstance(finding, Misdescription):
            raise finding.error()
        if isinstance(finding, Misalignment):
            correction, view = finding.correction, scan.view
            op, values = correction.operator(scan.op), correction.values(scan.values)
            again = prepare(
                op, values, view.weights, CHECKS_AFTER_MENDING, from_counts=view.from_counts
            )
            outcomes = {
                **scan.outcomes,
                **again.outcomes,
                name: replace(finding, wrong_model=False),
            }
            return replace(again, outcomes=outcomes, correction=correction, uncorrected=scan)
    return scan


def without(bad: Array | None, weights: Any) -> Any:
    """Return weights that are zero for the bad rays."""
    return weights if bad is None else checked_weights(weights, bad.shape) * ~bad
