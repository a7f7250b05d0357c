"""The measurement model."""

from __future__ import annotations

import math
import numbers
from functools import partial

import numpy as np

from .._core import arrays
from .._core.arrays import Array, Element, Space, Values, array_of, as_real, require_nonnegative
from .._core.messages import arg
from .._geometry.base import rays_in
from .._geometry.grids import PixelGrid
from .._geometry.legs import Legs
from .._geometry.widths import PAIRS_OF_THIN_RAYS
from .._operators.base import require_real
from .._operators.combined import instrument_of
from .._operators.parts import Vertices
from .._operators.transform import BrokenRayTransform, require_transform
from ..phantoms import Phantom, rectangle
from ._wide_light import Field, wide_light


def simulate(
    op: BrokenRayTransform,
    attenuation: Values | Phantom,
    scattering: Values | Phantom,
    *,
    gain: Values,
    dark: Values = 0.0,
    poisson: bool | None = None,
    seed: int | np.random.Generator | None = None,
) -> Array:
    """Return the intensities ``gain * scattering(vertex) * exp(-op(attenuation)) + dark``.

    If the geometry has widths, that light is averaged over thin rays.

    Parameters
    ----------
    op : BrokenRayTransform
    attenuation, scattering : number, Phantom, element or array
        The total attenuation and the scattering coefficient, per unit of length. Numbers and
        phantoms are evaluated in closed form, without `op`'s pixels.
    gain, dark : number or array
        One number, one for each detector, or a field, which broadcasts over the sources.
    poisson : bool, optional
        Whether to draw integer counts with these means. By default, only if there is a `seed`.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same counts.

    Examples
    --------
    >>> import odl_brt as brt
    >>> op = brt.BrokenRayTransform(brt.disc_space(8), brt.DiscGeometry(1.0, 1, [0.0]))
    >>> simulate(op, 0.5, 0.2, gain=1000).round(2).tolist()  # 200 / e
    [[73.58]]
    """
    rays_of(op)
    require_real(op, "intensities")
    gains, darks = per_ray("gain", gain, op), per_ray("dark", dark, op)
    for name, values in (("gain", gains), ("dark", darks)):
        require_nonnegative(name, values)
    mean = gains * _light(op, attenuation, scattering) + darks
    if not (seed is not None if poisson is None else poisson):
        return mean
    if mean.max() > 1e18:
        raise ValueError(f"{arg('gain')} gives {mean.max():.3g} counts, beyond int64. Lower it.")
    return np.random.default_rng(seed).poisson(mean)


def rays_of(op: BrokenRayTransform) -> Vertices:
    """Return where the light was scattered, or refuse readings that are no broken rays."""
    vertices = instrument_of(require_transform(op)).vertices
    if vertices is None:
        raise ValueError(
            "Counts need rays with one vertex each, as from `LegGeometry.broken`; got "
            f"{op!r:.160}. Take the logarithms yourself, and use `reconstruct`."
        )
    return vertices


def per_ray(name: str, value: Values, op: BrokenRayTransform) -> Array:
    """Spread one number, one for each detector, or a field over all the rays."""
    array = as_real(name, value)
    return np.broadcast_to(array.reshape(field_shape(name, array.shape, op)), op.range.shape)


