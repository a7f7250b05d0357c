"""What an emission transform is made of, and what it tells the solvers and checks of itself."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import odl

from .._core.arrays import Array, Space, array_of, as_real, require_nonnegative
from .._core.messages import ScanError, arg
from .._geometry.grids import PixelGrid, cell_weight, space_like
from .._geometry.rays import Views
from .._projector.emission import EmissionProjector
from .._projector.picture import FINE_PIXELS, refined
from .base import keeping_sign
from .instrument import Instrument, Maps, Mistake, Setting, corners
from .mistakes import beam_mistakes, other_angles

# Attenuations in other units are tried if they give the sample an optical depth in this range.
_DEPTHS = 0.1, 30.0
# A sample may leave the scan if the outermost beams read this share of the mean.
_AT_THE_EDGE = 0.05
# A wrong start angle is sought to this many degrees.
_FINEST_TURN = 1.0
# A map in Hounsfield units has this value in its air, which is at least this share of it.
_HOUNSFIELD_AIR, _LEAST_AIR = -1000.0, 0.02


class Parts(NamedTuple):
    """All that an emission transform is made of, after its arguments were checked."""

    space: Space
    geometry: Any
    data_space: Space
    views: Views
    aperture: float
    attenuation_in: Any  # as [x, y, z or 1], and perhaps still in a file
    attenuation_out: Any
    factor: float = 1.0  # on `attenuation_out`, which has yet to be applied
    phantoms: tuple = (None, None)  # that the attenuations were sampled from

    def mapped(self, change: Callable[[Array], Array], slices: slice = slice(None)) -> "Parts":
        """Return the same with both attenuations read, cut to these slices, and changed."""
        own = {k: mu[:, :, slices] if mu.shape[2] > 1 else mu for k, mu in self.layers().items()}
        before, after = map(coefficients, own, own.values())
        maps = {"attenuation_in": change(before), "attenuation_out": change(self.factor * after)}
        return self._replace(**maps, factor=1.0, phantoms=(None, None))  # type: ignore[arg-type]

    def layers(self) -> dict[str, Any]:
        """Return both attenuations under their names."""
        return {"attenuation_in": self.attenuation_in, "attenuation_out": self.attenuation_out}

    def projector(self, grid: PixelGrid) -> EmissionProjector:
        """Return the kernels for these pixels."""
        own, views = PixelGrid.of(self.space), self.views
        parts = self.mapped(lambda mu: own.resample(mu, grid))
        beams, maps = (views.points(), views.directions()), tuple(parts.layers().values())
        return EmissionProjector(grid, beams, views.angles.ravel(), self.aperture, maps)


def emission_range(space: Space, partition: Any, weight: float, angles: Array) -> Space:
    """Return the space of the data, given the partition of one detector's."""
    labels = ["$\\varphi$", *(["$s$"] if space.ndim == 2 else ["$u$", "$v$"])]
    if angles.ndim:
        detectors = odl.uniform_partition(-0.5, angles.size - 0.5, angles.size)
        partition, labels = detectors.append(partition), ["detector", *labels]
    return space_like(space, partition, weight, labels)


def coefficients(name: str, values: Any) -> Array:
    """Return an attenuation as ``[x, y, z or 1]``, after checking it."""
    values = as_real(name, values[...])
    if np.mean(np.abs(values / _HOUNSFIELD_AIR - 1) < 0.1) > _LEAST_AIR:
        raise ScanError(
            f"{arg(name)} must be an attenuation per unit of length; got values down to "
            f"{values.min():g}, which look like Hounsfield units. Convert those with "
            "`mu_water * np.clip(1 + hu / 1000, 0, None)`, where `mu_water` is that of water at "
            "the light's energy."
        )
    require_nonnegative(name, values)
    return np.maximum(values, 0).reshape(*values.shape[:2], -1)


