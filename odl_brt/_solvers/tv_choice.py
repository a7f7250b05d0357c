"""Choosing TV's alpha from a short pilot run. docs/methods.md measures the rule.

The constants are a fit to the best alphas over phantoms, noise levels, detectors and sizes.
"""

import numpy as np

from .._core.arrays import Array, Space
from .._geometry.spaces import PixelGrid
from .problem import Problem

# Above this relative level, alpha has to grow faster with the noise.
_HEAVY_NOISE = 0.13


def pilot_alpha(problem: Problem, level: float) -> float:
    """Return an alpha at which the image's edges are the object's, and not the noise's."""
    return (
        1e-4
        * max(level / _HEAVY_NOISE, 1) ** 2
        * (problem.pixels_across / 150) ** -0.5
        * (problem.rays_per_slice / 150**2) ** -0.25
    )


def choose_alpha(
    problem: Problem, space: Space, edges: Array, residual: float, level: float, noise: float | None
) -> float:
    """Return alpha, given the size of the pilot image's gradient and its relative residual.

    The residual includes what pixels cannot represent, so clean data do not drive alpha to zero.
    `level` is the problem's noise level, and `noise` the one that the user gave, if any.
    """
    # On very smooth data the residual is only the pilot's own bias.
    misfit = max(min(residual, 5 * level + 5e-4), noise or 0, 1e-6)
    variation = float(edges.mean()) * problem.pixels_across
    return (
        1.05e-4
        * (misfit / 0.05) ** 0.63
        * max(misfit / _HEAVY_NOISE, 1) ** 0.5
        * (max(variation, 8) / 10) ** -0.77
        * (problem.pixels_across / 150) ** -0.78
        * (problem.rays_per_slice / 150**2) ** -0.22
        * _visibility(problem, space, edges)
    )


def _visibility(problem: Problem, space: Space, edges: Array) -> float:
    """Return a factor that spares edges near the rim, which few rays hold up."""
    if problem.geometry is None or not edges.any():
        return 1.0
    radii = PixelGrid.of(space).radii() / problem.geometry.radius
    mean_radius = np.average(radii, weights=edges.reshape(*radii.shape, -1).sum(axis=2))
    return float(np.interp(mean_radius, [0.15, 0.35, 0.56, 0.68], [1.3, 1.0, 0.9, 0.33]))
