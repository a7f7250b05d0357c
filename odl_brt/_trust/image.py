"""The two questions that are asked of every image, whatever method made it.

Does it explain the data? And would this scan and this method recover an object like this one?
These decide whether to warn, and `causes` only says why.
"""

import math

import numpy as np

from .._core.arrays import Array
from .._core.messages import arg, spelt
from .._geometry.grids import PixelGrid
from .._scan.findings import Finding
from .._scan.measurements import Measurements
from .causes import likely_causes
from .view import CLOSE, ScanView

# An estimate is seldom off by more than a factor of 1.6. So this threshold lies that far below an
# error of 35%, which must not pass, and further above one of 10%, which must.
_BADLY_WRONG = 0.2
# A first look that comes this near is confirmed on a finer copy.
_DOUBTFUL = 0.14
# A misfit counts from this many times the noise, from this many times what the size of the pixels
# explains, and from this share of the data.
_OVER_NOISE, _OVER_PIXELS, _LEAST_MISFIT = 3.0, 2.0, 0.08
_LEAST_SAMPLES = 6


def judge_image(
    scan: ScanView, causes: list[Finding], image: Array, fitted: Measurements, residual: float
) -> Finding | None:
    """Return what is wrong with an image of `fitted`. Its `residual` may be NaN if unknown."""
    if not scan.screening.noise or min(scan.layout.shape[-2:]) < _LEAST_SAMPLES:
        return None
    plane = scan.plane(image).astype(float)
    if not np.isfinite(plane).all():
        return Finding(
            "nonfinite_image",
            "The image holds NaN or infinity.",
            "The solver has diverged, so shorten its step.",
        )
    reference = scan.reference()
    error = np.hypot(reference.error, reference.distance(plane))
    if error > _DOUBTFUL and reference.is_reduced:
        reference = scan.reference(CLOSE)
        error = np.hypot(reference.error, reference.distance(plane))
    best = reference.error
    if error > _BADLY_WRONG:
        reference.try_smooth()
        error = min(error, np.hypot(reference.error, reference.distance(plane)))
    if reference.stand_in.is_signed and plane.min() >= 0:
        return Finding(
            "clipped",
            "The data fit far better if part of the object is negative, but this image is held at "
            "zero or above.",
            spelt("Pass `nonnegative=False`", "Use --method tikhonov")
            + ", or check the data's sign and background.",
        )
    if error > _BADLY_WRONG:
        return _with_causes(
            likely_causes(scan, causes, best, error),
            f"The image is likely to be off by about {error:.0%}.",
        )
    return judge_misfit(image, fitted, residual)


def _with_causes(causes: list[Finding], verdict: str) -> Finding:
    seen = " ".join(cause.observation for cause in causes)
    remedy = " ".join(cause.remedy for cause in causes)
    return Finding(causes[0].code, f"{seen} {verdict}", remedy, is_cause=True)


def judge_misfit(image: Array, fitted: Measurements, residual: float) -> Finding | None:
    """Return a finding if the image misses the data by far more than noise and pixels explain."""
    image = np.nan_to_num(image)
    if math.isnan(residual):
        # The rest of an object that is larger than its space would count as a misfit.
        if not PixelGrid.of(fitted.op.domain).covers(fitted.rays):
            return None
        residual = fitted.residual(image)
    if residual <= _LEAST_MISFIT or residual <= _OVER_NOISE * (noise := fitted.noise_level()):
        return None
    if residual <= _OVER_PIXELS * fitted.pixel_error(image):
        return None
    return Finding(
        "misfit",
        f"The image misses the data by {residual:.0%}, though their noise is only {noise:.1%}. "
        "Either it is smoothed or constrained too much, or the data do not follow the model.",
        f"Try {arg('method', 'tv')} at its defaults. If that misses them too, check the geometry "
        "and the gain.",
    )
