"""The third step: does the image explain the data, and how far is it likely to be off?"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._core.arrays import Array, array_of, checked_weights, element_of
from .._core.messages import arg
from .._core.threads import serial_blas
from .._geometry.grids import region_mask
from .._methods import METHODS
from .._scan.findings import Finding
from .._trust.image import Errors, judge_coverage, judge_error, judge_misfit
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
    estimate, errors = None, None
    with serial_blas():
        if repeats:
            estimate, errors = _estimate(fitted, repeats, seed)
        # An opaque part has its own warning, so here only the rest of the image is judged.
        poor = _poor_image(fitted, errors if fitted.as_solved is None else None)
    return Verdict(fitted, [item for item in (poor, _cut_short(fitted)) if item], estimate)


def _poor_image(fitted: Fit, known: Errors | None) -> Finding | None:
    scan, image, support = fitted.scan, fitted.solved, _support(fitted)
    if not scan.is_checked:
        return None
    causes = [item for item in scan.findings if item.is_cause]
    if support is not None:
        causes = [replace(item, support_hint="") for item in causes]
    if any(item.wrong_model for item in scan.findings):
        # The misfit was reported, and would pass for noise here. What is unseen stays unseen.
        return judge_coverage(scan.view, causes, image, support, known)
    advice = partial(_advice, fitted)
    far_off = judge_error(scan.view, causes, image, support, advice, known)
    residual = math.nan if fitted.result is None else fitted.result.residual
    return far_off or judge_misfit(image, fitted.measurements, residual, advice)


def _estimate(fitted: Fit, repeats: int, seed: int) -> tuple[ErrorEstimate, Errors]:
    """Return the estimate from all of the scan."""
    scan, image, noise = fitted.scan, fitted.image, fitted.choice.options.get("noise")
    weights = checked_weights(scan.weights, scan.values.shape)
    whole = Reading(scan.view.instrument, scan.values, weights)
    expectation = scan.view.expectation(_support(fitted), np.inf, repeats, seed, noise, whole)
    error, sizes = expectation.of(array_of(image).reshape(*image.shape[:2], -1))
    doubt = ""
    if any(item.wrong_model for item in scan.findings):
        doubt = "the data do not follow the model"
    elif fitted.as_solved is not None:
        doubt = "no light gets through part of the object"
    elif expectation.unseen > _MOSTLY_UNSEEN * error:
        doubt = "the rays do not see all of the object"
    estimate = ErrorEstimate(image, error, element_of(image.space, sizes), repeats, doubt)
    return estimate, Errors(error, expectation.error)


def _support(fitted: Fit) -> Array | None:
    """Return the pixels of a slice to which one of our methods was told to keep the object."""
    support = fitted.choice.options.get("support")
    if fitted.choice.ours is None or support is None:
        return None
    mask = region_mask("support", support, fitted.image.shape, fitted.image.space)
    return np.asarray(mask.reshape(*mask.shape[:2], -1).any(axis=2))


def _advice(fitted: Fit) -> str:
    """Return how to get the image of the better method, unless this is it or there is none."""
    if fitted.image.space.is_complex:
        return ""
    method, better = fitted.choice.method, fitted.scan.view.better_prior
    if getattr(method, "func", method) not in (better, METHODS[better].solver):
        return f"Try {arg('method', better)} at its defaults"
    given = getattr(method, "keywords", {}) | dict(fitted.choice.options)
    names = [arg(key) for key in ("alpha", "noise", "niter", "tol") if given.get(key) is not None]
    return f"Leave out {' and '.join(names)}" if names else ""


def _cut_short(fitted: Fit) -> Finding | None:
    """Report one of our methods that stopped at a cap which the user did not set."""
    choice, result = fitted.choice, fitted.result
    if choice.ours is None or result is None or result.converged:
        return None
    if choice.options.get("niter") is not None:
        return None
    remedy = f"Raise {arg('alpha')}, which also speeds it up."
    if "niter" in choice.ours.options:
        remedy = f"Give {arg('niter')} above {result.iterations} to go on."
    seen = f"{arg('method', choice.method)} ran out of iterations, so the image is unfinished."
    return Finding("not_converged", seen, remedy)
