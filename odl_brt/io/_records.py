"""What a file holds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._core.arrays import Array, Element, Values, as_array, as_real, is_element
from .._core.chunks import is_lazy
from .._geometry.base import AnyGeometry, rays_in
from .._geometry.grids import require_image_space


@dataclass(frozen=True, eq=False)
class Scan:
    """Data with the geometry that they belong to.

    Attributes
    ----------
    data : array
        ``[detector, source, vertex, z]``, less the axes that are not used; or the shape of a
        `LegGeometry`, and then any slices. It may be a Dask array.
    geometry : DiscGeometry, SlabGeometry or LegGeometry
    gain : array, optional
        As for `optics.reconstruct`. With a gain, the data are intensities, not line integrals.
    dark : array, optional
        As for `optics.reconstruct`.
    """

    data: Array
    geometry: AnyGeometry
    gain: Values | None = None
    dark: Values | None = None

    def __post_init__(self) -> None:
        plane = rays_in(self.geometry).shape
        data = self.data if is_lazy(self.data) else as_array("data", self.data)
        as_array("data", np.broadcast_to(0, data.shape), plane + data.shape[len(plane) :][:1])
        object.__setattr__(self, "data", data)
        for name in ("gain", "dark"):
            level = getattr(self, name)
            if level is not None and not is_lazy(level):
                object.__setattr__(self, name, as_real(name, level))


@dataclass(frozen=True, eq=False)
class Image:
    """An image in its space, with the geometry of the scan that it came from.

    Attributes
    ----------
    image : element of an `odl.uniform_discr`
    geometry : DiscGeometry, SlabGeometry or LegGeometry, optional
    """

    image: Element
    geometry: AnyGeometry | None = None

    def __post_init__(self) -> None:
        space = self.image.space if is_element(self.image) else None
        if space is None or {"vertex", "ray index 0"} & set(getattr(space, "axis_labels", ())):
            raise TypeError(
                f"An image must be an element of an image space; got {type(self.image).__name__}. "
                "Use `space.element(array)` for an image, and `Scan(data, geometry)` for data."
            )
        require_image_space(space, "image.space")
        if self.geometry is not None:
            rays_in(self.geometry)
