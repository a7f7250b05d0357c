"""An instrument whose angles, positions or gains are slightly off."""

import numpy as np

from ..._core.messages import spelt
from ..._scan.findings import Finding, Outcome, Skipped
from ..alignment import Alignment
from ..view import EXCESSIVE, ScanView

# Calibration is suggested if it shrinks the unexplained part by this factor.
_FAR_BETTER = 2.0
# The fit is given up if its first step leaves more than this share of the variance.
_PROMISING = 0.7
# Less than this many degrees, vertex spacings or per cent does no harm.
_LEAST_FAULT = 0.5


def alignment(scan: ScanView) -> Outcome:
    """If no image explains the data, see whether a few steps of calibration do."""
    if skipped := scan.cannot_judge_geometry():
        return skipped
    if not (free := scan.determinable).any():
        return Skipped("so few detectors fit almost any geometry")
    if scan.excess <= EXCESSIVE:
        return None
    model, given = Alignment(scan.instrument, scan.model, scan.stack), scan.evidence.variance
    fit = model.fit(np.zeros(free.size), free, 1)
    if fit.variance < _PROMISING * given:
        fit = model.fit(fit.faults, free, 3)
    gain = min(np.sqrt(given / fit.variance), scan.excess)  # nothing explains the noise
    if gain < _FAR_BETTER or np.abs(fit.faults).max() < _LEAST_FAULT:
        return None
    # A disc's coarse model errs by itself, and calibration explains some of that too.
    if not scan.layout.parallel_beams and scan.fits_within_noise:
        return None
    return Finding(
        "alignment",
        "The instrument looks misaligned: a small change of its geometry or gains explains the "
        f"data {gain:.1f} times better.",
        f"Use {spelt('`optics.calibrate`' if scan.from_counts else '`calibrate`', '--calibrate')}.",
        wrong_model=True,
    )
