"""What an emission transform is made of, after its arguments were checked."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import odl

from .._core.arrays import Array, Space, as_real, require_nonnegative
from .._core.chunks import Sliceable
from .._core.messages import ScanError, arg
from .._geometry.grids import PixelGrid, cell_weight, space_like
from .._geometry.views import Views
from .._geometry.widths import FULL_WIDTH
from .._projector.emission import EmissionProjector
from .._projector.spread import REACH, means_round, thin_places
from .._projector.wide import Mixed
from .parts import Scannable

# A map in Hounsfield units has this value in its air, give or take this share.
_HOUNSFIELD_AIR, _NEAR_AIR = -1000.0, 0.1
# At least this share of such a map is air.
_LEAST_AIR = 0.02


@dataclass(frozen=True, eq=False)
class Parts:
    """Arrays have the slices on their last axis, or a single one that serves all."""

    space: Space
    geometry: object  # ODL's
    data_space: Space
    views: Views
    aperture: float
    attenuation_in: Sliceable  # as [x, y, z or 1], and perhaps still in a file
    attenuation_out: Sliceable
    factor: float = 1.0  # on `attenuation_out`, which has yet to be applied
    # The phantoms that the attenuations were sampled from.
    phantoms: tuple[Scannable | None, ...] = (None, None)
    # Each slice's height above the middle of the whole volume, and the largest of all those.
    heights: Array = field(default_factory=lambda: np.zeros(1))
    top: float = 0.0
    beam_width: float = 0.0

    def attenuations(self) -> dict[str, Sliceable]:
        """Return both attenuations under their names."""
        return {"attenuation_in": self.attenuation_in, "attenuation_out": self.attenuation_out}

    def maps(self) -> tuple[Array, Array]:
        """Return both attenuations, read and checked, and with the factor applied."""
        before = coefficients("attenuation_in", self.attenuation_in)
        return before, self.factor * coefficients("attenuation_out", self.attenuation_out)

    def mapped(self, change: Callable[[Array], Array]) -> "Parts":
        """Return the same with both attenuations changed."""
        before, after = map(change, self.maps())
        return replace(
            self, attenuation_in=before, attenuation_out=after, factor=1.0, phantoms=(None, None)
        )

    def of_slice(self, index: int) -> "Parts":
        """Return the same with the arrays of one slice."""

        def cut(array: Sliceable) -> Array:
            return array[..., index : index + 1] if array.shape[-1] > 1 else array[...]

        return replace(
            self,
            views=self.views.of_slice(index),
            attenuation_in=cut(self.attenuation_in),
            attenuation_out=cut(self.attenuation_out),
            heights=cut(self.heights),
        )

    def with_views(self, **changes: Array) -> "Parts":
        """Return the same with some fields of the views replaced."""
        return replace(self, views=replace(self.views, **changes))  # type: ignore[arg-type]

    def moved_to(self, space: Space, views: Views) -> "Parts":
        """Return the same for another space and other views. The attenuations must suit them."""
        shape = views.sources.size, views.vertices.size, *space.shape[2:]
        partition = odl.uniform_partition([0] * len(shape), shape, shape)
        data = emission_range(space, partition, cell_weight(self.data_space), views.angles)
        low, high = corners(space)
        return replace(self, space=space, data_space=data, views=replace(views, low=low, high=high))

    def projector(self, grid: PixelGrid, maps: tuple[Array, ...] = ()) -> EmissionProjector | Mixed:
        """Return the kernels for these pixels. With other `maps` on them, they are used once."""
        own, views, is_for_one_use = PixelGrid.of(self.space), self.views, bool(maps)
        maps = maps or tuple(own.resample(mu, grid) for mu in self.maps())

        def thin(views: Views) -> EmissionProjector:
            beams = views.points(), views.directions()
            return EmissionProjector(
                grid, beams, views.angles.ravel(), self.aperture, maps, stores=not is_for_one_use
            )

        if not self.beam_width:
            return thin(views)
        # A wide beam is a mean over its neighbours, which are measured on the detector's axis.
        deviation = self.beam_width / FULL_WIDTH / abs(views.stretch)
        pixel = min(grid.sides) / abs(views.stretch)
        places = thin_places(views.vertices, REACH * deviation, pixel)
        mixing = [means_round(views.vertices, deviation, places)] * views.detectors
        return Mixed([thin(replace(views, vertices=places))], [mixing])


def corners(space: Space) -> tuple[complex, complex]:
    """Return the lowest and the highest corner of a space's slices."""
    return complex(*space.min_pt[:2]), complex(*space.max_pt[:2])


def emission_range(
    space: Space, partition: odl.RectPartition, weight: float, angles: Array
) -> Space:
    """Return the space of the data, given the partition of one detector's."""
    labels = ["$\\varphi$", *(["$s$"] if space.ndim == 2 else ["$u$", "$v$"])]
    if angles.ndim:
        detectors = odl.uniform_partition(-0.5, angles.size - 0.5, angles.size)
        partition, labels = detectors.append(partition), ["detector", *labels]
    return space_like(space, partition, weight, labels)


def coefficients(name: str, given: Sliceable) -> Array:
    """Return an attenuation as ``[x, y, z or 1]``, after checking it."""
    values = as_real(name, given[...])
    if np.mean(np.abs(values / _HOUNSFIELD_AIR - 1) < _NEAR_AIR) > _LEAST_AIR:
        raise ScanError(
            f"{arg(name)} must be an attenuation per unit of length; got values down to "
            f"{values.min():g}, which look like Hounsfield units. Convert those with "
            "`mu_water * np.clip(1 + hu / 1000, 0, None)`, where `mu_water` is that of water at "
            "the light's energy."
        )
    require_nonnegative(name, values)
    return np.maximum(values, 0).reshape(*values.shape[:2], -1)
