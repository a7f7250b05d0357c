"""Tikhonov's method as a solver, by whichever route suits the scan."""

from __future__ import annotations

import odl

from ..._core import validate
from ..._core.arrays import Element, Values
from ..._direct import separates_into_modes
from ..._direct.cache import Folder
from ..solver import Callback, Result, checked_noise, checked_scan, finish
from ..square_pixels import SquarePixels
from .by_modes import solve_by_modes
from .on_pixels import solve_on_pixels


def tikhonov(
    op: odl.Operator,
    x: Element,
    rhs: Values,
    *,
    alpha: float | None = None,
    noise: float | None = None,
    support: float | None = None,
    weights: Values | None = None,
    cache_dir: Folder = None,
    memory_limit: float | None = None,
    callback: Callback = None,
) -> Result:
    """Fill `x` with Tikhonov's inversion of `rhs`, under the gradient penalty.

    A disc with sources all round is solved mode by mode. Any other scan is solved on pixels, by
    conjugate gradients.

    Parameters
    ----------
    op : odl.Operator
        A transform of this package, or any linear operator from a 2-D or 3-D space to one array
        or to a product space.
    x : element of `op.domain`
        Receives the image. Its contents on entry are not used.
    rhs : element or array
    alpha : float, optional
        As for `tikhonov_op`. By default it is chosen from the data; a volume gets one value.
    noise : float, optional
        The relative noise level, 0.05 for 5%, from which to choose `alpha`. By default it is
        estimated.
    support : float, optional
        A radius outside which the image is known to be zero. By default, it is held at zero only
        where rays that read nothing prove that there is no object.
    weights : array, optional
        A factor on each ray's squared misfit. A ray of weight zero is left out, and may be NaN.
    cache_dir, memory_limit
        As for `tikhonov_op`. A large set-up is made only if it is cached, or once a second scan
        of the geometry arrives, and never if it does not fit: the image is the same without it.
    callback : callable, optional
        Called once, with `x`.

    Examples
    --------
    >>> import odl_brt as brt
    >>> op = brt.BrokenRayTransform(brt.disc_space(32), brt.DiscGeometry(1.6, 48, 32))
    >>> tikhonov(op, op.domain.zero(), brt.phantoms.bump(1, 0.7).transform(op)).residual < 0.01
    True
    """
    scan = checked_scan(op, x, rhs, weights, callback)
    noise = checked_noise(noise, alpha=alpha)
    alpha = None if alpha is None else validate.positive("alpha", alpha)
    found = None
    if separates_into_modes(scan.instrument):
        found = solve_by_modes(scan, alpha, noise, support, (cache_dir, memory_limit))
    if found is None:
        pixels = SquarePixels(scan)
        image, result = solve_on_pixels(pixels.scan, alpha, noise, support, memory_limit)
        found = pixels.averaged(image), result
    image, result = found
    finish(scan, x, image, callback)
    return result
