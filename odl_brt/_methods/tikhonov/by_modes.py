"""Tikhonov's problem in a disc with sources all round, where it separates into Fourier modes."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from ..._core.arrays import Array, from_slices
from ..._core.memory import fits_in_memory, require_within
from ..._core.messages import arg
from ..._core.progress import progress_bar
from ..._direct.cache import Folder, recall, remember
from ..._direct.circle import SourceCircle
from ..._direct.factors import Factors, footprint, has_factors, rings_of
from ..._direct.inverse import STACK_VALUES, ModeInverse, fit_slices, sandwich
from ..._direct.stream import Afresh, StreamedInverse
from ..._direct.support import support_radius
from ..._direct.tikhonov import TikhonovInverse, filter_factors, gradient_factors
from ..._geometry.base import Geometry, layout_of
from ..._operators.transform import BrokenRayTransform
from ..._scan.empty_rays import ends_at_stable_radius
from ..._scan.gaps import THIN_GAP, fill_gaps
from ..._scan.measurements import Measurements
from ..mode_choice import choose_alpha
from ..solver import Result

# Factors above this size cost far more than a single scan's image does.
_LARGE_BYTES = 2**29
# Factorising costs about as much as solving this many times over.
_PASSES_PER_FACTORISATION = 5
_MOST_STEPS = 2000
# Where a factorisation is kept, and how much memory it may take.
SetUp = tuple[Folder, float | None]


def solve_by_modes(
    scan: Measurements,
    alpha: float | None,
    noise: float | None,
    support: float | None,
    set_up: SetUp,
) -> tuple[Array, Result] | None:
    """Return the image and the record; None if the weights need factors that do not fit."""
    op, geometry, layout = scan.op, scan.op.geometry, layout_of(scan.op.geometry)
    stack, widest = fill_gaps(layout, scan.stack, scan.missing)
    radii = np.full(stack.shape[-1], support_radius(support, layout))
    if support is None and widest <= THIN_GAP:
        # Noise would spread over the ring that the rays hardly see, so leave it out if empty.
        radii[ends_at_stable_radius(layout, stack)] = geometry.stable_radius
    power = np.einsum("ij,ij->j", *[stack.reshape(-1, radii.size)] * 2, dtype=float)
    image, squares, converged = np.empty((*op.domain.shape[:2], radii.size)), np.zeros(2), True
    # The slices with the most signal choose alpha for all.
    for radius in sorted(set(radii.tolist()), key=lambda radius: -power[radii == radius].sum()):
        own = slice(None) if np.ptp(radii) == 0 else radii == radius
        weights = None if scan.weights is None else scan.weight_stack[..., own]
        thin = scan.is_mask and widest <= THIN_GAP
        found = _solve_inside(op, stack[..., own], weights, thin, radius, alpha, noise, set_up)
        if found is None:
            return None
        image[..., own], more, alpha, settled = found
        squares, converged = squares + more, converged and settled
    result = Result(alpha or 0.0, math.sqrt(squares[0] / (squares[1] or 1)), 1, converged)
    return from_slices(image, op.domain), result


def _solve_inside(
    op: BrokenRayTransform,
    stack: Array,
    weights: Array | None,
    thin_gaps: bool,
    support: float,
    alpha: float | None,
    noise: float | None,
    set_up: SetUp,
) -> tuple[Array, Any, float, bool] | None:
    """Return the slices, the squared norms of misfit and data, alpha, and whether it converged."""
    geometry, outer = op.geometry, support / op.geometry.radius
    rings, (cache_dir, memory_limit) = rings_of(geometry, "gradient", outer), set_up
    size, workspace = footprint(geometry, rings)
    large = size > _LARGE_BYTES
    # Among so many rays, interpolation across a thin gap is as good as the fit itself.
    weighted = weights is not None and not (large and thin_gaps)

    passes = 1 + stack.size // STACK_VALUES
    pays = not large or weighted or passes >= _PASSES_PER_FACTORISATION
    pays = pays or recall(geometry, "streamed", outer) is not None
    ready = cache_dir is not None or has_factors(geometry, "gradient", outer)
    completion = None
    if ready or (pays and fits_in_memory(size + workspace, memory_limit)):
        factors = gradient_factors(geometry, support, *set_up)
        choose = partial(choose_alpha, geometry, factors, noise=noise, sampled=large)
        if weighted and weights is not None:
            completion = _Completion(geometry, stack, weights, factors)
            alpha = alpha or completion.choose(choose, estimated=noise is None)
            stack = completion.data_for(alpha)
        alpha = alpha or choose(stack)
        inverse: ModeInverse = TikhonovInverse(op, factors, alpha)
    elif weighted:
        return None
    else:
        remedy = f"Use fewer vertices, or {arg('method', 'mellin')}."
        require_within(memory_limit, "Solving mode by mode", workspace, remedy)
        alpha = alpha or choose_alpha(geometry, Afresh(geometry, rings), stack, noise, large)
        inverse = StreamedInverse(op, rings, alpha)
        remember(geometry, "streamed", outer, True)
    image, squares = fit_slices(inverse, stack)
    if completion is None:
        return image, squares, alpha, True
    return image, completion.squares(stack, alpha), alpha, completion.converged


class _Completion:
    """Finds the data whose plain inversion is the weighted one.

    They are ``z = w g + (1 - w) H z``, where H maps data to their fit. With c = sqrt(1 - w) and
    z = g - c s, that is the symmetric system ``(1 - c H c) s = c (g - H g)``.
    """

    def __init__(self, geometry: Geometry, stack: Array, weights: Array, factors: Factors) -> None:
        self._circle = circle = SourceCircle(geometry)
        self._factors, self._weights = factors, circle.fold(weights)
        self._is_mask = bool(np.isin(weights, (0, 1)).all())
        self._data = circle.fold(stack)
        if circle.repeats_end:  # the better of the two ends counts for more
            sums = circle.fold(weights * stack)
            np.divide(sums, self._weights, out=self._data, where=self._weights > 0)
        self._slack, self.converged = np.zeros(self._data.size), True

    def choose(self, choose: Callable[[Array], float], *, estimated: bool) -> float:
        """Return alpha, by a rule for complete data."""
        # Rays that are filled in, or weighted less, carry less noise than those that were measured.
        share = float(self._weights.mean()) if estimated else 1.0
        alpha = choose(self._circle.unfold(self._data)) / share
        if not self._is_mask or self._weights.mean() < 0.9:
            alpha = choose(self.data_for(alpha)) / share
        return alpha

    def data_for(self, alpha: float) -> Array:
        """Return z."""
        data, root = self._data, np.sqrt(1 - self._weights)

        def apply(vector: Array) -> Array:
            bar.update()
            return vector - (root * self._fit(root * vector.reshape(data.shape), alpha)).ravel()

        system = LinearOperator((data.size, data.size), apply, dtype=float)
        right = (root * (data - self._fit(data, alpha))).ravel()
        limits = {"rtol": 1e-4, "atol": 1e-6 * np.linalg.norm(data), "maxiter": _MOST_STEPS}
        with progress_bar("Filling in rays", None, "iteration") as bar:
            self._slack, status = cg(system, right, self._slack, **limits)
        self.converged = status == 0
        return self._circle.unfold(data - root * self._slack.reshape(data.shape))

    def squares(self, completed: Array, alpha: float) -> tuple[float, float]:
        """Return the weighted squared norms of the misfit and of the data."""
        misfit = self._fit(self._circle.fold(completed), alpha) - self._data
        return np.sum(self._weights * misfit**2), np.sum(self._weights * self._data**2)

    def _fit(self, rays: Array, alpha: float) -> Array:
        circle, factors = self._circle, self._factors
        passed = (filter_factors(factors, alpha) * factors.significant)[..., None]
        modes = circle.to_modes(rays)
        return circle.from_modes(sandwich(factors.left, passed, factors.left, modes, True)[0])
