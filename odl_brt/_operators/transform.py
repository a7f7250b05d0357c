"""The broken-ray transform as an ODL operator."""

from typing import Any

import numpy as np

from .._core import checks
from .._core.arrays import Array, Element, Space, as_values
from .._geometry.disc import DiscGeometry, require_geometry
from .._geometry.spaces import PixelGrid, cell_weight, data_space, require_image_space
from .._projector import Projector
from .base import SliceOperator


class BrokenRayTransform(SliceOperator):
    """The integrals of an image along broken rays, as a linear `odl.Operator`.

    With e(a) = (cos a, sin a) and L = t cos(theta) + sqrt(R^2 - t^2 sin^2(theta))::

        g(beta, t) = int_t^R f(s e(beta)) ds + int_0^L f(t e(beta) - s e(beta + theta)) ds

    Data are line integrals in the space's unit of length, laid out as ``[source, vertex]``, with a
    leading detector axis if `scatter_angle` is a sequence, and a trailing z axis if the image has
    one. The image is interpolated linearly across each leg, and is zero outside its space.

    Parameters
    ----------
    space : odl.DiscretizedSpace
        Any cell-centred 2-D or 3-D `odl.uniform_discr`, real or complex, that meets the disc.
    geometry : DiscGeometry
        The rays, which are the same in every slice.

    Examples
    --------
    >>> import odl_brt as brt
    >>> geometry = brt.DiscGeometry(np.pi / 2, sources=8, vertices=[0.0, 0.6])
    >>> op = brt.BrokenRayTransform(brt.disc_space(64), geometry)
    >>> op(op.domain.one()).asarray()[0].round(9).tolist()  # the rays' lengths
    [2.0, 1.2]
    """

    def __init__(self, space: Space, geometry: DiscGeometry) -> None:
        require_image_space(space)
        require_geometry(geometry)
        nearest = np.clip(0, space.min_pt[:2], space.max_pt[:2])
        if np.hypot(*nearest) >= geometry.radius:
            raise ValueError(
                f"`space` misses the disc: it covers {space.min_pt[:2].tolist()} to "
                f"{space.max_pt[:2].tolist()}, and the disc has radius {geometry.radius:g} round "
                f"the origin. Use `disc_space(n, radius={geometry.radius:g})`."
            )
        self._set_up(space, geometry, data_space(space, geometry))

    def _set_up(self, space: Space, geometry: DiscGeometry, data: Space) -> None:
        super().__init__(space, data, stacked=space.ndim == 3)
        self._geometry = geometry
        self._projector = Projector(PixelGrid.of(space), geometry)

    @property
    def geometry(self) -> DiscGeometry:
        """The rays."""
        return self._geometry

    def _apply(self, stack: Array) -> Array:
        return self._projector.forward(stack).reshape(*self._geometry.shape, -1)

    def _transpose(self, stack: Array) -> Array:
        return self._projector.transpose(stack.reshape(-1, *stack.shape[-3:]))

    def subsets(self, count: int) -> list["BrokenRayTransform"]:
        """Return `count` operators that share out the sources, for Kaczmarz and OSEM.

        Subset i has sources i, i + count, and so on. Each keeps this operator's data weight, so
        their back-projections add up to the whole one. `split` shares out the data to match.
        """
        sources = self._geometry.source_angles
        parts = []
        for first in range(checks.integer("count", count, 1, sources.size)):
            geometry = self._geometry._with_sources(sources[first::count])
            part = BrokenRayTransform.__new__(BrokenRayTransform)
            data = data_space(self.domain, geometry, cell_weight(self.range))
            part._set_up(self.domain, geometry, data)
            parts.append(part)
        return parts

    def split(self, data: Any, count: int) -> list[Element]:
        """Return copies of the parts of `data` that belong to ``subsets(count)``."""
        values = as_values("data", data, self.range)
        axis = len(self._geometry.shape) - 2
        return [
            part.range.element(values.take(range(first, values.shape[axis], count), axis))
            for first, part in enumerate(self.subsets(count))
        ]

    def __repr__(self) -> str:
        return f"BrokenRayTransform({' '.join(repr(self.domain).split())}, {self._geometry!r})"


def require_transform(op: object) -> BrokenRayTransform:
    """Return `op` if it is a broken-ray transform itself, not something built from one."""
    if not isinstance(op, BrokenRayTransform):
        raise TypeError(
            f"`op` must be a BrokenRayTransform; got {type(op).__name__}. For other operators use "
            "`tv` or the iterative solvers in `odl.solvers`."
        )
    return op


def require_real_plane(op: object, remedy: str) -> None:
    """Refuse a transform that ASTRA cannot mirror."""
    space = require_transform(op).domain
    if space.ndim != 2 or space.is_complex:
        raise ValueError(
            f"`op` must act on a real 2-D space, as ASTRA's CPU code does; got {space!r}. {remedy}"
        )
