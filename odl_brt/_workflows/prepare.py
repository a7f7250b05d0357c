"""The first step: a scan is checked, its bad rays are set aside, and its faults are mended."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol, TypeAlias

import numpy as np
import odl

from .._core.arrays import Array, Operator, Values, as_values, checked_weights
from .._core.memory import require_memory
from .._operators.base import is_linear_on_images
from .._operators.combined import joined, joined_values
from .._scan.findings import Finding, Outcome
from .._scan.measurements import Measurements
from .._scan.noise import counting_weights
from .._trust.checks import CHECKS, CHECKS_AFTER_MENDING, RAY_CHECKS, Check, run_checks
from .._trust.checks.instrument import Misalignment
from .._trust.correction import Correction
from .._trust.image import DOUBTFUL
from .._trust.misdescription import Misdescription
from .._trust.view import ScanView

# A method's options, under their names.
Options: TypeAlias = Mapping[str, Any]


class Counted(Protocol):
    """What the steps must know of data that are the logarithms of counts."""

    def corrected(self, correction: Correction, checks: Sequence[Check]) -> Prepared:
        """Return the scan after a correction of the instrument."""

    def calls_for_tv(self, options: Options) -> bool:
        """Tell whether "auto" stands for TV, whatever the data are like."""

    def posed(self, scan: Prepared, method: object, options: Options) -> Prepared:
        """Return the scan on which a method is to be run."""

    def with_opaque_parts(self, image: Array) -> Array | None:
        """Return an image with a lower bound where no light gets through; None if all does."""


@dataclass(frozen=True, eq=False)
class Prepared:
    """A scan that is ready to be fitted."""

    op: Operator
    values: Array
    weights: Values | None  # zero for the bad rays; None if all rays count alike
    bad: Array | None  # a mask like the data
    outcomes: Mapping[str, Outcome]
    view: ScanView  # the reduced scan and its fits, which all methods share
    is_checked: bool  # whether all the checks ran
    counts: Counted | None
    # If the instrument was found to be off: what was done about it, and the scan as it was given.
    correction: Correction | None = None
    uncorrected: Prepared | None = None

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
        if self.counts is not None:
            return False
        if self.view.is_signed:
            return True
        usable = checked_weights(self.weights, self.values.shape) * np.isfinite(self.values)
        return self.op.domain.ndim == 3 and Measurements(self.op, self.values, usable).is_signed

    @cached_property
    def noise_weights(self) -> Array | None:
        """The weights that very uneven noise calls for. An unchecked scan has none."""
        instrument = self.view.instrument
        if not self.outcomes or not instrument.noise_model.grows_with_signal:
            return None
        if self.op.range.is_complex or instrument.sampling is None:
            return None
        used = checked_weights(self.weights, self.values.shape) > 0
        stack = instrument.stack(np.where(used, self.values, np.nan))
        weights = counting_weights(stack, instrument.sampling.vertices)
        return None if weights is None else weights.reshape(used.shape)

    def warn(self, *, of_causes: bool = False) -> None:
        """Tell the user. A warning about the image names the causes, so they wait by default."""
        for finding in self.findings:
            if not finding.is_cause or (of_causes and finding not in self.harmless):
                finding.warn()

    def on(self, op: Operator) -> Prepared:
        """Return the same scan for another operator with the same rays."""
        return replace(self, op=op, view=replace(self.view, op=op))


def prepare(
    op: Operator,
    data: Values,
    weights: Values | None,
    checks: bool | Sequence[Check],
    counts: Counted | None = None,
) -> Prepared:
    """Run all checks, some or none. With `counts`, the data are logarithms that we have taken."""
    if not isinstance(op, odl.Operator):
        raise TypeError(f"`op` must be a transform or an ODL operator; got {type(op).__name__}.")
    shape = getattr(op.domain, "shape", ())
    require_memory(f"An image of shape {shape}", 32 * math.prod(shape), "Use fewer pixels.")
    op = joined(op)
    values = as_values("data", joined_values(op, "data", data), op.range)
    weights = joined_values(op, "weights", weights)
    view = ScanView(op, values, weights, from_counts=counts is not None)
    # A solver of the user's own may take an operator that the checks cannot.
    if not checks or not is_linear_on_images(op):
        return Prepared(op, values, weights, None, {}, view, False, counts)
    chosen = CHECKS if isinstance(checks, bool) else checks
    if op.range.is_complex and view.instrument.slices is None:
        chosen = RAY_CHECKS  # the others fit a real image, and the two parts cannot be taken apart
    outcomes = run_checks(view, chosen)
    left_out = view.screening.left_out & view.screening.given
    bad = np.asarray(left_out.reshape(*values.shape, -1).any(axis=-1)) if left_out.any() else None
    is_checked = chosen is CHECKS or chosen is CHECKS_AFTER_MENDING
    return Prepared(op, values, without(bad, weights), bad, outcomes, view, is_checked, counts)


def mended(scan: Prepared) -> Prepared:
    """Refuse a scan that is described wrongly, and correct one whose instrument is off."""
    for name, finding in scan.outcomes.items():
        if isinstance(finding, Misdescription):
            raise finding.error()
        if isinstance(finding, Misalignment):
            correction = finding.correction
            if scan.counts is None:
                op, values = correction.operator(scan.op), correction.values(scan.values)
                again = prepare(op, values, scan.view.weights, CHECKS_AFTER_MENDING)
            else:
                again = scan.counts.corrected(correction, CHECKS_AFTER_MENDING)
            outcomes = {**scan.outcomes, **again.outcomes}
            outcomes[name] = replace(finding, wrong_model=False)
            return replace(again, outcomes=outcomes, correction=correction, uncorrected=scan)
    return scan


def without(bad: Array | None, weights: Values | None) -> Values | None:
    """Return weights that are zero for the bad rays."""
    return weights if bad is None else checked_weights(weights, bad.shape) * ~bad
