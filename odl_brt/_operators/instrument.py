"""The one interface through which solvers, checks and workflows know an operator."""

from __future__ import annotations

import math
from collections.abc import Callable
from enum import IntEnum
from functools import cached_property

import numpy as np

from .._core.arrays import Array, Operator, Space, Values, applied, as_real, from_slices, to_slices
from .._geometry.grids import PixelGrid, inner_weights
from .._geometry.layout import Layout
from .._geometry.outline import Outline
from .._geometry.region import Region
from .._geometry.sampling import Sampling
from .._geometry.space_region import SpaceRegion
from .._geometry.widths import Widths
from .parts import Adjustment, Cancellation, Misreadings, NoiseModel, Simulation, Slices, Vertices

# An operator and its transpose, on real arrays that have the slices on their last axis.
Maps = tuple[Callable[[Array], Array], Callable[[Array], Array]]
# No ray meets a pixel whose response is below this share of the largest. The rest is rounding.
_NO_RESPONSE = 1e-6


class FinerPixels(IntEnum):
    """What it takes to apply an operator to finer pixels than its own."""

    IMPOSSIBLE = 0
    COSTLY = 1
    CHEAP = 2  # so cheap that TV does it by default


class Instrument:
    """What is known of a linear operator on an image space.

    This class is the core, which suits any such operator. One that can tell more returns a subclass
    from a method ``_instrument()``. Each part that it adds brings more checks and calls.

    A *stack* holds the data as ``[detector, source, vertex, slice]``. Rays without a `sampling` all
    count as the vertices of one source, and data without `slices` as one slice.
    """

    finer_pixels = FinerPixels.IMPOSSIBLE
    # Nothing is known of an operator's weights, so its data may be negative.
    noise_model = NoiseModel(can_be_negative=True)

    def __init__(self, op: Operator) -> None:
        self.op = op

    @cached_property
    def region(self) -> Region:
        """Where the rays run, and what share of the edges they miss at each point."""
        return SpaceRegion(PixelGrid.of(self.op.domain), self._unmet_pixels)

    def on(
        self, space: Space, sampling: Sampling | None = None, weights: Array | None = None
    ) -> Instrument:
        """Return the instrument on other pixels, and perhaps for other rays with these weights."""
        raise NotImplementedError(f"{type(self.op).__name__} has only its own pixels.")

    def maps_on(self, grid: PixelGrid) -> Maps:
        """Return the operator and its transpose, for other pixels on the same rectangle."""
        op, space = self.op, self.op.domain
        if grid.shape != space.shape[:2] and self.finer_pixels > FinerPixels.IMPOSSIBLE:
            op = self.on(grid.space(space)).op
        own = PixelGrid.of(op.domain)
        to_transpose = inner_weights(op.domain) / inner_weights(op.range)
        area_ratio = math.prod(grid.sides) / math.prod(own.sides)

        def forward(stack: Array) -> Array:
            image = from_slices(grid.resample(stack, own), op.domain)
            return self.stack(applied(op, image)).astype(stack.dtype)

        def transpose(stack: Array) -> Array:
            image = applied(op.adjoint, to_transpose * from_slices(stack, op.range))
            return (area_ratio * own.resample(to_slices(image, 2), grid)).astype(stack.dtype)

        return forward, transpose

    @property
    def stack_shape(self) -> tuple[int, int, int]:
        """The numbers of detectors, sources and vertices in a stack."""
        if self.sampling is not None:
            return self.sampling.full_shape
        slices = 1 if self.slices is None else math.prod(self.op.domain.shape[2:])
        return 1, 1, self.op.range.size // slices

    def stack(self, values: Array) -> Array:
        """View data as a stack. Imaginary parts count as slices."""
        return to_slices(values, 0).reshape(*self.stack_shape, -1)

    def _unmet_pixels(self) -> Array:
        """Return 1 for the pixels that no ray meets. Random weights keep rays from cancelling."""
        probe = np.random.default_rng(0).uniform(1, 2, self.op.range.shape)
        response = np.abs(to_slices(applied(self.op.adjoint, probe), 2)).max(axis=2)
        return np.where(response > _NO_RESPONSE * response.max(), 0.0, 1.0)

    # The optional parts.

    @property
    def sampling(self) -> Sampling | None:
        """Which rays are neighbours, if they lie on a grid."""
        return None

    @property
    def layout(self) -> Layout | None:
        """The broken rays of that grid, if each reading is the plain integral along one of them."""
        return None

    @property
    def vertices(self) -> Vertices | None:
        """Where the light was scattered, if each reading is that of one whole broken ray."""
        return None

    @property
    def slices(self) -> Slices | None:
        """How to take a volume apart, if each of its slices is scanned on its own."""
        return None

    @property
    def adjustment(self) -> Adjustment | None:
        """What calibration may move."""
        return None

    @property
    def misreadings(self) -> Misreadings | None:
        """The ways in which such scans are often described wrongly."""
        return None

    @property
    def cancellation(self) -> Cancellation | None:
        """How to take an unknown out of the data, if all detectors of a vertex share one."""
        return None

    @property
    def widths(self) -> Widths:
        """The widths of the beam and of the collimators."""
        return self.sampling.widths if isinstance(self.sampling, Layout) else Widths()

    @property
    def outline(self) -> Outline | None:
        """Where the object ends, if that is known apart from the data."""
        return None

    @property
    def simulation(self) -> Simulation | None:
        """How to scan a phantom without these pixels."""
        return None


def restricted(
    instrument: Instrument, values: Array, weights: Values | None
) -> tuple[Operator, Array, Values | None]:
    """Return the operator, data and weights to fit, if only rays of some weight may count."""
    if instrument.cancellation is None:
        return instrument.op, values, weights
    given = None if weights is None else as_real("weights", weights)
    return instrument.cancellation.restricted(values, given)
