"""The third step: does the image explain the data, and how far is it likely to be off?"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._core.arrays import array_of
from .._core.messages import arg
from .._core.threads import serial_blas
from .._geometry.grids import region_mask
from .._methods import METHODS
from .._scan.findings import Finding
from .._trust.image import judge_image
from .._trust.simulation import ErrorEstimate
from .fit import Fit


class Verdict(NamedTuple):
    """What is wrong with an image, and its expected error if that was asked for."""

    findings: list[Finding]
    estimate: ErrorEstimate | None

    def warn(self, *, of_causes: bool = True) -> None:
        """Tell the user; without `of_causes`, not that the image is likely to be far off."""
        for finding in self.findings:
            if of_causes or not finding.is_cause:
                finding.warn()


def judge(fitted: Fit, repeats: int = 0, seed: int = 0) -> Verdict:
    """Judge an image. With `repeats`, also estimate its error from so many simulated scans."""
    findings = [item for item in (_poor_image(fitted), _cut_short(fitted)) if item is not None]
    if not repeats:
        return Verdict(findings, None)
    simulation, noise = fitted.scan.simulation, fitted.options.get("noise")
    return Verdict(findings, simulation.estimate(fitted.image, fitted.repeat, repeats, seed, noise))


def _poor_image(fitted: Fit) -> Finding | None:
    scan, image, view = fitted.scan, fitted.image, fitted.scan.view
    if view is None or any(item.wrong_model for item in scan.findings):
        return None
    if not callable(fitted.method) and (support := fitted.options.get("support")) is not None:
        mask = region_mask("support", support, image.shape, image.space)
        view = replace(view, support=np.asarray(mask.reshape(*mask.shape[:2], -1).any(axis=2)))
    causes = [item for item in scan.findings if item.is_cause]
    residual = math.nan if fitted.result is None else fitted.result.residual
    with serial_blas():
        return judge_image(view, causes, array_of(image), fitted.measurements, residual)


def _cut_short(fitted: Fit) -> Finding | None:
    """Report one of our methods that stopped at a cap which the user did not set."""
    method, result, own_cap = fitted.method, fitted.result, fitted.options.get("niter")
    if callable(method) or result is None or result.converged or own_cap is not None:
        return None
    remedy = f"Raise {arg('alpha')}, which also speeds it up."
    if "niter" in METHODS[method].options:
        remedy = f"Give {arg('niter')} above {result.iterations} to go on."
    seen = (
        f"{arg('method', method)} reached its limit of iterations before it had converged, so the "
        "image is unfinished."
    )
    return Finding("not_converged", seen, remedy)
