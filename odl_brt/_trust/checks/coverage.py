"""Parts of the object or of the space that the rays do not see."""

import numpy as np

from ..._core.arrays import Array
from ..._core.messages import arg, spelt
from ..._geometry.layout import Layout
from ..._operators.transform import oversized_space
from ..._scan.findings import Finding, Outcome
from ..expected import swallowed
from ..view import NO_GRID, ScanView

# A hole matters from this share of the radius, and from this many steps between vertices.
_HOLE_SHARE, _HOLE_STEPS = 0.05, 2
# An unstable part of the object counts from this share of its squared norm, and so does a dark one.
_UNSTABLE_PART, _DARK_PART = 0.02, 0.02
# A fit's misfit holds about this share of the noise.
_NOISE_IN_MISFIT = 1 / 3


def space_size(scan: ScanView) -> Outcome:
    """Report a space in which the geometry is a mere dot, as when its radius was left at 1."""
    region = scan.instrument.region
    complaint = oversized_space(scan.op.domain, region) if isinstance(region, Layout) else None
    return None if complaint is None else Finding("space_size", *complaint)


def stable_radius(scan: ScanView) -> Outcome:
    """Report an object that reaches where some directions of edge are not seen."""
    region, points = scan.instrument.region, scan.given.problem.grid.points()
    unstable = (region.distance(points) < 0) & ~region.is_stable(points)
    squares = _squares(scan)
    if squares[unstable].sum() <= _UNSTABLE_PART * squares.sum():
        return None
    # Empty space round an object pins it down.
    how = spelt("`support=`, as a radius or a mask", "--support, as a radius")
    hint = f"If you know the object's outline, give it with {how}."
    return Finding("stable_radius", *region.why_unseen(), is_cause=True, support_hint=hint)


def self_absorption(scan: ScanView) -> Outcome:
    """Report a part of the object whose signal is too weak to be measured."""
    if not scan.instrument.noise_model.grows_with_signal:
        return None
    given = scan.given
    hidden = swallowed(given.problem, given.image, given.misfit / _NOISE_IN_MISFIT)
    share = np.sum(hidden**2) / (np.maximum(hidden**2, _squares(scan)).sum() or 1)
    if share < _DARK_PART:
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
    sampling = scan.instrument.sampling
    if sampling is None:
        return NO_GRID
    hole = sampling.central_hole()
    if hole < max(_HOLE_STEPS * sampling.spacing, _HOLE_SHARE * sampling.scale):
        return None
    seen = f"No second leg comes within {hole:.3g} of the centre, so the image there is a guess."
    remedy = f"Extend {arg('vertices')} to the centre and a little beyond."
    return Finding("central_hole", seen, remedy, is_cause=True)
