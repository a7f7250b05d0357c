"""What is wrong with a scan, if anything."""

from __future__ import annotations

import textwrap
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from .._core.arrays import Array, Values, array_of, as_values
from .._methods.tikhonov.solver import tikhonov
from .._operators.transform import BrokenRayTransform, plane_of, require_transform
from .._scan.findings import Finding, Skipped
from .._trust.checks import run_checks
from .._trust.view import ScanView

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Diagnosis:
    """What `diagnose` returns. It prints as a report."""

    def __init__(self, scan: ScanView) -> None:
        self._scan, self._outcomes = scan, run_checks(scan)

    @property
    def noise(self) -> float:
        """The relative noise, 0.05 for 5%. Edges that the vertices cannot resolve count too."""
        return self._scan.screening.noise

    @cached_property
    def outliers(self) -> Array:
        """A mask like the data, true for spikes, dead or stuck lines, and NaN or infinite rays."""
        bad = self._scan.bad_rays
        return np.zeros(self._scan.op.range.shape, bool) if bad is None else bad

    @property
    def findings(self) -> list[str]:
        """What was seen, and what to do about it; empty for a sound scan."""
        return [str(item) for item in self._outcomes.values() if isinstance(item, Finding)]

    @property
    def outcomes(self) -> dict[str, Literal["passed", "found", "skipped"]]:
        """For each check, whether it "passed", "found" something, or was "skipped"."""
        return {
            name: "passed" if item is None else "found" if isinstance(item, Finding) else "skipped"
            for name, item in self._outcomes.items()
        }

    def plot(self, *, slice: int | None = None) -> Figure:
        """Draw each detector's data, Tikhonov's fit, and the residual with the flagged rays.

        Parameters
        ----------
        slice : int, optional
            The slice of a volume to show; by default the middle one.
        """
        from .._report.plots import draw_diagnosis, pick_slice

        op, screening = self._scan.op, self._scan.screening
        left_out = np.broadcast_to(screening.left_out, screening.stack.shape)
        index = pick_slice(op.domain, slice) * (1 + op.domain.is_complex)
        data, left_out = screening.stack[..., index], left_out[..., index]
        flat = plane_of(op)
        image, shape = flat.domain.zero(), flat.range.shape
        tikhonov(flat, image, data.reshape(shape), weights=~left_out.reshape(shape))
        fit = array_of(flat(image)).reshape(data.shape)
        return draw_diagnosis(screening.layout, data, fit, left_out)

    def __repr__(self) -> str:
        lines = [f"noise: {self.noise:.2%}", f"outliers: {np.count_nonzero(self.outliers)} rays"]
        skipped: dict[str, list[str]] = {}
        for name, item in self._outcomes.items():
            if isinstance(item, Skipped):
                skipped.setdefault(item.reason, []).append(name)
        lines += [f"- {text}" for text in self.findings]
        if not self.findings:
            lines.append(
                "The checks that ran found nothing." if skipped else "Nothing looks wrong."
            )
        lines += [
            f"not checked: {', '.join(names)}, since {why}." for why, names in skipped.items()
        ]
        return "\n".join(textwrap.fill(line, 100, subsequent_indent="  ") for line in lines)


def diagnose(op: BrokenRayTransform, data: Values, *, weights: Values | None = None) -> Diagnosis:
    """Look for faults in a scan, and say what to do about each.

    The checks look for bad rays: spikes, dead or stuck detector pixels, and failed sources. They
    look for mistakes in describing the scan: intensities given as line integrals, data in the wrong
    order, the wrong sign of the scatter angle, and a last source that repeats the first. And they
    look for a misaligned instrument, a sample that changed, and an object that the rays do not
    fully see. `reconstruct` and `compare` run the same checks.

    Parameters
    ----------
    op : BrokenRayTransform
    data : element or array
    weights : array, optional
        Rays of weight zero are not looked at.

    Examples
    --------
    >>> import odl_brt as brt
    >>> op = brt.BrokenRayTransform(brt.disc_space(48), brt.DiscGeometry(0.8, 48, 48))
    >>> data = brt.phantoms.paper_disc().transform(op.geometry)
    >>> data[20, 30] += 2
    >>> np.argwhere(diagnose(op, data).outliers).tolist()
    [[20, 30]]
    """
    return Diagnosis(ScanView(op, as_values("data", data, require_transform(op).range), weights))


def warn_of_findings(
    op: Any, data: Any, weights: Any, *, alone: bool, **kind: bool
) -> ScanView | None:
    """Run the checks for a caller that leaves bad rays out, if they apply to this operator."""
    if not isinstance(op, BrokenRayTransform):
        return None
    scan = ScanView(op, as_values("data", data, op.range), weights, drops_bad_rays=True, **kind)
    for outcome in run_checks(scan, alone=alone).values():
        if isinstance(outcome, Finding):
            outcome.warn()
    return scan
