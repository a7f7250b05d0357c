"""Inversions that need no iteration. Each names the geometry that it needs."""

from .._geometry.base import geometry_from
from .._geometry.slab import SlabLayout
from .._operators.instrument import Instrument
from .circle import has_modes
from .local import LEAST_POINTS


def separates_into_modes(instrument: Instrument) -> bool:
    """Tell whether the scan is one of a disc, with sources all round."""
    return instrument.layout is not None and has_modes(geometry_from(instrument.layout))


def classical_method(instrument: Instrument) -> str:
    """Return the method that the literature gives for this scan, or else Tikhonov's."""
    layout = instrument.layout
    if isinstance(layout, SlabLayout) and min(layout.shape[-2:]) >= LEAST_POINTS:
        return "tikhonov" if layout.widths else "local"
    return "tsvd" if separates_into_modes(instrument) else "tikhonov"
