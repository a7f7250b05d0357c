"""Data that no plausible image explains, for a reason that no other check has named."""

from ..._core.messages import arg
from ..._scan.findings import Finding, Outcome
from ..view import ScanView

# A misfit is a contradiction at this many times the noise, taken to be at least this, and at this
# share of the data. Less may be the coarse model's own error.
_CONTRADICTION, _LEAST_NOISE, _LEAST_MISFIT = 8.0, 0.01, 0.02
# One detector's data fit any geometry, but only by an image that is this negative.
_PLAINLY_NEGATIVE = 0.45


def consistency(scan: ScanView) -> Outcome:
    """Compare the least misfit with the noise."""
    if skipped := scan.cannot_judge_geometry():
        return skipped
    given, excess = scan.evidence, scan.excess * min(scan.noise / _LEAST_NOISE, 1)
    gross = given.variance > (_LEAST_MISFIT * scan.size) ** 2
    suspected = gross and excess > _CONTRADICTION and scan.is_redundant
    if suspected and not scan.coarse_model_fails and not scan.fits_within_noise:
        return Finding(
            "contradiction",
            f"The geometry may be wrong: the rays contradict each other by {excess:.0f} times "
            "their noise, so no image explains them.",
            f"Check {arg('scatter_angle')}, the positions, and each detector's gain.",
            wrong_model=True,
        )
    if given.negativity > _PLAINLY_NEGATIVE and not scan.is_signed and not scan.coarse_model_fails:
        return Finding(
            "negative_image",
            "The geometry may be wrong: the data are those of a non-negative object, but "
            f"{given.negativity:.0%} of the image that fits them is negative.",
            f"Check the size and sign of {arg('scatter_angle')}, and the order of the sources and "
            "vertices.",
            wrong_model=True,
        )
    return None
