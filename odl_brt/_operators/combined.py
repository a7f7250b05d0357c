"""The instruments of ODL's sums and multiples of operators, and of several scans at once."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, reduce
from operator import add

import numpy as np
import odl

from .._core.arrays import (
    Array,
    Element,
    Operator,
    Space,
    Values,
    applied,
    array_of,
    as_array,
    dtype_of,
    element_of,
)
from .._geometry.grids import PixelGrid, inner_weights
from .._geometry.layout import Layout
from .._geometry.region import Region, Union
from .._geometry.sampling import Sampling
from .instrument import Instrument, Maps
from .parts import NoiseModel, Scannable, Simulation, Slices


def instrument_of(op: Operator) -> Instrument:
    """Return what is known of an operator."""
    if hasattr(op, "_instrument"):
        return op._instrument()  # noqa: SLF001
    terms = _terms(op)
    if terms and all(_can_be_added(terms[0][1], part) for _, part in terms):
        return _WeightedSum(op, terms)
    return Instrument(op)


def _terms(op: Operator) -> list[tuple[float, Instrument]]:
    """Return the factors and the instruments of a sum, or nothing if a term is not one of ours."""
    if hasattr(op, "_instrument"):
        return [(1.0, instrument_of(op))]
    if isinstance(op, odl.OperatorSum):
        left, right = _terms(op.left), _terms(op.right)
        return left + right if left and right else []
    is_multiple = isinstance(op, odl.OperatorLeftScalarMult | odl.OperatorRightScalarMult)
    if is_multiple and isinstance(op.scalar, numbers.Real):
        return [(float(op.scalar) * factor, part) for factor, part in _terms(op.operator)]
    return []


def _can_be_added(first: Instrument, other: Instrument) -> bool:
    """Tell whether both are lists of legs, or have legs from one grid of vertices."""
    ours, theirs = first.sampling, other.sampling
    if other.simulation is None:
        return False
    if not isinstance(ours, Layout) or not isinstance(theirs, Layout):
        return ours is None and theirs is None
    same_sources = np.array_equal(ours.sources, theirs.sources)
    return same_sources and np.array_equal(ours.vertices, theirs.vertices)


class _WeightedSum(Instrument):
    """Legs with weights, such as a V-line or a star."""

    def __init__(self, op: Operator, terms: list[tuple[float, Instrument]]) -> None:
        super().__init__(op)
        self._terms = terms
        self.finer_pixels = min(part.finer_pixels for _, part in terms)
        is_signed = any(factor < 0 or part.noise_model.can_be_negative for factor, part in terms)
        self.noise_model = NoiseModel(can_be_negative=is_signed)

    @cached_property
    def region(self) -> Region:
        if len(self._terms) == 1:
            return self._terms[0][1].region
        regions = [*dict.fromkeys(part.sampling or part.region for _, part in self._terms)]
        return regions[0] if len(regions) == 1 else Union(regions)

    def on(
        self, space: Space, sampling: Sampling | None = None, weights: Array | None = None
    ) -> Instrument:
        terms = []
        for factor, part in self._terms:
            own = part.sampling
            if sampling is not None and own is not None:
                own = replace(own, sources=sampling.sources, vertices=sampling.vertices)
            terms.append((factor, part.on(space, own)))
        return _WeightedSum(reduce(add, (factor * part.op for factor, part in terms)), terms)

    def maps_on(self, grid: PixelGrid) -> Maps:
        maps = [(factor, *part.maps_on(grid)) for factor, part in self._terms]

        def forward(stack: Array) -> Array:
            parts = (factor * project(stack) for factor, project, _ in maps)
            return reduce(add, (part.reshape(*self.stack_shape, -1) for part in parts))

        def transpose(stack: Array) -> Array:
            return reduce(add, (factor * backproject(stack) for factor, _, backproject in maps))

        return forward, transpose

    @property
    def stack_shape(self) -> tuple[int, int, int]:
        return self._terms[0][1].stack_shape

    @property
    def sampling(self) -> Sampling | None:
        return self._terms[0][1].sampling

    @property
    def slices(self) -> Slices:
        return Slices(self)

    @property
    def simulation(self) -> Simulation:
        return self._simulated

    def _simulated(self, phantom: Scannable) -> Array:
        scans = (
            factor * part.simulation(phantom) for factor, part in self._terms if part.simulation
        )
        return reduce(add, scans)


class Joined(odl.Operator):
    """An operator into a product space, with the data of all its scans laid end to end."""

    def __init__(self, whole: Operator) -> None:
        self.whole = whole
        if isinstance(whole, odl.BroadcastOperator):
            parts = list(whole.operators)
        else:
            picks = (odl.ComponentProjection(whole.range, at) for at in range(len(whole.range)))
            parts = [pick * whole for pick in picks]
        self.parts = [joined(part) for part in parts]
        slices = [instrument_of(part).slices for part in self.parts]
        self.has_slices = all(own is not None and own.are_alike for own in slices)
        last = whole.domain.shape[2:] if self.has_slices else ()
        self.counts = [part.range.size // math.prod(last) for part in self.parts]
        dtype = np.result_type(*(dtype_of(part.range) for part in self.parts))
        data = odl.tensor_space((sum(self.counts), *last), dtype=dtype.name)
        super().__init__(whole.domain, data, linear=True)

    def _call(self, x):  # type: ignore[no-untyped-def]  # ODL refuses annotations here
        return element_of(self.range, self._end_to_end([array_of(part(x)) for part in self.parts]))

    @cached_property
    def adjoint(self) -> Operator:
        return _JoinedAdjoint(self)

    def _instrument(self) -> Instrument:
        return _SeveralScans(self)

    def _end_to_end(self, pieces: Sequence[Array]) -> Array:
        return np.concatenate([piece.reshape(-1, *self.range.shape[1:]) for piece in pieces])

    def join(self, name: str, given: Values) -> Array:
        """Return one array or number for each scan as a single array."""
        is_joined = isinstance(given, np.ndarray) and given.shape == self.range.shape
        if is_joined or isinstance(given, numbers.Number):
            return np.broadcast_to(given, self.range.shape)
        if not hasattr(given, "__len__") or len(given) != len(self.parts):  # type: ignore[arg-type]
            raise ValueError(
                f"`{name}` must have one array for each of the {len(self.parts)} scans; got "
                f"{given!r:.60}. Pass a list of them, or an element of `op.range`."
            )
        pieces = []
        for at, (part, own) in enumerate(zip(self.parts, given, strict=True)):  # type: ignore[arg-type]
            if isinstance(part, Joined):
                own = part.join(f"{name}[{at}]", own)
            elif isinstance(own, numbers.Number):
                own = np.full(part.range.shape, own)
            pieces.append(as_array(f"{name}[{at}]", own, part.range.shape))
        return self._end_to_end(pieces)

    def pieces(self, values: Array) -> list[Array]:
        """Return the array of each part."""
        pieces = np.split(values, np.cumsum(self.counts)[:-1])
        return [own.reshape(part.range.shape) for own, part in zip(pieces, self.parts, strict=True)]

    def element(self, values: Array) -> Element:
        """Return a copy of the data as an element of the product space."""
        elements = [
            part.element(own) if isinstance(part, Joined) else element_of(part.range, own)
            for part, own in zip(self.parts, self.pieces(values), strict=True)
        ]
        return self.whole.range.element(elements)


class _JoinedAdjoint(odl.Operator):
    def __init__(self, forward: Joined) -> None:
        super().__init__(forward.range, forward.domain, linear=True)
        self._forward = forward

    def _call(self, x):  # type: ignore[no-untyped-def]  # ODL refuses annotations here
        pairs = zip(self._forward.parts, self._forward.pieces(array_of(x)), strict=True)
        images = (applied(part.adjoint, own / inner_weights(part.range)) for part, own in pairs)
        return element_of(self.range, sum(images))

    @property
    def adjoint(self) -> Operator:
        return self._forward


class _SeveralScans(Instrument):
    """Scans of one object. Together their rays lie on no grid."""

    def __init__(self, op: Joined) -> None:
        super().__init__(op)
        self._parts = [instrument_of(part) for part in op.parts]
        self.finer_pixels = min(part.finer_pixels for part in self._parts)
        is_signed = any(part.noise_model.can_be_negative for part in self._parts)
        self.noise_model = NoiseModel(can_be_negative=is_signed)

    @cached_property
    def region(self) -> Region:
        return Union([part.region for part in self._parts])

    def on(
        self, space: Space, sampling: Sampling | None = None, weights: Array | None = None
    ) -> Instrument:
        parts = [part.on(space).op for part in self._parts]
        return _SeveralScans(Joined(odl.BroadcastOperator(*parts)))

    def maps_on(self, grid: PixelGrid) -> Maps:
        maps, counts = [part.maps_on(grid) for part in self._parts], self.op.counts

        def forward(stack: Array) -> Array:
            pairs = zip(maps, counts, strict=True)
            pieces = [project(stack).reshape(count, -1) for (project, _), count in pairs]
            return np.concatenate(pieces)[None, None]

        def transpose(stack: Array) -> Array:
            pieces = np.split(stack.reshape(sum(counts), -1), np.cumsum(counts)[:-1])
            triples = zip(maps, self._parts, pieces, strict=True)
            images = (back(part.stack(piece)) for (_, back), part, piece in triples)
            return reduce(add, (image.reshape(*grid.shape, -1) for image in images))

        return forward, transpose

    @property
    def slices(self) -> Slices | None:
        return Slices(self) if self.op.has_slices else None


def joined(op: Operator) -> Operator:
    """Return an operator whose data are one array. One that we cannot solve stays as it is."""
    is_linear = isinstance(op, odl.Operator) and op.is_linear
    if is_linear and isinstance(op.range, odl.ProductSpace) and hasattr(op.domain, "partition"):
        return Joined(op)
    return op


def joined_values(op: Operator, name: str, given: Values | None) -> Values | None:
    """Return data or weights as an operator from `joined` takes them."""
    return op.join(name, given) if isinstance(op, Joined) and given is not None else given
