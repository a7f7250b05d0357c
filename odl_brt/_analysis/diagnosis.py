"""What is wrong with a scan, if anything."""

from __future__ import annotations

import textwrap
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .._core import checks
from .._core.arrays import Array, as_values
from .._geometry.layout import Layout
from .._operators.transform import BrokenRayTransform, oversized_space, plane_of, require_transform
from .._solvers.tikhonov import tikhonov
from .mistakes import find_mistakes
from .screening import Screened, screen

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LISTED = 4
# Signal from outside is plain at this share of the mean ray, and this many standard errors.
_SHARE, _STANDARD_ERRORS = 0.05, 5.0


class Diagnosis:
    """What `diagnose` returns. It prints as a report."""

    def __init__(self, op: BrokenRayTransform, screened: Screened, findings: list[str]) -> None:
        self._op, self._screened, self._findings = op, screened, findings

    @property
    def noise(self) -> float:
        """The relative noise, 0.05 for 5%. Edges that the vertices cannot resolve count too."""
        return self._screened.noise

    @cached_property
    def outliers(self) -> Array:
        """A mask like the data, true for spikes, dead or stuck lines, and NaN or infinite rays."""
        screened = self._screened
        return like_data(self._op, (screened.outliers.rays & screened.given) | screened.broken)

    @property
    def findings(self) -> list[str]:
        """What was seen, and what to do about it; empty for a sound scan."""
        return list(self._findings)

    def plot(self, *, slice: int | None = None) -> Figure:
        """Draw each detector's data, Tikhonov's fit, and the residual with the flagged rays.

        Parameters
        ----------
        slice : int, optional
            The slice of a volume to show; by default the middle one.
        """
        from .plots import draw_diagnosis, pick_slice

        op, screened = self._op, self._screened
        left_out = np.broadcast_to(screened.left_out, screened.stack.shape)
        index = pick_slice(op.domain, slice) * (1 + op.domain.is_complex)
        data, left_out = screened.stack[..., index], left_out[..., index]
        flat = plane_of(op)
        image, shape = flat.domain.zero(), flat.range.shape
        tikhonov(flat, image, data.reshape(shape), weights=~left_out.reshape(shape))
        fit = flat(image).asarray().reshape(data.shape)
        return draw_diagnosis(screened.layout, data, fit, left_out)

    def __repr__(self) -> str:
        lines = [f"noise: {self.noise:.2%}", f"outliers: {np.count_nonzero(self.outliers)} rays"]
        found = [textwrap.fill(f"- {text}", 100, subsequent_indent="  ") for text in self._findings]
        return "\n".join([*lines, *(found or ["Nothing looks wrong."])])


def diagnose(op: BrokenRayTransform, data: Any, *, weights: Any = None) -> Diagnosis:
    """Look for what would make the image wrong, without reconstructing it.

    It finds spikes, dead or stuck detector pixels and failed sources; signal from beyond the stable
    radius; intensities given for line integrals; an undeclared repeat of 0 and 2 pi; data that fit
    far better transposed, reversed, with theta negated or with detectors swapped; and an instrument
    that needs `calibrate`. `reconstruct` and `compare` run the same checks.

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
    screened = screen(require_transform(op), as_values("data", data, op.range), weights)
    return Diagnosis(op, screened, examine(op, screened))


def heed(op: BrokenRayTransform, screened: Screened, **kind: bool) -> Array | None:
    """Warn of every finding, and return a mask of the rays to leave out, if there are any."""
    for finding in examine(op, screened, left_out=True, **kind):
        checks.warn(finding)
    if not (screened.broken.any() or screened.outliers.rays.any()):
        return None
    return like_data(op, screened.outliers.rays | screened.broken)


def examine(
    op: BrokenRayTransform,
    screened: Screened,
    *,
    left_out: bool = False,
    blind: bool = False,
    logarithms: bool = False,
) -> list[str]:
    """Return the findings. `left_out` tells that the caller drops the bad rays."""
    layout = screened.layout
    stack, used = screened.sample(1)
    remedy = "Leave them out with `weights=~diagnose(op, data).outliers`, as `reconstruct` does."
    if left_out:
        remedy = "They were left out; `check=False` keeps them."
    findings = [f"{seen} {remedy}" for seen in _bad_rays(op, screened)]
    mistakes = []
    if used is None:
        mistakes = find_mistakes(
            op.geometry, stack, screened.noise, blind=blind, logarithms=logarithms
        )
    # Data in the wrong order say nothing of where the object lies.
    beyond = None if mistakes or blind else _beyond_stable_region(layout, stack, used)
    others = oversized_space(op.domain, layout), layout.blind_spot(), beyond
    return [*mistakes, *findings, *filter(None, others)]


def like_data(op: Any, mask: Array) -> Array:
    """Return a mask of real slices in the data's shape."""
    return np.asarray(mask.reshape(*op.range.shape, -1).any(axis=-1))


