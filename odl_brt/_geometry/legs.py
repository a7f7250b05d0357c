"""Readings that are sums over any straight legs. Points and directions are complex, x + iy."""

import hashlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from .._core.arrays import Array
from .._core.threads import blocks
from .widths import Widths, vertex_moves

# Work on all legs is done this many at a time, so that it takes little memory.
_LEGS_AT_A_TIME = 2**15
# A leg that runs along a side of a box is inside it, whatever rounding does by this share.
_ON_THE_SIDE = 1e-12
# A half-line ends this many times as far away as the farthest vertex, or as one unit of length.
HALF_LINE = 1e9
# The starts lie on a line if their box is thinner than this share of its diagonal.
_THIN = 0.1
# An end is near the starts within this many times the distance from their centre to their corners.
_NEAR = 1.2

# The lowest and the highest corner of a rectangle.
Box = tuple[complex, complex]


@dataclass(frozen=True, eq=False)
class Legs:
    """The private side of a `LegGeometry`. Its arrays are ``[..., leg]``, and are read-only.

    `weights` and `decay` may instead be a single number.
    """

    starts: Array
    ends: Array
    weights: Array
    decay: Array
    moment: int = 0
    is_broken: bool = False  # whether each ray is a vertex's leg to its source, and to its detector
    widths: Widths = field(default=Widths())  # only of broken rays

    def __post_init__(self) -> None:
        for name in ("starts", "ends", "weights", "decay"):
            own = np.require(getattr(self, name), requirements="C").view()
            own.flags.writeable = False
            object.__setattr__(self, name, own)

    def __reduce__(self) -> tuple:
        return type(self), tuple(getattr(self, item.name) for item in fields(self))

    @cached_property
    def kept(self) -> dict[object, object]:
        """What others have worked out about these legs, and keep for as long as they live."""
        return {}

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one slice's data."""
        return self.starts.shape[:-1]

    @property
    def size(self) -> int:
        """The number of readings."""
        return math.prod(self.shape)

    @cached_property
    def has_negative_weights(self) -> bool:
        """Whether a reading may be negative, though the object is not."""
        return bool(self.weights.min() < 0)

    @cached_property
    def detectors(self) -> int:
        """The length of the first axis, if broken rays share their vertices along it; else 1."""
        vertices = self.starts[..., 0]
        is_shared = self.is_broken and vertices.ndim > 1 and bool(np.all(vertices == vertices[0]))
        return len(vertices) if is_shared else 1

    @property
    def full_shape(self) -> tuple[int, int, int]:
        """The shape of a stack: all vertices count as those of one source."""
        return self.detectors, 1, self.size // self.detectors

    def points(self) -> Array:
        """Return the vertices of broken rays, as ``[1, vertex]``."""
        return self.starts[..., 0].reshape(self.full_shape)[0]

    def scatter_angles(self) -> Array:
        """Return the left turn of each broken ray, as ``[detector, 1, vertex]``."""
        directions = self.directions()
        return np.angle(-directions[..., 1] / directions[..., 0]).reshape(self.full_shape)

    def to_sources(self) -> Array:
        """Return the direction from each vertex to its source, likewise."""
        return self.directions()[..., 0].reshape(self.full_shape)

    def thin(self, beam: float, detector: float) -> list[Self]:
        """Return the thin rays, after their two legs have moved across by so much."""
        by_beam, by_detector = vertex_moves(self)
        return [self.moved((beam * by_beam + detector * by_detector).reshape(self.shape))]

    def moved(self, moves: Array) -> Self:
        """Return thin rays whose vertices have moved. The far ends move only across their legs."""
        directions = self.directions()
        starts = self.starts + moves[..., None]
        lengths = np.maximum(((self.ends - starts) / directions).real, 0)
        return replace(self, starts=starts, ends=starts + lengths * directions, widths=Widths())

    def picked(self, index: object) -> Self:
        """Return some of the readings, by an index of the leading axes."""
        places = np.arange(self.size).reshape(self.shape)[index]  # type: ignore[call-overload]
        return self._mapped(lambda own: own.reshape(self.size, -1)[np.atleast_1d(places)])

    def only(self, leg: int) -> Self:
        """Return broken rays of which one leg counts. The other still sets where the vertex is."""
        return replace(self, weights=np.broadcast_to(np.eye(2)[leg], self.starts.shape))

    def one_by_one(self, chosen: Array | slice) -> Self:
        """Return some legs as readings of their own, by an index of all legs in a row."""
        some = self._mapped(lambda own: own.reshape(-1, 1)[chosen])
        return replace(some, is_broken=False, widths=Widths())

    def in_parts(self) -> Iterator[Self]:
        """Yield all legs as readings of their own, a few at a time."""
        return map(self.one_by_one, blocks(self.starts.size, _LEGS_AT_A_TIME))

    def _mapped(self, change: Callable[[Array], Array]) -> Self:
        names = "starts", "ends", "weights", "decay"
        arrays = {name: change(getattr(self, name)) for name in names if getattr(self, name).ndim}
        return replace(self, **arrays)  # type: ignore[arg-type]

    def directions(self) -> Array:
        """Return the legs' directions, with modulus 1. That of a leg without length is +x."""
        steps = self.ends - self.starts
        lengths = np.abs(steps)
        return np.divide(steps, lengths, out=np.ones_like(steps), where=lengths > 0)

    def spans(self, box: Box | None = None) -> tuple[Array, Array]:
        """Return the distances from its start at which each leg enters and leaves a box.

        Both are zero for a leg that adds nothing.
        """
        near, far = np.zeros(self.starts.shape), np.abs(self.ends - self.starts)
        if box is not None:
            centre, half, directions = sum(box) / 2, (box[1] - box[0]) / 2, self.directions()
            for part in (np.real, np.imag):
                step = np.where(np.abs(part(directions)) < 1e-100, 1e-100, part(directions))
                ahead = np.sign(step) * part(half) * (1 + _ON_THE_SIDE)
                near = np.maximum(near, (-ahead - part(self.starts - centre)) / step)
                far = np.minimum(far, (ahead - part(self.starts - centre)) / step)
        counts = (near < far) & (self.weights != 0)
        return np.where(counts, near, 0), np.where(counts, far, 0)

    def meets(self, box: Box) -> bool:
        """Tell whether any leg adds to a reading inside a box."""
        return any(part.spans(box)[1].any() for part in self.in_parts())

    def bounds(self) -> Box:
        """Return a rectangle that is likely to hold the object.

        It holds the starts, and the ends that are near them. Detectors may stand far away.
        """
        low, high = _box_round(self.starts)
        size, centre = abs(high - low), (low + high) / 2
        distances = np.abs(self.ends - centre)
        is_thin = min((high - low).real, (high - low).imag) < _THIN * size or size == 0
        if is_thin:  # the legs all start from one side, so the object lies towards their ends
            is_near = distances < HALF_LINE / 1e3 * max(abs(centre) + size, 1)
        else:
            is_near = distances <= _NEAR * size / 2
        if is_near.any():
            return _box_round(np.append(self.ends[is_near], [low, high]))
        reach = (size or 1.0) * (1 + 1j) / 2
        return (centre - reach, centre + reach) if is_thin else (low, high)

    @cached_property
    def digest(self) -> bytes:
        """Something short that tells these legs from others."""
        rest = self.starts.shape, self.moment, self.is_broken, self.widths
        digest = hashlib.sha256(repr(rest).encode())
        for part in self.in_parts():
            for own in (part.starts, part.ends, part.weights, part.decay):
                # Adding 0.0 turns -0.0 into 0.0, so that equal legs hash alike.
                digest.update((np.broadcast_to(own, part.starts.shape) + 0.0).tobytes())
        return digest.digest()


def _box_round(points: Array) -> Box:
    x, y = points.real, points.imag
    return complex(x.min(), y.min()), complex(x.max(), y.max())
