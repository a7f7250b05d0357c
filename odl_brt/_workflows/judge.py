"""The third step: does the image explain the data, and how far is it likely to be off?"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._core.arrays import Array, array_of, checked_weights, element_of
from .._core.messages import arg
from .._core.threads import serial_blas
from .._geometry.grids import region_mask
from .._methods import METHODS
from .._operators.instrument import instrument_of
from .._scan.findings import Finding
from .._trust.checks.coverage import support_hint
from .._trust.image import judge_coverage, judge_error, judge_misfit
from .._trust.reduced import Reading
from .estimate_results import ErrorEstimate
from .fit import Fit

# An estimate is a lower bound if this share of it is a guess at what no ray has seen.
_MOSTLY_UNSEEN = 0.5


class Verdict(NamedTuple):
    """What is wrong with an image, and its expected error if that was asked for."""

    fitted: Fit
    findings: list[Finding]
    estimate: ErrorEstimate | None

    def warn(self, *, of_causes: bool = True) -> None:
        """Tell the user; without `of_causes`, not that the image is likely to be far off."""
        for finding in self.findings:
            if of_causes or not finding.is_cause:
                finding.warn()


def judge(fitted: Fit, repeats: int = 0, seed: int = 0) -> Verdict:
    """Judge an image. With `repeats`, also estimate its error from so many simulated scans."""
    with serial_blas():
        estimate, best = _estimate(fitted, repeats, seed) if repeats else (None, 0.0)
        poor = _poor_image(fitted, None if estimate is None else (estimate.error, best))
    return Verdict(fitted, [item for item in (poor, _cut_short(fitted)) if item], estimate)


def _poor_image(fitted: Fit, known: tuple[float, float] | None) -> Finding | None:
    scan, image, support = fitted.scan, array_of(fitted.image), _support(fitted)
    if not scan.is_checked:
        return None
    causes = [item for item in scan.findings if item.is_cause]
    if support is not None:
        causes = [replace(item, remedy=item.remedy.removeprefix(support_hint())) for item in causes]
    if any(item.wrong_model for item in scan.findings):
        # The misfit was reported, and would pass for noise here. What is unseen stays unseen.
        return judge_coverage(scan.view, causes, image, support, known)
    residual, advice = (
        math.nan if fitted.result is None else fitted.result.residual,
        _advice(fitted),
    )
    found = judge_error(scan.view, causes, image, support, advice, known)
    return found or judge_misfit(image, fitted.measurements, residual, advice)


def _estimate(fitted: Fit, repeats: int, seed: int) -> tuple[ErrorEstimate, float]:
    """Return the estimate from all of the scan, and the error of the better method."""
    scan, image, noise = fitted.scan, fitted.image, fitted.options.get("noise")
    weights = checked_weights(scan.weights, scan.values.shape)
    whole = Reading(instrument_of(scan.op), scan.values, weights)
    expectation = scan.view.expectation(_support(fitted), np.inf, repeats, seed, noise, whole)
    error, sizes = expectation.of(array_of(image).reshape(*image.shape[:2], -1))
    doubt = ""
    if any(item.wrong_model for item in scan.findings):
        doubt = "the data do not follow the model"
    elif expectation.unseen > _MOSTLY_UNSEEN * error:
        doubt = "the rays do not see all of the object"
    sizes = element_of(image.space, sizes)
    return ErrorEstimate(image, error, sizes, repeats, doubt), expectation.error


def _support(fitted: Fit) -> Array | None:
    """Return the pixels of a slice to which one of our methods was told to keep the object."""
    if callable(fitted.method) or (support := fitted.options.get("support")) is None:
        return None
    mask = region_mask("support", support, fitted.image.shape, fitted.image.space)
    return np.asarray(mask.reshape(*mask.shape[:2], -1).any(axis=2))


def _advice(fitted: Fit) -> str:
    """Return how to get the image of the better method, unless this is it or there is none."""
    if fitted.image.space.is_complex:
        return ""
    better = fitted.scan.view.better_prior
    if getattr(fitted.method, "func", fitted.method) not in (better, METHODS[better].solver):
        return f"Try {arg('method', better)} at its defaults"
    given = getattr(fitted.method, "keywords", {}) | dict(fitted.options)
    names = [arg(key) for key in ("alpha", "noise", "niter", "tol") if given.get(key) is not None]
    return f"Leave out {' and '.join(names)}" if names else ""


def _cut_short(fitted: Fit) -> Finding | None:
    """Report one of our methods that stopped at a cap which the user did not set."""
    method, result, own_cap = fitted.method, fitted.result, fitted.options.get("niter")
    if callable(method) or result is None or result.converged or own_cap is not None:
        return None
    remedy = f"Raise {arg('alpha')}, which also speeds it up."
    if "niter" in METHODS[method].options:
        remedy = f"Give {arg('niter')} above {result.iterations} to go on."
    seen = f"{arg('method', method)} ran out of iterations, so the image is unfinished."
    return Finding("not_converged", seen, remedy)