def locate(mask: Any) -> str:
    """Return the first indices at which a mask is true."""
    places = np.argwhere(mask)
    shown = [
        str(tuple(place) if len(place) > 1 else place[0]) for place in places[:_LISTED].tolist()
    ]
    return ", ".join(shown + ["..."] * (len(places) > _LISTED))


def _bad_rays(op: BrokenRayTransform, screened: Screened) -> list[str]:
    seen, outliers = [], screened.outliers
    for mask, what in ((screened.broken, "NaN or infinite"), (outliers.spikes, "gross outliers")):
        if mask.any():
            rays = like_data(op, mask)
            seen.append(
                f"{np.count_nonzero(rays)} of {rays.size} rays are {what}, at index {locate(rays)}."
            )
    lines = (
        (outliers.vertices, "vertex", "A dead or stuck detector pixel", 1),
        (outliers.sources, "source", "A failed source", 2),
    )
    for mask, name, cause, axis in lines:
        if mask.any():
            count = np.count_nonzero(mask) * screened.stack.shape[axis]
            where = f"{name} {locate(mask.any(axis=(0, 2)))}"
            if len(op.geometry.shape) == 3:
                where += f" of detector {locate(mask.any(axis=(1, 2)))}"
            if op.domain.ndim == 3:
                slices = mask.any(axis=(0, 1)).reshape(op.domain.shape[2], -1).any(axis=1)
                where += f" in slice {locate(slices)}"
            seen.append(
                f"{cause}: the {count} rays of {where} are dark or level, unlike their neighbours."
            )
    return seen


def _beyond_stable_region(layout: Layout, stack: Array, used: Array | None) -> str | None:
    """Look at the rays that graze the stable region, which meet all that lies outside it."""
    if (grazing := layout.grazing()) is None or stack.shape[1] < 2:
        return None
    if used is not None and not used[:, [grazing.outer, grazing.inner]].all():
        return None
    outer, inner = (stack[grazing.detector, :, at, 0] for at in (grazing.outer, grazing.inner))
    # An object that ends at the edge fades as a square root. Allow it twice that.
    error = np.median(np.abs(np.diff(outer))) / np.sqrt(outer.size)
    fading = max(inner.mean() ** 2 - outer.mean() ** 2, 0) * grazing.steps_left
    least = max(abs(outer.mean()) - _STANDARD_ERRORS * error, 0)
    left = np.sqrt(max(least**2 - 2 * fading, 0))
    typical = np.abs(stack[:, :: -(-stack.shape[1] // 64)]).mean()
    if left <= _SHARE * typical:
        return None
    return (
        f"Part of the object lies beyond the stable radius: rays that graze it read "
        f"{abs(outer.mean()) / typical:.0%} of the mean ray. Edges out there are lost or smeared, "
        'however well the image fits. Add a wider detector; method="tv" recovers the most.'
    )
