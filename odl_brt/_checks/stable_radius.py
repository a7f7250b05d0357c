"""An object that reaches beyond the stable radius."""

import numpy as np

from .._core.messages import arg
from .outcome import Finding, Outcome, Skipped
from .view import ScanView

# Signal from outside is plain at this share of the mean ray, and this many standard errors.
_SHARE, _STANDARD_ERRORS = 0.05, 5.0


def check(scan: ScanView) -> Outcome:
    """Look at the rays that graze the stable region, which meet all that lies outside it."""
    if scan.contrast_only or (grazing := scan.layout.grazing()) is None:
        return None
    if scan.wrong_model:
        return scan.cannot_judge_geometry()
    stack, used = scan.strongest
    if stack.shape[1] < 2 or (
        used is not None and not used[:, [grazing.outer, grazing.inner]].all()
    ):
        return Skipped("rays that graze the stable radius are missing")
    outer, inner = (stack[grazing.detector, :, at, 0] for at in (grazing.outer, grazing.inner))
    # An object that ends at the edge fades as a square root. Allow it twice that.
    error = np.median(np.abs(np.diff(outer))) / np.sqrt(outer.size)
    fading = max(inner.mean() ** 2 - outer.mean() ** 2, 0) * grazing.steps_left
    least = max(abs(outer.mean()) - _STANDARD_ERRORS * error, 0)
    left = np.sqrt(max(least**2 - 2 * fading, 0))
    typical = np.abs(stack[:, :: -(-stack.shape[1] // 64)]).mean()
    if left <= _SHARE * typical:
        return None
    return Finding(
        "stable_radius",
        "Part of the object lies beyond the stable radius: rays that graze it read "
        f"{abs(outer.mean()) / typical:.0%} of the mean ray. Edges out there are lost or smeared, "
        "however well the image fits.",
        f"Add a wider detector; {arg('method', 'tv')} recovers the most.",
    )
