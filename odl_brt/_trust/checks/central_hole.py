"""Vertices that stop short of the centre, so that no second leg passes near it."""

from ..._core.messages import arg
from ..._scan.findings import Finding, Outcome
from ..view import ScanView

# A hole matters from this many vertex spacings, and this share of the radius.
_SPACINGS, _SHARE = 2, 0.05


def check(scan: ScanView) -> Outcome:
    """Measure the hole."""
    layout = scan.layout
    if (hole := layout.central_hole()) < max(_SPACINGS * layout.spacing, _SHARE * layout.scale):
        return None
    return Finding(
        "central_hole",
        f"No second leg comes within {hole:.3g} of the centre, so the image there is a guess.",
        f"Extend {arg('vertices')} to the centre and a little beyond.",
        is_cause=True,
    )
