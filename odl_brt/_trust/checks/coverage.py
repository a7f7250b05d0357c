"""Parts of the object or of the space that the rays do not see."""

import numpy as np

from ..._core.arrays import Array
from ..._core.messages import arg
from ..._operators.instrument import instrument_of
from ..._operators.transform import oversized_space
from ..._scan.findings import Finding, Outcome
from ..expected import too_dim
from ..view import ScanView

# A hole matters from this many vertex spacings, and this share of the radius.
_SPACINGS, _HOLE = 2, 0.05
# A part of the object counts from this share of its squared norm.
_PART = 0.02


def space_size(scan: ScanView) -> Outcome:
    """Report a space in which the geometry is a mere dot, as when its radius was left at 1."""
    complaint = oversized_space(scan.op.domain, scan.rays)
    return None if complaint is None else Finding("space_size", *complaint)


def stable_radius(scan: ScanView) -> Outcome:
    """Report an object that reaches where some directions of edge are not seen."""
    points = scan.given.problem.grid.points()
    unstable = (scan.rays.distance(points) < 0) & ~scan.rays.is_stable(points)
    if _share(scan, unstable[..., None]) < _PART:
        return None
    return Finding("stable_radius", *scan.rays.why_unseen(), is_cause=True)


def self_absorption(scan: ScanView) -> Outcome:
    """Report a part of the object whose signal is too weak to be measured."""
    if not instrument_of(scan.op).counts_emission:
        return None
    fit = scan.given
    if (share := _share(scan, too_dim(fit.problem, fit.image, 3 * fit.misfit))) < _PART:
        return None
    return Finding(
        "self_absorption",
        f"About {share:.0%} of the object is unseen, because its light cannot leave the sample. "
        "The image there is a guess, and may show a solid sample as hollow.",
        "Use a line of higher energy or a thinner sample. `estimate_error` maps that part.",
        is_cause=True,
    )


def _share(scan: ScanView, part: Array) -> float:
    squares = scan.given.grid.resample(scan.given.image, scan.given.problem.grid) ** 2
    return float(np.sum(part * squares) / (squares.sum() or 1))


def central_hole(scan: ScanView) -> Outcome:
    """Report vertices that stop short of the centre, so that no second leg passes near it."""
    layout, hole = scan.rays, scan.rays.central_hole()
    if hole < max(_SPACINGS * layout.spacing, _HOLE * layout.scale):
        return None
    return Finding(
        "central_hole",
        f"No second leg comes within {hole:.3g} of the centre, so the image there is a guess.",
        f"Extend {arg('vertices')} to the centre and a little beyond.",
        is_cause=True,
    )
