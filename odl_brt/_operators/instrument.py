"""The one interface through which solvers, checks and workflows know an operator."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import Array, Space, applied, from_slices, to_slices
from .._geometry.grids import PixelGrid, inner_weights
from .._geometry.layout import Layout
from .._geometry.rays import BoxRays, Rays

# An operator and its transpose, on real arrays that have the slices on their last axis.
Maps = tuple[Callable[[Array], Array], Callable[[Array], Array]]


class Setting(NamedTuple):
    """A quantity of the instrument that calibration may move."""

    name: str
    kind: str  # the word for it in `calibrate(..., fit=)`
    nominal: float
    unit: float  # a change that begins to harm the image; for a constant, a share of the data
    visible: bool  # whether a wrong value makes the rays contradict each other
    detector: int | None = None  # if it is added to one detector's data, or multiplies them
    is_held: bool = False  # whether lowering it frees the image to fit the pixels' own error


class Mistake(NamedTuple):
    """Another way to read a scan, which would be right if the user had described it wrongly."""

    code: str
    seen: str  # completes "The data fit ..."
    cure: str  # the code that mends it, between backticks
    reorder: Callable[[Array], Array] = np.asarray  # acts on ``[detector, source, vertex]``
    op: Any = None  # the operator, if it differs
    is_subtle: bool = False  # whether the data may nearly fit all the same
    parts: tuple["Mistake", ...] = ()  # if it consists of several
    # If it has a size: the mistakes of nearby sizes, which may have nearer ones in turn.
    nearby: Callable[[], list["Mistake"]] = list


class Instrument(ABC):
    """What an operator tells of itself. It returns one from a method ``_instrument()``.

    Only `rays` and `copy` must be given. The rest has defaults that suit any linear operator.
    """

    is_known = True  # if not, its scans are not checked and its images are not judged
    finer_pixels_are_cheap = False  # if so, TV solves on a finer grid by default
    # Whether readings count emitted photons. Their noise then grows with them, and the sample may
    # swallow the light of its own inside.
    counts_emission = False
    compares_detectors = False  # whether only the differences between the detectors are predicted
    # The pixels that the object is known to fill, if any. Their outer edge is no detail of it.
    support: Array | None = None

    def __init__(self, op: Any) -> None:
        self.op = op

    @property
    @abstractmethod
    def rays(self) -> Rays:
        """The axes of the data, and the region that they see."""

    @abstractmethod
    def copy(self, space: Space, rays: Any = None, weights: Array | None = None) -> Any:
        """Return the operator on other pixels, and perhaps for other rays with these weights."""

    @property
    def legs(self) -> Layout | None:
        """The broken rays, if each reading is the plain integral along one of them."""
        return None

    def restricted(self, values: Array, weights: Array | None) -> tuple[Any, Array, Array | None]:
        """Return the operator, data and weights to fit, if only rays of some weight may count."""
        return self.op, values, weights

    def plane(self, index: int) -> Any:
        """Return the real, 2-D operator of one slice."""
        return self.copy(PixelGrid.of(self.op.domain).space(), None, np.ones(self.rays.shape))

    def layers(self) -> dict[str, Any]:
        """Return the operator's own arrays that differ from slice to slice, under their names."""
        return {}

    def chunk(self, space: Space, layers: Mapping[str, Array]) -> Any:
        """Return the operator for some slices of the volume, given their `layers`."""
        return self.copy(space)

    def simulated(self, phantom: Any) -> Array:
        """Return a phantom's data, with a last axis of slices, made without these pixels."""
        raise TypeError(
            "A phantom can be scanned by a BrokenRayTransform or an EmissionTransform; got "
            f"{type(self.op).__name__}. Apply that operator to `phantom.sample(op.domain)`."
        )

    def mistakes(self, values: Array) -> list[Mistake]:
        """Return the misreadings of one slice's data that are worth trying, the simplest first."""
        return []

    def widened(self, values: Array) -> Any:
        """Return the operator on a larger space, if the sample seems to leave its own."""
        return None

    def settings(self) -> list[Setting]:
        """Return what calibration may move."""
        return []

    def adjusted(self, changes: Mapping[str, Any]) -> Any:
        """Return the operator after the settings of these names have changed by so much.

        With a jitter come "cos" and "sin", the sizes of its parts that only move the sample.
        """
        return self.op

    def maps_on(self, grid: PixelGrid) -> Maps:
        """Return the operator and its transpose, for other pixels on the same rectangle."""
        space = self.op.domain
        op = self.op if grid.shape == space.shape[:2] else self.copy(grid.space(space))
        own, weight = PixelGrid.of(op.domain), inner_weights(op.domain) / inner_weights(op.range)

        def forward(stack: Array) -> Array:
            image = from_slices(grid.resample(stack, own), op.domain)
            return self.rays.stack(applied(op, image)).astype(stack.dtype)

        def transpose(stack: Array) -> Array:
            image = applied(op.adjoint, weight * from_slices(stack, op.range))
            share = math.prod(grid.sides) / math.prod(own.sides)
            return (share * own.resample(to_slices(image, 2), grid)).astype(stack.dtype)

        return forward, transpose


class _Unknown(Instrument):
    """An operator from elsewhere. It has only its own pixels, and its last axis is the vertex."""

    is_known = False

    @cached_property
    def rays(self) -> Rays:
        shape, image = self.op.range.shape, self.op.domain.shape
        *lines, count = shape[:-1] if len(image) == 3 and shape[1:][-1:] == image[2:] else shape
        axes = np.zeros(()), np.arange(math.prod(lines)), np.arange(count)
        return BoxRays(*axes, *corners(self.op.domain))

    def copy(self, space: Space, rays: Any = None, weights: Array | None = None) -> Any:
        return self.op


def instrument_of(op: Any) -> Instrument:
    """Return what an operator tells of itself."""
    return getattr(op, "_instrument", lambda: _Unknown(op))()


def require_known(op: Any) -> None:
    """Refuse an operator that tells nothing of itself."""
    if not instrument_of(op).is_known:
        raise TypeError(
            f"`op` must be a BrokenRayTransform or an EmissionTransform; got {type(op).__name__}. "
            'For other operators use `reconstruct` with method="tv" or "landweber".'
        )


def corners(space: Space) -> tuple[complex, complex]:
    """Return the lowest and the highest corner of a space's slices."""
    return complex(*space.min_pt[:2]), complex(*space.max_pt[:2])
