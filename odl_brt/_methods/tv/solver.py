"""Total variation as a solver."""

from __future__ import annotations

import numpy as np
import odl

from ..._core import validate
from ..._core.arrays import Element, Values, array_of, as_values
from ..._core.progress import progress_bar
from ..._geometry.grids import region_mask
from ..._operators.base import require_real
from ..problem import Problem, warn_of_contradictions
from ..solver import Callback, Result, checked_noise, checked_scan
from ..square_pixels import SquarePixels
from .alpha import choose_tv_alpha, default_oversample, iterate_tv
from .primal_dual import Minimiser


def tv(
    op: odl.Operator,
    x: Element,
    rhs: Values,
    *,
    alpha: float | None = None,
    noise: float | None = None,
    weights: Values | None = None,
    nonnegative: bool = True,
    support: float | Values | None = None,
    niter: int | None = None,
    tol: float = 2e-3,
    oversample: int | None = None,
    x0: Values | None = None,
    callback: Callback = None,
) -> Result:
    r"""Fill `x` with the image of least total variation that fits `rhs`.

    The image u minimises :math:`\|Au - b\|^2 / 2 + \alpha n \|\nabla u\|_1`. Here A is `op` with
    its rays weighted and scaled to norm 1, b is `rhs` scaled to one unit of power for each pixel,
    n is the number of pixels across, and the gradient is taken per pixel. So `alpha` has no unit.

    Parameters
    ----------
    op : odl.Operator
        A `BrokenRayTransform`, or any linear operator from a real 2-D or 3-D space to one array
        or to a product space.
    x : element of `op.domain`
        Receives the image. Unlike ODL's solvers, this one does not start from it; see `x0`.
    rhs : element or array
    alpha : float, optional
        The weight of the penalty, from 1e-7 to 1e-3 as a rule. By default it is chosen by how well
        the image predicts a held-out tenth of the rays.
    noise : float, optional
        The relative noise level, 0.05 for 5%, which the image should not try to fit. Give it if
        the noise is correlated between rays.
    weights : array, optional
        A factor on each ray's squared misfit. A ray of weight zero is left out, and may be NaN.
    nonnegative : bool
        Whether the image is held at zero or above.
    support : float or boolean array, optional
        A radius or a mask, outside which the image is held at zero.
    niter : int, optional
        Run exactly this many iterations, after any that choose `alpha`. By default they stop by
        `tol`.
    tol : float
        Stop once a stride of iterations changes the image by less than this share of its norm. A
        stride is 10 iterations in a disc, and otherwise half the pixels across.
    oversample : int, optional
        Solve on a grid this many times finer in x and y, and average. By default 2, unless the
        image is very large, much finer than the vertices, or not that of a broken-ray operator.
        It is 4 if narrow detectors leave the stable region only a few pixels.
        Oblong pixels are cut into square ones first, as far as the rays resolve those.
    x0 : element or array, optional
        An image to start from.
    callback : callable, optional
        Called with `x` after each iteration. Those that choose `alpha` count, unless `niter` is
        given.

    Examples
    --------
    >>> import odl_brt as brt
    >>> op = brt.BrokenRayTransform(brt.disc_space(32), brt.DiscGeometry(0.8, 32, 32))
    >>> x = op.domain.zero()
    >>> result = tv(op, x, brt.phantoms.disc(2.0, 0.5).transform(op.geometry))
    >>> round(float(x[16, 16]), 1)
    2.0
    """
    scan = checked_scan(op, x, rhs, weights, callback)
    require_real(op, "TV")
    noise = checked_noise(noise, alpha=alpha)
    alpha = None if alpha is None else validate.positive("alpha", alpha)
    niter = None if niter is None else validate.integer("niter", niter)
    tol, nonnegative = validate.positive("tol", tol), validate.flag("nonnegative", nonnegative)
    oversample = None if oversample is None else validate.integer("oversample", oversample, 1, 16)
    allowed = None if support is None else region_mask("support", support, x.shape, x.space)
    pixels = SquarePixels(scan)
    problem = Problem(pixels.scan)
    allowed = None if allowed is None else pixels.cut(allowed)
    start = problem.start(None if x0 is None else pixels.cut(as_values("x0", x0, x.space)))
    warn_of_contradictions(problem, nonnegative, allowed)
    solver = Minimiser(problem, oversample or default_oversample(problem), allowed, nonnegative)
    done = 0

    def fill(running: Minimiser) -> None:
        np.copyto(array_of(x), pixels.averaged(problem.exported(running.image)))

    def watch(running: Minimiser) -> None:
        nonlocal done
        done += 1
        bar.update()
        if callback is not None:
            fill(running)
            callback(x)

    with progress_bar("Total variation", niter, "iteration") as bar:
        if alpha is None:
            alpha = choose_tv_alpha(problem, solver, noise, watch if niter is None else None)
        if start is not None:
            solver.start_from(start)
        converged = iterate_tv(solver, alpha, niter, tol, watch)
    fill(solver)
    return Result(alpha, solver.residual, done, converged)
