"""Inversions that need no iteration. Each names the geometry that it needs."""

from .._geometry.base import Geometry, layout_of
from .._geometry.slab import SlabLayout
from .circle import has_modes


def classical_method(geometry: Geometry) -> str:
    """Return the method that the literature gives for this geometry, if it applies."""
    if isinstance(layout_of(geometry), SlabLayout) and min(geometry.shape[-2:]) >= 5:
        return "local"
    return "tsvd" if has_modes(geometry) else "tikhonov"