def field_shape(name: str, given: tuple[int, ...], op: BrokenRayTransform) -> tuple[int, ...]:
    """Return the shape in which such a value broadcasts over the rays.

    A field may lack the slices, and may lack the sources or have a single one.
    """
    shape, plane = op.range.shape, rays_of(op).shape
    detectors, vertices, slices = rays_of(op).detectors, plane[-1], shape[len(plane) :]
    lead = plane[:1] if detectors > 1 else plane[:-2]
    lead += (1,) * (len(plane) - len(lead) - 2)
    # Where two readings of a shape are possible, the earlier in this list holds.
    readings = [
        ((detectors,), (detectors,) + (1,) * (len(shape) - 1)),
        (plane, plane + (1,) * len(slices)),
        (shape, shape),
        ((*lead, 1, vertices), (*lead, 1, vertices) + (1,) * len(slices)),
        ((*lead, vertices), (*lead, 1, vertices) + (1,) * len(slices)),
        ((*lead, vertices, *slices), (*lead, 1, vertices, *slices)),
        ((vertices,), (vertices,) + (1,) * len(slices)),
    ]
    full = next((full for short, full in readings if short == given), given)
    if len(full) in (0, len(shape)) and all(a in (1, b) for a, b in zip(full, shape, strict=False)):
        return full
    raise ValueError(
        f"{arg(name)} must be a number, one for each of the {detectors} detectors, or a field of "
        f"shape {shape} or {(*lead, 1, vertices, *slices)}; got shape {given}."
    )


def scattering_field(op: BrokenRayTransform, scattering: Values | Phantom) -> Field:
    """Return the scattering coefficient as a function of points."""
    if isinstance(scattering, Phantom):
        return lambda points: scattering(points.real, points.imag)[..., None]
    if isinstance(scattering, numbers.Real):
        return lambda points: np.full((*points.shape, 1), float(scattering))
    grid = PixelGrid.of(op.domain)
    stack = array_of(as_image("scattering", scattering, op.domain)).reshape(*grid.shape, -1)
    return lambda points: grid.sample(stack, points) * grid.holds(points)[..., None]


def at_vertices(op: BrokenRayTransform, scattering: Values | Phantom) -> Array:
    """Return the scattering coefficient at each ray's vertex."""
    values = scattering_field(op, scattering)(rays_of(op).points())
    require_nonnegative("scattering", values)
    return _as_data(op, values).clip(0)


def _as_data(op: BrokenRayTransform, stack: Array) -> Array:
    shape = *instrument_of(op).stack_shape, math.prod(op.domain.shape[2:])
    return np.broadcast_to(stack, shape).reshape(op.range.shape)


def as_image(name: str, value: Values | Phantom, space: Space) -> Element:
    """Return a coefficient as a new element of a space."""
    if isinstance(value, Phantom):
        return value.sample(space)
    if isinstance(value, numbers.Real):
        value = np.full(space.shape, value)
    return arrays.element_of(space, arrays.finite_real(name, value, space.shape))


def _light(
    op: BrokenRayTransform, attenuation: Values | Phantom, scattering: Values | Phantom
) -> Array:
    thin, rays = at_vertices(op, scattering), rays_in(op.geometry)
    if not rays.widths:
        return thin * np.exp(-_integrals(op, attenuation))
    given, grid = scattering_field(op, scattering), PixelGrid.of(op.domain)

    def field(points: Array) -> Array:
        if not isinstance(scattering, numbers.Real):
            return given(points).clip(0)
        is_inside = grid.holds(points) if isinstance(rays, Legs) else rays.distance(points) <= 0
        return given(points) * is_inside[..., None]

    integrals = partial(_integrals, attenuation=attenuation)
    return _as_data(op, wide_light(op, integrals, field, PAIRS_OF_THIN_RAYS))


def _integrals(op: BrokenRayTransform, attenuation: Values | Phantom) -> Array:
    if isinstance(attenuation, numbers.Real):
        rays = rays_in(op.geometry)
        low, high = PixelGrid.of(op.domain).box
        if not isinstance(rays, Legs):
            low, high = -complex(*rays.half_sides), complex(*rays.half_sides)
        middle, sides = (low + high) / 2, high - low
        centre = middle.real, middle.imag
        attenuation = rectangle(float(attenuation), (sides.real, sides.imag), centre=centre)
    if isinstance(attenuation, Phantom):
        plane = attenuation.transform(op)
    else:
        plane = array_of(op(as_image("attenuation", attenuation, op.domain)))
    return per_ray("attenuation", arrays.finite_real("attenuation", plane), op)
