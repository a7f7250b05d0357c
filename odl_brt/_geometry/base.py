"""The public side of every geometry: an immutable value that holds a `Layout`."""

from __future__ import annotations

import math
from dataclasses import replace
from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._core import validate
from .._core.arrays import Array
from .._core.memory import require_memory
from .._core.messages import arg
from . import GEOMETRIES
from .layout import Layout
from .leg_geometry import LegGeometry, geometry_of, legs_of
from .legs import Legs
from .widths import Widths

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_KINDS: dict[str, tuple[Any, type[Layout]]] = {}


class Geometry:
    """The rays of an acquisition. A geometry is immutable, hashable and picklable."""

    __slots__ = ("__weakref__", "_layout")
    __iter__ = None  # indexing picks sources, but a geometry is no sequence
    _layout: Any
    _kind: ClassVar[type[Layout]]

    def __init_subclass__(cls) -> None:
        _KINDS.setdefault(cls._kind.name, (cls, cls._kind))

    @property
    def scatter_angles(self) -> Array:
        """The angle theta of each detector; one-dimensional even for a single detector."""
        return self._layout.angles.reshape(-1)

    @property
    def vertex_positions(self) -> Array:
        """The position of each vertex along its beam."""
        return self._layout.vertices.view()

    @property
    def beam_width(self) -> float:
        """The beam's full width at half maximum."""
        return self._layout.widths.beam_width

    @property
    def detector_width(self) -> float:
        """The same across the detectors' lines of sight."""
        return self._layout.widths.detector_width

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one slice's data, ``([detector,] source, vertex)``."""
        return self._layout.shape

    def plot(self, *, source: int = 0, ax: Axes | None = None) -> Axes:
        """Draw the region, the sources, and some rays of one source.

        `source` is the index of that source. By default, `ax` is that of a new figure.
        """
        from .drawing import draw_rays

        source = validate.integer("source", source, 0, self.shape[-2] - 1)
        return draw_rays(self._layout, source, ax)

    def legs(self) -> LegGeometry:
        """Return the same rays as a `LegGeometry.broken`, with the same shape of data."""
        rays = math.prod(self.shape)
        require_memory(f"A list of {rays} rays", 160 * rays, "Use fewer rays.")
        return geometry_of(self._layout.legs())

    def __getitem__(self, index: ArrayLike | slice | tuple) -> Self:
        """Return the geometry of some sources, as in ``geometry[1::4]``, or ``[:, 5:]``."""
        layout = self._layout
        picks = index if isinstance(index, tuple) else (index, slice(None))
        if len(picks) == 2:
            axes = zip((layout.sources, layout.vertices), picks, strict=True)
            sources, vertices = (np.atleast_1d(axis[pick]) for axis, pick in axes)
            if all(a.ndim == 1 and a.size and np.all(np.diff(a) > 0) for a in (sources, vertices)):
                return geometry_from(replace(layout, sources=sources, vertices=vertices))
        raise IndexError(
            f"The index must pick one or more sources, and optionally vertices, in increasing "
            f"order, as in `geometry[0::2]`; got {index!r:.60}."
        )

    def __getstate__(self) -> tuple[Any, ...]:
        layout = self._layout
        arrays = layout.angles, layout.sources, layout.vertices
        state = *(array.tolist() for array in arrays), *layout.sizes.values()
        return (*state, layout.widths.given) if layout.widths else state

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        if isinstance(state[-1], dict):
            self._layout = self._kind(*state[:-1], widths=Widths(**state[-1]))
        else:
            self._layout = self._kind(*state)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Geometry) and self._layout.key() == other._layout.key()

    def __hash__(self) -> int:
        return hash(self._layout.key())

    def __repr__(self) -> str:
        layout = self._layout
        counted = layout_of(_KINDS[layout.name][0](1.0, *self.shape[-2:], **layout.sizes))
        sources = _describe(layout.sources, counted.sources)
        vertices = _describe(layout.vertices, counted.vertices)
        lengths = layout.sizes | layout.widths.given
        sizes = ", ".join(f"{name}={size}" for name, size in lengths.items() if size)
        return (
            f"{type(self).__name__}(scatter_angle={layout.angles.round(6).tolist()}, "
            f"sources={sources}, vertices={vertices}, {sizes})"
        )


AnyGeometry: TypeAlias = Geometry | LegGeometry


def rays_in(geometry: object) -> Layout | Legs:
    """Return the private side of any geometry."""
    return legs_of(geometry) if isinstance(geometry, LegGeometry) else layout_of(geometry)


def kinds() -> dict[str, tuple[Any, type[Layout]]]:
    """Return each geometry, and its layout's class, under their name."""
    for name in GEOMETRIES:
        import_module(f".{name}", __package__)  # loading it registers it
    return {name: _KINDS[name] for name in GEOMETRIES}


def layout_of(geometry: object) -> Layout:
    """Return the private side of `geometry`, which must be one."""
    if not isinstance(geometry, Geometry):
        names = " or ".join(kind.__name__ for kind, _ in kinds().values())
        if isinstance(geometry, LegGeometry):
            raise ValueError(
                f"This needs the grid of a {names}; got a LegGeometry. Use `reconstruct` with "
                f'{arg("method", "auto")}, "tv" or "tikhonov".'
            )
        raise TypeError(
            f"`geometry` must be a LegGeometry, {names}, as `op.geometry` is; got {geometry!r:.60}."
        )
    return geometry._layout  # noqa: SLF001


def kind_with(sizes: dict[str, Any], name: str | None = None) -> tuple[Any, type[Layout]]:
    """Return the first kind of geometry that has all these sizes, and this name if one is given."""
    for kind, layout in kinds().values():
        if name in (None, layout.name) and sizes.keys() <= {*layout.size_names(), *Widths._fields}:
            return kind, layout
    given = ", ".join(arg(size) for size in sizes)
    raise ValueError(f"No {name or 'geometry'} has all of {given}. Leave out those that it lacks.")


def geometry_from(layout: Layout | Legs) -> Any:
    """Return the geometry of a layout, unchecked: its vertices may lie outside the region."""
    if isinstance(layout, Legs):
        return geometry_of(layout)
    geometry = object.__new__(_KINDS[layout.name][0])
    geometry._layout = layout
    return geometry


def _describe(values: Array, default: Array) -> str:
    if np.array_equal(values, default):
        return str(values.size)
    return f"<{values.size} from {values[0]:.6g} to {values[-1]:.6g}>"
