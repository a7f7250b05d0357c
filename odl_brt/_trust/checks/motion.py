"""A sample that drifts or fades while the sources are measured one after another."""

import numpy as np

from ..._core.arrays import Array
from ..._geometry.base import layout_of
from ..._projector.projector import Projector
from ..._scan.findings import Finding, Outcome, Skipped
from ..stand_in import SAME_FIT
from ..view import ScanView

# The misfit must reach this share of the noise, in which edges count too. A steady change must then
# divide the unexplained variance by this, and make each bin this much likelier, in twice the log.
_ABOVE_NOISE, _FAR_BETTER, _LIKELIER = 0.8, 2.2, 0.15
# A drift of under one vertex spacing keeps the sample within half a pixel of its mean place, and
# does no harm. Nor does fading by less than this share of the signal.
_LEAST_DRIFT, _LEAST_FADING = 1.0, 0.015
_STEPS = 3


def motion(scan: ScanView) -> Outcome:
    """Take a steady change out of the data, and see whether they fit far better."""
    if skipped := scan.cannot_judge_geometry():
        return skipped
    if not scan.is_redundant and not scan.layout.is_closed:
        return Skipped("so few detectors fit almost any change of the sample")
    if scan.excess <= _ABOVE_NOISE:
        return None
    model, likelihood = scan.model_for(scan.used)
    changes = _changes(scan)
    rows, slopes = (model.rows(model.reduce(stack)) for stack in (scan.stack, changes))
    sizes = np.zeros(changes.shape[-1])
    for _ in range(_STEPS):  # the prior's weight follows the corrected data
        white = likelihood.whiten(
            np.concatenate([rows, slopes], -1), rows - slopes @ sizes[:, None]
        )
        sizes = np.linalg.lstsq(white[:, 1:], white[:, 0], rcond=1e-6)[0]
    after = likelihood(rows - slopes @ sizes[:, None])
    gain = scan.evidence.deviance - after.deviance
    drift, fading = np.hypot(*sizes[:2]), abs(sizes[2])
    better = gain > _LIKELIER and scan.evidence.variance > _FAR_BETTER * after.variance
    if not better or (drift < _LEAST_DRIFT and fading < _LEAST_FADING):
        return None
    what = f"its signal {'rose' if sizes[2] > 0 else 'faded'} by {fading:.0%}"
    if drift / _LEAST_DRIFT > fading / _LEAST_FADING:
        # A drift adds the image's slopes, and so also mends the coarse model's error at edges.
        if scan.gain_from(scan.stack - changes @ sizes[:, None]) < SAME_FIT:
            return None
        what = f"it drifted a distance of {drift * scan.layout.spacing:.2g}"
    return Finding(
        "motion",
        f"The sample seems to have changed during the scan: the data fit far better if {what} "
        "between the first source and the last.",
        "Hold the sample and the light steady, or scan faster.",
        wrong_model=True,
    )


def _changes(scan: ScanView) -> Array:
    """Return what a drift of one spacing in x and y, and a doubling, would add to the rays."""
    stand_in, layout = scan.reference().stand_in, layout_of(scan.geometry)
    slopes = np.gradient(stand_in.image[..., 0], *stand_in.grid.sides)
    images = np.stack([*np.multiply(slopes, -scan.layout.spacing), stand_in.image[..., 0]], axis=-1)
    rays = (
        Projector(stand_in.grid, layout).forward(images.astype("f4"))
        / np.abs(scan.strongest[0]).max()
    )
    return rays * np.linspace(-0.5, 0.5, layout.sources.size)[:, None, None]