class Emission(Instrument):
    """`build` makes a transform from its parts."""

    counts_emission = True

    def __init__(self, op: Any, parts: Parts, projector: Callable, build: Callable) -> None:
        self.op, self._parts, self._projector, self._build = op, parts, projector, build

    @property
    def rays(self) -> Views:
        return self._parts.views

    def copy(self, space: Space, rays: Any = None, weights: Array | None = None) -> Any:
        own, grid = PixelGrid.of(self.op.domain), PixelGrid.of(space)
        parts = self._parts.mapped(lambda mu: own.resample(mu, grid))
        return self._on(parts, space, self.rays if rays is None else rays)

    def _on(self, parts: Parts, space: Space, views: Views) -> Any:
        low, high = corners(space)
        shape = views.sources.size, views.vertices.size, *space.shape[2:]
        partition = odl.uniform_partition([0] * len(shape), shape, shape)
        data = emission_range(space, partition, cell_weight(parts.data_space), views.angles)
        views = replace(views, low=low, high=high)
        return self._build(parts._replace(space=space, data_space=data, views=views))

    def plane(self, index: int) -> Any:
        parts = self._parts.mapped(np.asarray, slice(index, index + 1))
        return self._on(parts, PixelGrid.of(self.op.domain).space(), self.rays)

    def layers(self) -> dict[str, Any]:
        return {name: mu for name, mu in self._parts.layers().items() if mu.shape[2] > 1}

    def chunk(self, space: Space, layers: Mapping[str, Array]) -> Any:
        return self._on(self._parts._replace(**layers), space, self.rays)  # type: ignore[arg-type]

    def maps_on(self, grid: PixelGrid) -> Maps:
        is_own = grid.shape == self.op.domain.shape[:2]
        projector = self._projector() if is_own else self._parts.projector(grid)
        return projector.forward, projector.transpose

    def simulated(self, phantom: Any) -> Array:
        """Return the scan of a phantom, made on far finer pixels than the operator's own."""
        parts, grid, views = self._parts, PixelGrid.of(self.op.domain), self.rays
        fine = grid.refined(factor := max(3, -(-FINE_PIXELS // max(grid.shape))))
        image, *known = (
            item and array_of(item.sample(fine.space(), subsamples=3))[..., None]
            for item in (phantom, *parts.phantoms)
        )
        beams, planes = (views.points(), views.directions()), []
        for z in range(max(mu.shape[2] for mu in parts.layers().values())):
            plane = parts._replace(factor=1.0).mapped(np.asarray, slice(z, z + 1))
            before, after = (
                refined(mu[..., 0], factor)[..., None] if own is None else own
                for mu, own in zip(plane.layers().values(), known, strict=True)
            )
            maps = before, parts.factor * after
            projector = EmissionProjector(fine, beams, views.angles.ravel(), parts.aperture, maps)
            planes.append(keeping_sign(image, projector.forward(image, store=False)))
        return np.concatenate(planes, axis=-1)

    def settings(self) -> list[Setting]:
        views, absorbs = self.rays, self._absorbs("attenuation_out")
        jitter = float(np.std(views.shifts - views.shifts[0]))  # exactly 0 if all are alike
        # The attenuation and the gains change by factors, whose logarithms these are.
        return [
            Setting("offset", "offset", float(views.shifts.mean()), views.spacing, True),
            Setting("jitter", "jitter", jitter, views.spacing, True),
            Setting("attenuation", "attenuation", 0.0, 0.1, absorbs, is_held=True),
            *(
                Setting(f"gain {at}", "gains", 0.0, 0.03, views.detectors > 1, at)
                for at in range(views.detectors)
            ),
        ]

    def adjusted(self, changes: Mapping[str, Any]) -> Any:
        parts, shifts = self._parts, changes.get("offset", 0.0) + changes.get("jitter", 0.0)
        views, a, b = parts.views, changes.get("cos", 0.0), changes.get("sin", 0.0)
        if a or b:
            # This sway of the beams is a move of the sample. Moving only its attenuation keeps the
            # image on its pixels, whose own error would otherwise hide the little that it changes.
            move = 1j * views.heading * views.stretch * complex(a, views.sense * b)
            parts = parts.mapped(partial(PixelGrid.of(parts.space).moved, by=move))
            shifts = shifts - np.mean(a * np.cos(views.sources) + b * np.sin(views.sources))
        factor = parts.factor * math.exp(changes.get("attenuation", 0.0))
        views = replace(views, shifts=views.shifts + shifts)
        return self._build(parts._replace(views=views, factor=factor))

    def mistakes(self, values: Array) -> list[Mistake]:
        views = self.rays
        seen = "with the angles negated, as when the stage turns the other way"
        found = beam_mistakes(views)
        negated = self._with_views(sources=-views.sources)
        cure = f"`angles = -angles[::-1]` and {found[0].cure}"
        found.append(Mistake("angles_negated", seen, cure, op=negated))
        if np.ptp(views.sources) > 4 * np.pi:
            seen, cure = "with the views' angles in degrees", "`angles = np.deg2rad(angles)`"
            in_radians = self._with_views(sources=np.deg2rad(views.sources))
            found.append(Mistake("degrees", seen, cure, op=in_radians))
        if self._absorbs("attenuation_out"):
            found += self._other_sides()
        if self._absorbs("attenuation_in") or self._absorbs("attenuation_out"):
            # Without an attenuation, nothing tells where the first view stands.
            found += [
                self._started_at(degrees, 45.0) for degrees in (90, -90, 180, 45, -45, 135, -135)
            ]
            found += [*self._started_at(0, 45.0).nearby(), *self._other_attenuations()]
        return found

    def _absorbs(self, name: str) -> bool:
        """Tell whether an attenuation is above zero anywhere. One in a file is taken to be."""
        mu = self._parts.layers()[name]
        return type(mu) is not np.ndarray or bool(mu.any())

    def _with_views(self, **changes: Any) -> Any:
        return self._build(self._parts._replace(views=replace(self.rays, **changes)))

    def _other_sides(self) -> list[Mistake]:
        angles = self.rays.angles
        opposite = np.where(angles > 0, angles - np.pi, angles + np.pi)
        sides = {"wrong_side": ("with the detector on the other side of the beam", -angles)}
        sides["opposite_side"] = "with the camera on the opposite side", opposite

        def is_same(first: Array, second: Array) -> bool:
            return bool(np.allclose(np.exp(1j * first), np.exp(1j * second)))

        if is_same(-angles, opposite):
            del sides["opposite_side"]
        return [
            other_angles(code, seen, self._with_views(angles=other))
            for code, (seen, other) in sides.items()
            if not is_same(other, angles)
        ]

    def _started_at(self, degrees: float, step: float) -> Mistake:
        """Return the mistake of a first view that lies so far on, give or take half a step."""

        def nearby() -> list[Mistake]:
            if step < 2 * _FINEST_TURN:
                return []
            half = math.ceil(step / 2)
            return [self._started_at(degrees + turn, half) for turn in (-half, 0, half)]

        seen = f"with another start angle, {degrees:g} degrees further on"
        cure = f"`angles = angles + np.deg2rad({degrees:g})`"
        turned = self._with_views(sources=self.rays.sources + np.deg2rad(degrees))
        return Mistake("start_angle", seen, cure, op=turned, nearby=nearby)

    def widened(self, values: Array) -> Any:
        if np.abs(values[..., [0, -1]]).mean() <= _AT_THE_EDGE * np.abs(values).mean():
            return None
        grid = PixelGrid.of(self.op.domain)
        x, y = margins = np.array(grid.shape) // 2
        corner = np.subtract(grid.corner, margins * grid.sides)
        wider = PixelGrid((grid.shape[0] + 2 * x, grid.shape[1] + 2 * y), tuple(corner), grid.sides)
        # Matter that touches the edge of the space is taken to thin out beyond it.
        parts = self._parts.mapped(lambda mu: np.pad(mu, ((x, x), (y, y), (0, 0)), "linear_ramp"))
        return self._on(parts, wider.space(), self.rays)

    def _other_attenuations(self) -> list[Mistake]:
        parts, pixel = self._parts, self.op.domain.cell_sides[0]
        depth = pixel * (parts.attenuation_in + parts.attenuation_out).sum(axis=0).max()
        changes: list[tuple[str, str, str, Callable[[Array], Array]]] = [
            (
                "units",
                f"in other units, {factor:.4g} times as large",
                f"{factor:.4g} * mu",
                partial(np.multiply, factor),
            )
            for factor in sorted({*10.0 ** np.arange(-7, 8), 1 / pixel})
            if factor != 1 and _DEPTHS[0] < factor * depth < _DEPTHS[1]
        ]
        if np.ptp(self.op.domain.shape) == 0:
            # Ours are [x, y], and a picture is [row, column], often with its top row first.
            changes += [
                ("transposed", "transposed", "mu.swapaxes(0, 1)", lambda mu: mu.swapaxes(0, 1)),
                ("turned", "turned by a quarter", "np.rot90(mu, -1)", lambda mu: np.rot90(mu, -1)),
            ]
        return [
            Mistake(
                f"attenuation_{code}",
                f"with the attenuations {how}",
                f"`mu = {call}` for each attenuation",
                op=self._build(parts.mapped(change)),
            )
            for code, how, call, change in changes
        ]
