"""The first step: a scan is checked, and its bad rays are set aside."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import odl

from .._core.arrays import Array, as_values, checked_weights
from .._core.memory import require_memory
from .._operators.instrument import instrument_of
from .._scan.findings import Finding, Outcome
from .._scan.measurements import Measurements
from .._scan.screening import screen
from .._trust.checks import CHECKS, Check, run_checks
from .._trust.simulation import Simulation
from .._trust.view import ScanView

# A cause does harm if even total variation is expected to be this far off.
_HARMFUL = 0.15


@dataclass(frozen=True, eq=False)
class Prepared:
    """A scan that is ready to be fitted."""

    op: Any
    values: Array
    weights: Any  # zero for the bad rays; None if all rays count alike
    bad: Array | None  # a mask like the data
    view: ScanView | None  # what the checks saw, if all of them ran
    outcomes: Mapping[str, Outcome]

    @property
    def findings(self) -> list[Finding]:
        """All that the checks have found."""
        return [item for item in self.outcomes.values() if isinstance(item, Finding)]

    @cached_property
    def harmless(self) -> list[Finding]:
        """The possible causes of a poor image, if a good one can be had all the same."""
        causes = [item for item in self.findings if item.is_cause]
        return [] if causes and self.view and self.view.reference().error > _HARMFUL else causes

    @cached_property
    def simulation(self) -> Simulation:
        """A stand-in for the object, which serves the estimates for all methods."""
        return Simulation(Measurements(self.op, self.values, self.weights))

    def warn(self, *, of_causes: bool = False) -> None:
        """Tell the user. A warning about the image names the causes, so they wait by default."""
        for finding in self.findings:
            if not finding.is_cause or (of_causes and finding not in self.harmless):
                finding.warn()

    def on(self, op: Any) -> "Prepared":
        """Return the same scan for another operator with the same rays."""
        return replace(self, op=op, view=self.view and replace(self.view, op=op))


def prepare(
    op: Any,
    data: Any,
    weights: Any = None,
    checks: bool | Sequence[Check] = True,
    *,
    from_counts: bool = False,
    drops_bad_rays: bool = True,
) -> Prepared:
    """Run all checks, some or none. `ScanView` explains the last two arguments."""
    if not isinstance(op, odl.Operator):
        raise TypeError(f"`op` must be a BrokenRayTransform; got {type(op).__name__}.")
    shape = getattr(op.domain, "shape", ())
    require_memory(f"An image of shape {shape}", 32 * math.prod(shape), "Use fewer pixels.")
    values = as_values("data", data, op.range)
    if not checks or not instrument_of(op).is_known:
        return Prepared(op, values, weights, None, None, {})
    screening = screen(op, values, weights)
    view = ScanView(op, screening, weights, from_counts, drops_bad_rays)
    outcomes = run_checks(view, CHECKS if checks is True else checks)
    bad: Any = (screening.outliers.rays & screening.given) | screening.broken
    bad = bad.reshape(*values.shape, -1).any(axis=-1) if bad.any() else None
    return Prepared(
        op, values, without(bad, weights), bad, view if checks is True else None, outcomes
    )


def without(bad: Array | None, weights: Any) -> Any:
    """Return weights that are zero for the bad rays."""
    return weights if bad is None else checked_weights(weights, bad.shape) * ~bad
