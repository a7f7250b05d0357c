"""Parts of the object or of the space that the rays do not see."""

from ..._core.messages import arg
from ..._geometry.layout import Layout
from ..._operators.transform import oversized_space
from ..._scan.empty_rays import signal_beyond
from ..._scan.findings import Finding, Outcome, Skipped
from ..view import ScanView

# A hole matters from this many vertex spacings, and this share of the radius.
_SPACINGS, _HOLE = 2, 0.05
# Signal from outside is plain at this share of the mean ray, and this many standard errors.
_SHARE, _STANDARD_ERRORS = 0.05, 5.0


def space_size(scan: ScanView) -> Outcome:
    """Report a space in which the geometry is a mere dot, as when its radius was left at 1."""
    complaint = oversized_space(scan.op.domain, scan.layout)
    return None if complaint is None else Finding("space_size", *complaint)


def stable_radius(scan: ScanView) -> Outcome:
    """Look at the rays that graze the stable region, which meet all that lies outside it."""
    if (layout := scan.instrument.legs) is None or (grazing := layout.grazing()) is None:
        return None
    stack, used = scan.strongest
    found = signal_beyond(layout, stack)
    if found is None or (used is not None and used[:, grazing.outer].mean() < 0.5):
        return Skipped("too few rays graze the stable radius")
    if found[0].item() - _STANDARD_ERRORS * found[1].item() <= _SHARE:
        return None
    return Finding(
        "stable_radius",
        f"The object reaches beyond the stable radius, r = {scan.op.geometry.stable_radius:.3g}. "
        "Outside it these detectors cannot recover edges, however well the image fits the data.",
        "Add a detector at a wider angle.",
        is_cause=True,
    )


def central_hole(scan: ScanView) -> Outcome:
    """Report vertices that stop short of the centre, so that no second leg passes near it."""
    layout = scan.layout
    hole = layout.central_hole() if isinstance(layout, Layout) else 0
    if hole < max(_SPACINGS * layout.spacing, _HOLE * layout.scale):
        return None
    return Finding(
        "central_hole",
        f"No second leg comes within {hole:.3g} of the centre, so the image there is a guess.",
        f"Extend {arg('vertices')} to the centre and a little beyond.",
        is_cause=True,
    )
