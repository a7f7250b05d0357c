"""Tikhonov's method as a solver, by whichever route suits the scan."""

from functools import partial
from typing import Any

import numpy as np
import odl
from scipy.sparse.linalg import LinearOperator, cg

from .._core import checks
from .._core.arrays import Array, Element, from_slices
from .._core.memory import fits_in_memory, require_memory
from .._core.progress import progress_bar
from .._direct.cache import Folder, recall, remember
from .._direct.circle import SourceCircle, has_modes
from .._direct.factors import Factors, footprint, has_factors, rings_of
from .._direct.inverse import STACK_VALUES, sandwich
from .._direct.stream import StreamedInverse, decompose_afresh
from .._direct.support import support_radius, warn_if_outside
from .._direct.tikhonov import TikhonovInverse, filter_factors, gradient_factors
from .._geometry.base import layout_of
from .._operators.base import require_linear, slices_of
from .._operators.transform import BrokenRayTransform
from .common import Callback, Result, Scan, check_call, checked_noise
from .gaps import THIN_GAP, fill_gaps
from .mode_choice import choose_alpha
from .quadratic import solve_on_pixels

# Factors above this size cost far more than a single scan's image does.
_LARGE_BYTES = 2**29
# Factorising costs about as much as solving this many times over.
_PASSES_PER_FACTORISATION = 5
_MOST_STEPS = 300


def tikhonov(
    op: odl.Operator,
    x: Element,
    rhs: Any,
    *,
    alpha: float | None = None,
    noise: float | None = None,
    support: float | None = None,
    weights: Any = None,
    cache_dir: Folder = None,
    memory_limit: float | None = None,
    callback: Callback = None,
) -> Result:
    """Fill `x` with Tikhonov's inversion of `rhs`, under the gradient penalty.

    A disc with sources all round is solved mode by mode. Any other scan is solved on pixels, by
    conjugate gradients.

    Parameters
    ----------
    op : BrokenRayTransform
    x : element of `op.domain`
        Receives the image. Its contents on entry are not used.
    rhs : element or array
    alpha : float, optional
        As for `tikhonov_op`. By default it is chosen from the data; a volume gets one value.
    noise : float, optional
        The relative noise level, 0.05 for 5%, from which to choose `alpha`. By default it is
        estimated.
    support : float, optional
        A radius outside which the image is known to be zero.
    weights : array, optional
        A factor on each ray's squared misfit. A ray of weight zero is left out, and may be NaN.
    cache_dir, memory_limit
        As for `tikhonov_op`. A large set-up is made only if it is cached, or once a second scan
        of the geometry arrives, and never if it does not fit: the image is the same without it.
    callback : callable, optional
        Called once, with `x`.
    """
    require_linear(op)
    check_call(op, x, callback)
    scan = Scan(op, rhs, weights)
    noise = checked_noise(noise, alpha=alpha)
    alpha = None if alpha is None else checks.positive("alpha", alpha)
    found = None
    if isinstance(op, BrokenRayTransform) and has_modes(op.geometry):
        found = _solve_by_modes(scan, alpha, noise, support, cache_dir, memory_limit)
    image, alpha = found or solve_on_pixels(scan, alpha, noise, support, memory_limit)
    return scan.finish(x, image, alpha, callback)


def _solve_by_modes(
    scan: Scan,
    alpha: float | None,
    noise: float | None,
    support: float | None,
    cache_dir: Folder,
    memory_limit: float | None,
) -> tuple[Array, float] | None:
    """Return the image and alpha; None if the weights need factors that do not fit."""
    op, geometry = scan.op, scan.op.geometry
    outer = support_radius(support, geometry) / geometry.radius
    rings = rings_of(geometry, "gradient", outer)
    size, workspace = footprint(geometry, rings)
    large = size > _LARGE_BYTES
    stack, widest = fill_gaps(layout_of(geometry), slices_of(op, scan.values), scan.missing)
    # Among so many rays, interpolation across a thin gap is as good as the fit itself.
    weighted = scan.weights is not None and not (large and scan.is_mask and widest <= THIN_GAP)

    passes = 1 + stack.size // STACK_VALUES
    pays = not large or weighted or passes >= _PASSES_PER_FACTORISATION
    pays = pays or recall(geometry, "streamed", outer) is not None
    ready = cache_dir is not None or has_factors(geometry, "gradient", outer)
    if ready or (pays and fits_in_memory(size + workspace, memory_limit)):
        factors = gradient_factors(geometry, support, cache_dir, memory_limit)
        choose = partial(choose_alpha, geometry, rings, factors.of_mode, noise=noise, sampled=large)
        if weighted:
            stack, alpha = _completed(scan, stack, factors, alpha, choose, estimated=noise is None)
        alpha = alpha or choose(stack)
        inverse: Any = TikhonovInverse(op, factors, alpha)
    elif weighted:
        return None
    else:
        remedy = 'Use fewer vertices, or method="mellin". To try anyway, raise `memory_limit`.'
        require_memory(f"Solving on {rings.radii.size} rings", workspace, remedy, memory_limit)
        if outer < 1:
            warn_if_outside(
                stack, geometry, outer * geometry.radius, "Raise `support`, or leave it out."
            )
        vectors = partial(decompose_afresh, geometry, rings)
        alpha = alpha or choose_alpha(geometry, rings, vectors, stack, noise, large)
        inverse = StreamedInverse(op, rings, alpha)
        remember(geometry, "streamed", outer, True)
    return inverse(from_slices(stack, op.range.shape, op.range.dtype)).asarray(), alpha


def _completed(
    scan: Scan, stack: Array, factors: Factors, alpha: float | None, choose: Any, *, estimated: bool
) -> tuple[Array, float]:
    """Return the data whose plain inversion is the weighted one, and alpha.

    They are ``z = w g + (1 - w) H z``, where H maps data to their fit. With c = sqrt(1 - w) and
    z = g - c s, that is the symmetric system ``(1 - c H c) s = c (g - H g)``.
    """
    circle = SourceCircle(scan.op.geometry)
    weights = scan.weight_slices
    shares = circle.fold(weights)
    data = circle.fold(stack)
    if circle.repeats_end:  # the better of the two ends counts for more
        data = np.divide(circle.fold(weights * stack), shares, out=data, where=shares > 0)
    root, slack = np.sqrt(1 - shares), np.zeros(data.size)

    def complete(alpha: float) -> Array:
        passed = (filter_factors(factors, alpha) * factors.significant)[..., None]

        def fit(rays: Array) -> Array:
            modes = circle.to_modes(rays)
            return circle.from_modes(sandwich(factors.left, passed, factors.left, modes, True))

        def apply(vector: Array) -> Array:
            bar.update()
            return vector - (root * fit(root * vector.reshape(data.shape))).ravel()

        system = LinearOperator((data.size, data.size), apply, dtype=float)
        floor = 1e-6 * np.linalg.norm(data)
        right = (root * (data - fit(data))).ravel()
        with progress_bar("Filling in rays", _MOST_STEPS, "iteration") as bar:
            slack[:] = cg(system, right, slack, rtol=1e-4, atol=floor, maxiter=_MOST_STEPS)[0]
        return circle.unfold(data - root * slack.reshape(data.shape))

    if alpha is None:
        # Rays that are filled in, or trusted less, carry less noise than those that were measured.
        share = float(shares.mean()) if estimated else 1.0
        alpha = choose(circle.unfold(data)) / share
        if not scan.is_mask or shares.mean() < 0.9:
            alpha = choose(complete(alpha)) / share
    return complete(alpha), alpha
