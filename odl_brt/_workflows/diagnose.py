"""What is wrong with a scan, if anything."""

from __future__ import annotations

import textwrap
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np

from .._core.arrays import Array, Operator, Values, array_of, from_slices
from .._operators.base import require_linear
from .._operators.combined import joined
from .._scan.findings import Finding, Skipped
from .choose import Choice
from .fit import fit
from .prepare import Prepared, prepare

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Diagnosis:
    """What `diagnose` returns. It prints as a report."""

    def __init__(self, scan: Prepared) -> None:
        self._scan, self._screening = scan, scan.view.screening
        self._outcomes = {
            name: None if item in scan.harmless else item for name, item in scan.outcomes.items()
        }

    @property
    def noise(self) -> float:
        """The relative noise, 0.05 for 5%. Edges that the vertices cannot resolve count too."""
        return self._screening.noise

    @cached_property
    def outliers(self) -> Array:
        """A mask like the data, true for spikes, dead or stuck lines, and NaN or infinite rays."""
        bad = self._scan.bad
        return np.zeros(self._scan.op.range.shape, bool) if bad is None else bad

    @property
    def findings(self) -> list[str]:
        """What was seen, and what to do about it; empty for a sound scan."""
        return [str(item) for item in self._outcomes.values() if isinstance(item, Finding)]

    @property
    def outcomes(self) -> dict[str, Literal["passed", "found", "skipped"]]:
        """For each check, whether it "passed", "found" something, or was "skipped"."""
        return {
            name: "passed" if item is None else "skipped" if isinstance(item, Skipped) else "found"
            for name, item in self._outcomes.items()
        }

    def plot(self, *, slice: int | None = None) -> Figure:
        """Draw each detector's data, Tikhonov's fit, and the residual with the flagged rays.

        Rays that lie on no grid are drawn as points.
        `slice` is the slice of a volume to show; by default the middle one.
        """
        from .._report.plots import draw_diagnosis, draw_residuals, pick_slice

        instrument, screening = self._scan.view.instrument, self._screening
        values = screening.stack
        used = np.broadcast_to(~screening.left_out, values.shape)
        if instrument.slices is not None:
            space = instrument.op.domain
            real_part = pick_slice(space, slice) * (2 if space.is_complex else 1)
            values, used = values[..., [real_part]], used[..., [real_part]]
            instrument = instrument.slices.plane(pick_slice(space, slice))
        op = instrument.op
        weights = used.all(axis=-1).reshape(op.range.shape)
        plain = prepare(op, from_slices(values, op.range), weights, checks=False)
        fitted = fit(plain, Choice("tikhonov", {}))
        if instrument.cancellation is not None:
            values = instrument.stack(fitted.measurements.values)
        predicted = instrument.stack(array_of(fitted.measurements.op(fitted.image)))
        planes = values[..., 0], predicted[..., 0], ~used[..., 0]
        if instrument.sampling is None:
            return draw_residuals(*(plane.ravel() for plane in planes))
        return draw_diagnosis(instrument.sampling, *planes)

    def __repr__(self) -> str:
        lines = [f"noise: {self.noise:.2%}", f"outliers: {np.count_nonzero(self.outliers)} rays"]
        skipped: dict[str, list[str]] = {}
        for name, item in self._outcomes.items():
            if isinstance(item, Skipped):
                skipped.setdefault(item.reason, []).append(name)
        lines += [f"- {text}" for text in self.findings]
        if not self.findings:
            lines += ["The checks that ran found nothing." if skipped else "Nothing looks wrong."]
        lines += [f"not checked: {', '.join(own)}, since {why}." for why, own in skipped.items()]
        return "\n".join(textwrap.fill(line, 100, subsequent_indent="  ") for line in lines)


def diagnose(op: Operator, data: Values, *, weights: Values | None = None) -> Diagnosis:
    """Look for faults in a scan, and say what to do about each.

    The checks look for bad rays: spikes, dead or stuck detector pixels, and failed sources.
    They look for mistakes in describing the scan, such as data in the wrong order, a detector on
    the wrong side, or an attenuation in other units. And they look for a misaligned instrument, a
    sample that changed, and an object that the rays do not fully see. `reconstruct` and `compare`
    run the same checks, and act on them. This call only reports, and never raises `ScanError`.

    Parameters
    ----------
    op, data
        As for `reconstruct`. The report names the checks that cannot be made for this operator.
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
    require_linear(joined(op))
    return Diagnosis(prepare(op, data, weights, checks=True))
