"""The two questions that are asked of every image, whatever method made it.

Is it likely to be far from the object? And does it explain the data? These decide whether to warn,
and `causes` only says why.
"""

import math
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._core.messages import arg, spelt
from .._geometry.grids import PixelGrid
from .._scan.findings import Finding
from .._scan.measurements import Measurements
from .._scan.noise import PLAIN
from .causes import likely_causes, short_arc
from .reduced import CLOSE, FAR_BETTER, QUICK
from .view import ScanView

# An estimate is seldom off by more than a factor of 1.6. So this threshold lies that far below an
# error of 35%, which must not pass, and further above one of 10%, which must.
_BADLY_WRONG = 0.2
# A first look that comes this near is confirmed on a finer copy, with more simulated scans.
DOUBTFUL = 0.13
# A misfit of less than this share of the data is not worth a warning.
_LEAST_MISFIT = 0.08


def judge_error(
    scan: ScanView, causes: list[Finding], image: Array, support: Any, advice: str, known: Any
) -> Finding | None:
    """Return a finding if the image is likely to be far off. `advice` names a better method.

    `known` is the expected error and that of the better method, if they were estimated in full.
    """
    if not scan.screening.noise:
        return None
    plane, values = scan.plane(image), scan.reading.values
    if not np.abs(plane).max() <= 1e6 * np.abs(scan.given.image).max():
        remedy = "Shorten its step."
        if values.min() < 0:
            remedy += " If it is MLEM or OSEM, which need readings of zero or more, clip the data."
        seen = "The solver has diverged: the image is huge or NaN."
        return Finding("nonfinite_image", seen, remedy)
    if scan.is_signed and plane.min() >= 0:
        seen = "The data fit better if part of the object is negative, but this image is not."
        remedy = f"Use {arg('method', 'auto')}{spelt(', or pass `nonnegative=False`', '')}."
        return Finding("clipped", seen, remedy)
    error, best = known or _quick_estimate(scan, plane, support)
    if error <= _BADLY_WRONG:
        return None
    return _far_off(likely_causes(scan, causes, best, error, advice), error)


def judge_coverage(
    scan: ScanView, causes: list[Finding], image: Array, support: Any, known: Any
) -> Finding | None:
    """Return a finding if the image is likely to be far off, and part of the object is unseen."""
    plane, causes = scan.plane(image), causes + short_arc(scan)
    if not causes or not np.isfinite(plane).all():
        return None
    error = (known or _quick_estimate(scan, plane, support))[0]
    return _far_off(causes, error) if error > _BADLY_WRONG else None


def _far_off(causes: list[Finding], error: float) -> Finding:
    seen = " ".join(cause.observation for cause in causes)
    seen += f" The image is likely to be off by {_percent(error, 'about ')}."
    return Finding(causes[0].code, seen, " ".join(cause.remedy for cause in causes), is_cause=True)


def _quick_estimate(scan: ScanView, plane: Array, support: Array | None) -> tuple[float, float]:
    for size in ((QUICK, 1), (CLOSE, 3)):
        expectation = scan.expectation(support, *size)
        if (error := expectation.of(plane)[0]) <= DOUBTFUL:
            break
    return error, expectation.error


def judge_misfit(
    image: Array, fitted: Measurements, residual: float, advice: str
) -> Finding | None:
    """Return a finding if the image misses the data by far more than noise and pixels explain."""
    image = np.nan_to_num(image)
    if math.isnan(residual):
        # The rest of an object that is larger than its space would count as a misfit.
        if not PixelGrid.of(fitted.op.domain).covers(fitted.rays):
            return None
        residual = fitted.residual(image)
    if residual <= _LEAST_MISFIT or residual <= PLAIN * (noise := fitted.noise_level()):
        return None
    if residual <= FAR_BETTER * fitted.pixel_error(image):
        return None
    return Finding(
        "misfit",
        f"The image misses the data by {_percent(residual)}, though their noise is only "
        f"{noise:.1%}. Either it is smoothed or constrained too much, or the data do not follow "
        "the model.",
        f"{advice}. If that misses them too, check the geometry and the gain."
        if advice
        else "Check the geometry and the gain.",
    )


def _percent(share: float, rough: str = "") -> str:
    return f"{rough}{share:.0%}" if share < 10 else "more than ten times its size"
