"""What an emission transform tells the solvers and the checks of itself."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from .._core.arrays import Array, Operator, Space, array_of
from .._core.chunks import Sliceable
from .._geometry.grids import PixelGrid
from .._geometry.sampling import Sampling
from .._geometry.views import Views
from .._projector.picture import refined
from .base import keeping_sign
from .emission_mistakes import EmissionMisreadings, absorbs
from .emission_parts import Parts
from .instrument import FinerPixels, Instrument, Maps
from .parts import Adjustment, Misreadings, NoiseModel, Scannable, Simulation, Slices
from .settings import Attenuation, Changes, Gain, Jitter, Setting, Tilt

# The logarithms of the factors from which a wrong attenuation, and a wrong gain, harm the image.
_ATTENUATION_UNIT, _GAIN_UNIT = 0.1, 0.03
# A phantom is scanned on at least this many pixels across, which is 0.3% off for a small disc, and
# on pixels that are at least this many times finer than the operator's.
_FINE_PIXELS, _LEAST_REFINEMENT = 960, 3

Build = Callable[[Parts], Instrument]


class Emission(Instrument):
    """`build` makes the instrument of other parts."""

    finer_pixels = FinerPixels.COSTLY
    noise_model = NoiseModel(grows_with_signal=True)

    def __init__(self, op: Operator, parts: Parts, build: Build) -> None:
        super().__init__(op)
        self._parts, self._build = parts, build

    @cached_property
    def region(self) -> Views:
        return self._parts.views

    def on(
        self, space: Space, sampling: Sampling | None = None, weights: Array | None = None
    ) -> Instrument:
        own, grid = PixelGrid.of(self.op.domain), PixelGrid.of(space)
        parts = self._parts.mapped(lambda mu: own.resample(mu, grid))
        views = sampling if isinstance(sampling, Views) else parts.views
        return self._build(parts.moved_to(space, views))

    def maps_on(self, grid: PixelGrid) -> Maps:
        is_own = grid.shape == self.op.domain.shape[:2]
        projector = self.op._projector if is_own else self._parts.projector(grid)  # noqa: SLF001
        shape = (*self.stack_shape, -1)
        return projector.forward, lambda data: projector.transpose(data.reshape(shape))

    @property
    def sampling(self) -> Views:
        return self._parts.views

    @property
    def slices(self) -> Slices:
        return _EmissionSlices(self._parts, self._build)

    @property
    def adjustment(self) -> Adjustment:
        return _EmissionAdjustment(self._parts, self._build)

    @property
    def misreadings(self) -> Misreadings:
        return EmissionMisreadings(self._parts, self._build)

    @property
    def simulation(self) -> Simulation:
        return partial(_simulated, self._parts)


class _EmissionSlices(Slices):
    """Each slice may have its own attenuations and shifts."""

    are_alike = False

    def __init__(self, parts: Parts, build: Build) -> None:
        self._parts, self._build = parts, build

    def plane(self, index: int) -> Instrument:
        parts = self._parts.of_slice(index).mapped(np.asarray)
        return self._build(parts.moved_to(PixelGrid.of(parts.space).space(), parts.views))

    def layers(self) -> dict[str, Sliceable]:
        arrays = self._parts.attenuations() | {"slice_shifts": self._parts.views.slice_shifts}
        return {name: array for name, array in arrays.items() if array.shape[-1] > 1}

    def chunk(self, space: Space, heights: Array, layers: Mapping[str, Array]) -> Instrument:
        maps = dict(layers)
        shifts = maps.pop("slice_shifts", self._parts.views.slice_shifts)
        parts = replace(self._parts, heights=heights, **maps)  # type: ignore[arg-type]
        parts = parts.with_views(slice_shifts=shifts)
        return self._build(parts.moved_to(space, parts.views))


class _EmissionAdjustment(Adjustment):
    """The place of the axis of rotation, the outgoing attenuation, and the detectors' gains."""

    converges_slowly = True

    def __init__(self, parts: Parts, build: Build) -> None:
        self._parts, self._build = parts, build

    def settings(self) -> list[Setting]:
        parts, views = self._parts, self._parts.views
        by_view = views.shifts + views.slice_shifts.mean(axis=1)
        jitter = float(np.std(by_view - by_view[0]))  # exactly 0 if all are alike
        # If the light leaves from one side only, less attenuation looks like an offset axis.
        found = [
            Setting("offset", "offset", float(by_view.mean()), views.spacing, has_a_mimic=True),
            Jitter("jitter", "jitter", jitter, views.spacing, mean="offset"),
        ]
        if parts.top > 0:
            found.append(Tilt("tilt", "tilt", self._tilt(), views.spacing / parts.top))
        is_absorbed = absorbs(parts.attenuation_out)
        found.append(
            Attenuation(
                "attenuation", "attenuation", 0.0, _ATTENUATION_UNIT, is_absorbed, has_a_mimic=True
            )
        )
        can_differ = views.detectors > 1
        return found + [
            Gain(f"gain {at}", "gains", 0.0, _GAIN_UNIT, can_differ, detector=at, is_relative=True)
            for at in range(views.detectors)
        ]

    def _tilt(self) -> float:
        """Return the slope of the shifts against the height."""
        by_slice, heights = self._parts.views.slice_shifts.mean(axis=0), self._parts.heights
        if by_slice.size == 1:
            return 0.0
        return float(np.polynomial.polynomial.polyfit(heights, by_slice, 1)[1])

    def adjusted(self, changes: Changes) -> Instrument:
        parts, views = self._parts, self._parts.views
        shifts = changes.get("offset", 0.0) + changes.get("jitter", 0.0)
        cosine, sine = float(changes.get("cos", 0.0)), float(changes.get("sin", 0.0))
        if cosine or sine:
            # This sway of the beams is a move of the sample. Moving only its attenuation keeps the
            # image on its pixels, whose own error would otherwise hide the little that it changes.
            move = 1j * views.heading * views.stretch * complex(cosine, views.sense * sine)
            parts = parts.mapped(partial(PixelGrid.of(parts.space).moved, by=move))
            shifts = shifts - np.mean(cosine * np.cos(views.sources) + sine * np.sin(views.sources))
        tilt = changes.get("tilt", 0.0)
        if tilt:
            parts = parts.with_views(slice_shifts=views.slice_shifts + tilt * parts.heights)
        factor = parts.factor * math.exp(changes.get("attenuation", 0.0))
        return self._build(replace(parts, factor=factor).with_views(shifts=views.shifts + shifts))


def _simulated(parts: Parts, phantom: Scannable) -> Array:
    """Return the scan of a phantom, made on far finer pixels than the operator's own."""
    grid = PixelGrid.of(parts.space)
    factor = max(_LEAST_REFINEMENT, math.ceil(_FINE_PIXELS / max(grid.shape)))
    fine = grid.refined(factor)

    def sampled(item: Scannable) -> Array:
        return array_of(item.sample(fine.space(), subsamples=3))[..., None]

    image, planes = sampled(phantom), []
    known = [None if item is None else sampled(item) for item in parts.phantoms]
    arrays = *parts.attenuations().values(), parts.views.slice_shifts
    for index in range(max(array.shape[-1] for array in arrays)):
        plane = replace(parts.of_slice(index), factor=1.0)
        before, after = (
            refined(mu[..., 0], factor)[..., None] if exact is None else exact
            for mu, exact in zip(plane.maps(), known, strict=True)
        )
        projector = plane.projector(fine, (before, parts.factor * after))
        planes.append(keeping_sign(image, projector.forward(image)))
    return np.concatenate(planes, axis=-1)
