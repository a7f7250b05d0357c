"""The optional parts of an `Instrument`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Protocol, TypeAlias

import numpy as np

from .._core.arrays import Array, Element, Operator, Space
from .._core.chunks import Sliceable
from .._geometry.grids import PixelGrid
from .._geometry.layout import Layout
from .._geometry.legs import Box, Legs
from .settings import Changes, Setting

if TYPE_CHECKING:
    from .instrument import Instrument


@dataclass(frozen=True)
class NoiseModel:
    """What the readings are like."""

    # So it does for emitted photons. A faint part of the object then drowns beside a bright one.
    grows_with_signal: bool = False
    can_be_negative: bool = False  # whether they can, though the object is nowhere negative


class Slices:
    """A volume whose slices are all scanned alike. A subclass may give each arrays of its own."""

    are_alike = True

    def __init__(self, instrument: Instrument) -> None:
        self._instrument = instrument

    def plane(self, index: int) -> Instrument:
        """Return the real, 2-D instrument of one slice."""
        instrument = self._instrument
        space = PixelGrid.of(instrument.op.domain).space()
        return instrument.on(space, None, np.ones(self._plane_shape()))

    def layers(self) -> dict[str, Sliceable]:
        """Return the operator's own arrays that differ from slice to slice, under their names."""
        return {}

    def chunk(self, space: Space, heights: Array, layers: Mapping[str, Array]) -> Instrument:
        """Return the instrument of some slices, given their `layers`.

        `heights` are measured from the middle of the whole volume.
        """
        return self._instrument.on(space)

    def _plane_shape(self) -> tuple[int, ...]:
        op = self._instrument.op
        return op.range.shape[:-1] if op.domain.ndim == 3 else op.range.shape


class Adjustment(ABC):
    """The settings of an instrument, and how to change them."""

    # Whether the image is slow to settle, as it is deep in an absorber. That biases the settings.
    converges_slowly = False

    @abstractmethod
    def settings(self) -> list[Setting]:
        """Return what calibration may move."""

    @abstractmethod
    def adjusted(self, changes: Changes) -> Instrument:
        """Return the instrument after the settings of these names have changed by so much."""


class Mistake(NamedTuple):
    """Another way to read a scan, which would be right if the user had described it wrongly."""

    code: str
    seen: str  # completes "The data fit ..."
    cure: str  # the code that mends it, between backticks
    reorder: Callable[[Array], Array] = np.asarray  # acts on ``[detector, source, vertex]``
    instrument: Instrument | None = None  # if it differs
    is_subtle: bool = False  # whether the data may nearly fit all the same
    parts: tuple[Mistake, ...] = ()  # if it consists of several
    # If it has a size: the mistakes of nearby sizes, which may have nearer ones in turn.
    nearby: Callable[[], list[Mistake]] = list


class Misreadings(ABC):
    """The other readings of one slice's data that are worth trying."""

    @abstractmethod
    def mistakes(self) -> list[Mistake]:
        """Return the wrong descriptions, the simplest first."""

    def widened(self, values: Array) -> Instrument | None:
        """Return the instrument on a larger space, if the sample seems to leave its own."""
        return None


class Vertices(Protocol):
    """Where the light of each reading was scattered."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one slice's data."""

    @property
    def detectors(self) -> int:
        """The number of readings, along the data's first axis, that share each vertex."""

    def points(self) -> Array:
        """Return the vertices, as ``[source, vertex]`` of a stack."""


class Cancellation(Protocol):
    """Takes out of the data what all detectors of a vertex share."""

    def restricted(self, values: Array, weights: Array | None) -> tuple[Operator, Array, Array]:
        """Return the operator, data and weights to fit, if only rays of some weight may count."""

    def without_shared(self, stack: Array) -> Array:
        """Return a stack less its plain mean over the detectors. NaN marks missing rays."""

    def for_binning(self, weights: Array) -> Array:
        """Return a stack of weights under which the shared part cancels from means of rays too."""


class Scannable(Protocol):
    """A phantom."""

    def sample(self, space: Space, *, subsamples: int = 8) -> Element: ...

    def _integrals(self, layout: Layout, first: bool, second: bool) -> Array: ...

    def _along_legs(self, legs: Legs, box: Box | None) -> Array: ...


# Gives a phantom's data, with a last axis of slices.
Simulation: TypeAlias = Callable[[Scannable], Array]
