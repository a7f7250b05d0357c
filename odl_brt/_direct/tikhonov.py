"""Tikhonov regularisation with the gradient penalty, which separates by mode."""

from __future__ import annotations

from .._core import validate
from .._core.arrays import Array
from .._geometry.disc import DiscGeometry
from .._operators.transform import BrokenRayTransform, require_transform
from .cache import Folder
from .circle import SourceCircle, disc_of
from .factors import Factors, get_factors
from .inverse import FilteredInverse
from .support import support_radius


class TikhonovInverse(FilteredInverse):
    """The operator that `tikhonov_op` returns."""

    def __init__(self, op: BrokenRayTransform, factors: Factors, alpha: float) -> None:
        self.alpha = alpha
        description = f"tikhonov_op({op!r}, alpha={alpha:.3g})"
        super().__init__(op, factors, filter_factors(factors, alpha), description)


def tikhonov_op(
    op: BrokenRayTransform,
    *,
    alpha: float | None = None,
    support: float | None = None,
    cache_dir: Folder = None,
    memory_limit: float | None = None,
) -> TikhonovInverse:
    r"""Return Tikhonov's inversion, as a linear operator from data to image.

    For the transform A and data g, the image f minimises

    .. math:: \operatorname{mean}_\text{rays} \left|\frac{Af - g}{R}\right|^2
              + \frac{\alpha}{2\pi} \int |\nabla f|^2.

    It assumes a disc with sources equispaced round the circle. The image need not vanish at the
    rim.

    Parameters
    ----------
    op : BrokenRayTransform
    alpha : float, optional
        The weight of the penalty, which has no unit. The default suits clean data with sharp
        edges; `tikhonov` chooses it from the data.
    support : float, optional
        A radius outside which the image is known to be zero.
    cache_dir, memory_limit
        As for `tsvd_op`. One set-up serves every alpha.

    Returns
    -------
    odl.Operator
        It also has `alpha` and ``polar(data)``.

    Examples
    --------
    >>> import odl_brt as brt
    >>> op = brt.BrokenRayTransform(brt.disc_space(32), brt.DiscGeometry([0.5, -1.3], 60, 32))
    >>> data = brt.phantoms.disc(2.0, 1.0).transform(op.geometry)
    >>> round(float(tikhonov_op(op, alpha=1e-5)(data)[16, 16]), 3)
    2.0
    """
    geometry = require_transform(op).geometry
    SourceCircle(geometry)
    if alpha is not None:
        alpha = validate.positive("alpha", alpha)
    factors = gradient_factors(geometry, support, cache_dir, memory_limit)
    step = factors.rings.outer / factors.rings.radii.size
    return TikhonovInverse(op, factors, alpha or 0.03 * step**3)  # damps what rings barely resolve


def gradient_factors(
    geometry: DiscGeometry, support: float | None, cache_dir: Folder, memory_limit: float | None
) -> Factors:
    """Return the set-up in the gradient's norm, on rings that end at the support."""
    outer = support_radius(support, disc_of(geometry)) / geometry.radius
    return get_factors(geometry, "gradient", outer, cache_dir=cache_dir, memory_limit=memory_limit)


def filter_factors(factors: Factors, alpha: float) -> Array:
    """Return the share of each singular vector that survives the penalty."""
    return factors.values**2 / (factors.values**2 + alpha * factors.left.shape[2])
