"""An operator that carries the outline of its object, for the solvers that can use one."""

from __future__ import annotations

from .._core.arrays import Array, Operator, Space
from .._geometry.base import AnyGeometry
from .._geometry.layout import Layout
from .._geometry.outline import Outline
from .._geometry.sampling import Sampling
from .base import SliceOperator
from .combined import instrument_of
from .instrument import Instrument
from .parts import Slices
from .wrapper import Wrapper


class Outlined(SliceOperator):
    """The same map as `op`."""

    def __init__(self, op: SliceOperator, outline: Outline) -> None:
        super().__init__(op.domain, op.range, stacked=op.domain.ndim == 3)
        self.inner, self.outline = op, outline

    @property
    def geometry(self) -> AnyGeometry:
        """The rays."""
        return self.inner.geometry

    def _apply(self, stack: Array) -> Array:
        return self.inner._apply(stack)  # noqa: SLF001

    def _transpose(self, stack: Array) -> Array:
        return self.inner._transpose(stack)  # noqa: SLF001

    def _instrument(self) -> Instrument:
        return _WithOutline(self, instrument_of(self.inner))


def outlined(op: Operator, outline: Outline | None) -> Operator:
    """Return the operator with this outline, if there is one."""
    return op if outline is None else Outlined(op, outline)


class _WithOutline(Wrapper):
    def on(
        self, space: Space, sampling: Sampling | None = None, weights: Array | None = None
    ) -> Instrument:
        outline = self.outline if space.ndim == 3 else self.outline.of_any_slice()
        own = self.sampling
        if isinstance(sampling, Layout) and isinstance(own, Layout) and sampling.shape == own.shape:
            # The outline was drawn between the vertices, so it moves with them.
            before = sampling.same_vertices(outline.grid.points(), own)
            outline = outline._replace(distances=outline.distance(before))
        return instrument_of(Outlined(self.inner.on(space, sampling).op, outline))

    @property
    def outline(self) -> Outline:
        return self.op.outline

    @property
    def layout(self) -> Layout | None:
        return self.inner.layout

    @property
    def slices(self) -> Slices:
        return _OwnOutlines(self)


class _OwnOutlines(Slices):
    def plane(self, index: int) -> Instrument:
        op = self._instrument.op
        plane = Slices(instrument_of(op.inner)).plane(index)
        return instrument_of(Outlined(plane.op, op.outline.of_slice(index)))
