"""An object that reaches beyond the stable radius."""

from ..._scan.empty_rays import signal_beyond
from ..._scan.findings import Finding, Outcome, Skipped
from ..view import ScanView

# Signal from outside is plain at this share of the mean ray, and this many standard errors.
_SHARE, _STANDARD_ERRORS = 0.05, 5.0


def check(scan: ScanView) -> Outcome:
    """Look at the rays that graze the stable region, which meet all that lies outside it."""
    if scan.contrast_only or (grazing := scan.layout.grazing()) is None:
        return None
    if scan.wrong_model:
        return scan.cannot_judge_geometry()
    stack, used = scan.strongest
    found = signal_beyond(scan.layout, stack)
    if found is None or (used is not None and used[:, grazing.outer].mean() < 0.5):
        return Skipped("too few rays graze the stable radius")
    if (signal := found[0].item()) - _STANDARD_ERRORS * found[1].item() <= _SHARE:
        return None
    return Finding(
        "stable_radius",
        f"Part of the object lies beyond the stable radius: rays that graze it read {signal:.0%} "
        "of the mean ray. Edges out there are lost or smeared, however well the image fits.",
        "Add a detector at a wider angle.",
        is_cause=True,
    )
