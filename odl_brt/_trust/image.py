"""The two questions that are asked of every image, whatever method made it.

Is it likely to be far from the object? And does it explain the data? These decide whether to warn,
and `causes` only says why.
"""

import math
from typing import NamedTuple

import numpy as np

from .._core.arrays import Array
from .._core.messages import arg, spelt
from .._geometry.grids import PixelGrid
from .._scan.findings import Finding
from .._scan.measurements import Measurements
from .causes import Advice, likely_causes, short_arc
from .reduced import CLOSE, QUICK
from .view import ScanView

# An estimate is seldom off by more than a factor of 1.6. So this threshold lies that far below an
# error of 35%, which must not pass, and further above one of 10%, which must.
_BADLY_WRONG = 0.2
# A first look that comes this near is confirmed on a finer copy, with this many simulated scans.
DOUBTFUL, _CONFIRMING_REPEATS = 0.13, 3
# A misfit is worth a warning if it is above this share of the data, this many times their noise,
# and this many times what the size of the pixels explains.
_LEAST_MISFIT, _ABOVE_THE_NOISE, _ABOVE_THE_PIXELS = 0.08, 3.0, 2.0
# A solver has diverged if its image is this many times as bright as a quick fit's.
_DIVERGED = 1e6


class Errors(NamedTuple):
    """The error to expect of an image, and of the image of the better method."""

    own: float
    best: float


def judge_error(
    scan: ScanView,
    causes: list[Finding],
    image: Array,
    support: Array | None,
    advice: Advice,
    known: Errors | None,
) -> Finding | None:
    """Return a finding if the image is likely to be far off. A full estimate may be `known`."""
    if not scan.screening.noise:
        return None
    plane = scan.plane(image)
    if not np.abs(plane).max() <= _DIVERGED * np.abs(scan.given.image).max():
        remedy = "Shorten its step."
        if scan.reading.values.min() < 0:
            remedy += " If it is MLEM or OSEM, which need readings of zero or more, clip the data."
        seen = "The solver has diverged: the image is huge or NaN."
        return Finding("nonfinite_image", seen, remedy)
    if scan.is_signed and plane.min() >= 0:
        seen = "The data fit better if part of the object is negative, but this image is not."
        remedy = f"Use {arg('method', 'auto')}{spelt(', or pass `nonnegative=False`', '')}."
        return Finding("clipped", seen, remedy)
    errors = known or _quick_estimate(scan, plane, support)
    if errors.own <= _BADLY_WRONG:
        return None
    return _far_off(likely_causes(scan, causes, errors.best, errors.own, advice), errors.own)


def judge_coverage(
    scan: ScanView, causes: list[Finding], image: Array, support: Array | None, known: Errors | None
) -> Finding | None:
    """Return a finding if the image is likely to be far off, and part of the object is unseen."""
    plane, causes = scan.plane(image), causes + short_arc(scan)
    if not causes or not np.isfinite(plane).all():
        return None
    errors = known or _quick_estimate(scan, plane, support)
    return _far_off(causes, errors.own) if errors.own > _BADLY_WRONG else None


def _far_off(causes: list[Finding], error: float) -> Finding:
    seen = " ".join(cause.observation for cause in causes)
    seen += f" The image is likely to be off by {_percent(error, 'about ')}."
    return Finding(causes[0].code, seen, " ".join(cause.advice for cause in causes), is_cause=True)


def _quick_estimate(scan: ScanView, plane: Array, support: Array | None) -> Errors:
    expectation = scan.expectation(support, QUICK)
    error = expectation.of(plane)[0]
    if error > DOUBTFUL:
        expectation = scan.expectation(support, CLOSE, _CONFIRMING_REPEATS)
        error = expectation.of(plane)[0]
    return Errors(error, expectation.error)


def judge_misfit(
    image: Array, fitted: Measurements, residual: float, advice: Advice
) -> Finding | None:
    """Return a finding if the image misses the data by far more than noise and pixels explain."""
    image = np.nan_to_num(image)
    if math.isnan(residual):
        # The rest of an object that is larger than its space would count as a misfit.
        if not PixelGrid.of(fitted.op.domain).covers(fitted.instrument.region):
            return None
        residual = fitted.residual(image)
    if residual <= _LEAST_MISFIT:
        return None
    noise = fitted.noise_level()
    if residual <= _ABOVE_THE_NOISE * noise:
        return None
    if residual <= _ABOVE_THE_PIXELS * fitted.pixel_error(image):
        return None
    remedy, other_method = "Check the geometry and the gain.", advice()
    if other_method:
        remedy = f"{other_method}. If that misses them too, check the geometry and the gain."
    return Finding(
        "misfit",
        f"The image misses the data by {_percent(residual)}, though their noise is only "
        f"{noise:.1%}. Either it is smoothed or constrained too much, or the data do not follow "
        "the model.",
        remedy,
    )


def _percent(share: float, rough: str = "") -> str:
    return f"{rough}{share:.0%}" if share < 10 else "more than ten times its size"
