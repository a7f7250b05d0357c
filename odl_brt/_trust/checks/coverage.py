"""Parts of the object or of the space that the rays do not see."""

import numpy as np

from ..._core.arrays import Array
from ..._core.messages import arg, spelt
from ..._operators.instrument import instrument_of
from ..._operators.transform import oversized_space
from ..._scan.findings import Finding, Outcome
from ..._scan.gaps import THIN_GAP
from ..expected import swallowed
from ..view import ScanView

# A hole matters from this share of the radius, unless it is a thin gap.
_HOLE = 0.05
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
    if (squares := _squares(scan))[unstable].sum() <= _PART * squares.sum():
        return None
    seen, remedy = scan.rays.why_unseen()
    return Finding("stable_radius", seen, support_hint() + remedy, is_cause=True)


def support_hint() -> str:
    """Return the advice for an object that is not fully seen. Empty space round it pins it down."""
    how = spelt("`support=`, as a radius or a mask", "--support, as a radius")
    return f"If you know the object's outline, give it with {how}. "


def self_absorption(scan: ScanView) -> Outcome:
    """Report a part of the object whose signal is too weak to be measured."""
    if not instrument_of(scan.op).counts_emission:
        return None
    hidden = swallowed(scan.given.problem, scan.given.image, 3 * scan.given.misfit)
    if (share := np.sum(hidden**2) / (np.maximum(hidden**2, _squares(scan)).sum() or 1)) < _PART:
        return None
    return Finding(
        "self_absorption",
        f"About {share:.0%} of the object is unseen, because its light cannot leave the sample. "
        "The image there is a guess, and may show a solid sample as hollow.",
        "Use a line of higher energy or a thinner sample. `estimate_error` maps that part.",
        is_cause=True,
    )


def _squares(scan: ScanView) -> Array:
    return scan.given.grid.resample(scan.given.image, scan.given.problem.grid) ** 2


def central_hole(scan: ScanView) -> Outcome:
    """Report vertices that stop short of the centre, so that no second leg passes near it."""
    layout, hole = scan.rays, scan.rays.central_hole()
    if hole < max(THIN_GAP * layout.spacing, _HOLE * layout.scale):
        return None
    seen = f"No second leg comes within {hole:.3g} of the centre, so the image there is a guess."
    remedy = f"Extend {arg('vertices')} to the centre and a little beyond."
    return Finding("central_hole", seen, remedy, is_cause=True)
