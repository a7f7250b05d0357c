"""Intensities that were given as line integrals."""

import numpy as np

from ..._core.arrays import norm
from ..._core.messages import spelt
from ..._scan.findings import Finding, Outcome
from ..view import ScanView

# The logarithms must be likelier by this much for each bin, in twice the log-likelihood.
_FAR_LIKELIER = 0.5
# They are ruled out if they are this much less likely, and their image is hardly less negative.
_LESS_LIKELY, _LESS_NEGATIVE = 0.1, 0.12
# One narrow detector fits both alike. But longer rays should read more, and not this much less.
_CORRELATION = -0.3
# No object makes rays of less than this share of the mean length read more than most.
_SHORT = 0.5


def intensities(scan: ScanView) -> Outcome:
    """Try the data's negative logarithm in their place."""
    if scan.from_counts or scan.stack.min() <= 0:
        return None
    if skipped := scan.cannot_judge_geometry():
        return skipped
    # With this factor the likelihoods of the two scales can be compared (Box and Cox).
    logarithms, given = np.log(scan.stack), scan.evidence
    other = scan.evidence_for(-np.exp(logarithms.mean()) * logarithms, scan.used)
    gain = given.deviance - other.deviance
    if gain < -_LESS_LIKELY and other.negativity > given.negativity - _LESS_NEGATIVE:
        return None
    lengths, values = (a.ravel() - a.mean() for a in (scan.model.layout.lengths(), scan.stack))
    if gain <= _FAR_LIKELIER and lengths @ values >= _CORRELATION * norm(lengths) * norm(values):
        return None
    if not _defies_any_object(scan):
        return None
    remedy = spelt(
        "Pass `-np.log(data / gain)`, or give them to `optics.reconstruct` with their gain.",
        "Give their --gain.",
    )
    seen = "The data look like intensities: their negative logarithm fits better."
    return Finding("intensities", seen, remedy, wrong_model=True)


def _defies_any_object(scan: ScanView) -> bool:
    lengths = scan.model.layout.lengths()
    short = scan.stack[lengths <= min(_SHORT * lengths.mean(), np.quantile(lengths, 0.03))]
    if short.size and np.median(short) > np.median(scan.stack):
        return True
    return not scan.is_explained
