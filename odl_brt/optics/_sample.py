"""What the counts show before any image is made: the sample's outline, and the rays' widths."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from .._core.arrays import Array, Values
from .._geometry.base import geometry_from, rays_in
from .._geometry.outline import Outline
from .._geometry.widths import Widths, vertex_moves
from .._operators.combined import instrument_of
from .._operators.transform import BrokenRayTransform, transform_on
from ..phantoms import Phantom
from ._dark import dark_by_fault
from ._edge import Edge, EdgeFinder, mean_light
from ._first_image import FirstImage, first_image
from ._model import scattering_field
from ._pockets import Shapes
from ._readings import Readings
from ._soft_widths import soft_width
from ._unblur import unblurred
from ._vertex_map import VertexMap
from ._wide_light import Field, mean_at_vertices

# Fewer vertices than this draw no outline.
_LEAST_VERTICES = 64
# A first image rests on the vertices where the blur changes the light by less than this share, or
# else on this share of those inside. The widths are still a guess, and may be this much larger.
_HARMLESS, _AT_LEAST, _TO_BE_SAFE = 0.04, 0.4, 1.3
# The rays count as thin if they spread the vertex by less than this many steps, or by less than
# this share of the edge's own softness.
_LEAST_SPREAD, _LEAST_BESIDE_SOFTNESS = 0.1, 0.6
# Widths must lower the misfit by the first factor, and by the second if the sample is less than
# this many deviations deep.
_BETTER, _FAR_BETTER, _PLATEAU = 1.05, 1.2, 5.0
# An edge is no slow fade if that would leave this many times its misfit.
_BEYOND_DOUBT = 2.0
# Widths that were given hold, unless the edge shows this many times their spread.
_PLAINLY_WIDER = 1.3
# The blur is taken out of the scattering in this many rounds, with this many pairs of thin rays.
_SHARPENINGS, _PAIRS = 3, 16


class Sample(NamedTuple):
    """The outlines are None if the sample fills the region."""

    op: BrokenRayTransform  # with the widths that were found
    readings: Readings  # as line integrals of those rays
    outline: Outline | None = None
    hull: Outline | None = None  # convex, so that it holds if the scan is described wrongly
    beyond: Array | bool = False  # the vertices that lie outside, though wide rays light them


class Survey:
    """The light of a scan, as ``[slice][detector, vertex]``, and the search for its edges."""

    def __init__(
        self, op: BrokenRayTransform, readings: Readings, scattering: Values | Phantom | None
    ) -> None:
        self._op, self._readings, self._scattering = op, readings, scattering
        self._cancels = scattering is None
        instrument = instrument_of(op)
        self._rays = rays = rays_in(op.geometry)
        self._shape = instrument.stack_shape
        light = instrument.stack(readings.light)
        light = np.where(dark_by_fault(np.max(light > 0, axis=0), instrument), np.nan, light)
        self._light, self._given = self._by_slice(light), rays.widths
        self._map = VertexMap(rays.points(), instrument.region)
        moves = [np.broadcast_to(own, self._shape) for own in vertex_moves(rays)]
        self._finder = EdgeFinder(self._map, np.reshape(moves, (2, self._shape[0], -1)))

    def sample(self, settled: Widths | None) -> Sample:
        """Return all that the edges show. That includes the widths, unless they are `settled`."""
        if self._map.points.size < _LEAST_VERTICES:
            return Sample(self._op, self._readings)
        if settled is None and self._is_known_to_be_soft():
            settled = self._given
        found = self._with_wide_rays(settled) if settled is None or settled else None
        return self._with_any_jump(found or self._with_thin_rays())

    @cached_property
    def _lit(self) -> Shapes:
        """The shapes of the lit vertices."""
        return Shapes([self._finder.of_thin_rays(light) for light in self._light], self._map)

    def _with_thin_rays(self) -> Sample:
        if not any((light == 0).all(axis=0).any() for light in np.nan_to_num(self._light)):
            return Sample(self._op, self._readings)
        shapes = self._lit
        first = self._first_image(self._op, shapes, 1.0) if shapes.has_pockets else None
        return Sample(self._op, self._readings, *shapes.outlines(first))

    def _with_wide_rays(self, fixed: Widths | None) -> Sample | None:
        finder = self._finder
        edges = [finder.rough(light) for light in self._light]
        if not (fixed or self._given or any(map(finder.looks_blurred, edges, self._light))):
            return None
        edges = [finder.outermost(*own, fixed) for own in zip(edges, self._light, strict=True)]
        # The attenuation tilts the light across the edge, so a first image is divided out.
        guess = fixed or self._widths(edges)
        op = self._with(guess)
        first = self._first_image(op, Shapes(edges, self._map), self._trusted(edges, guess))
        bright = self._light * np.exp(self._by_slice(first.integrals(op)))
        edges = [
            min(edge, finder.refined(edge, light, fixed), key=lambda own: own.proof.misfit)
            for edge, light in zip(edges, bright, strict=True)
        ]
        widths, edges = (fixed, edges) if fixed else self._found(edges, bright)
        if not widths:
            return None
        for at, edge in enumerate(edges):
            if finder.is_sharp(edge, bright[at]):
                edges[at] = edge._replace(widths=widths)
            else:
                edges[at] = finder.of_first_light(self._light[at], widths)
        op, shapes = self._with(widths), Shapes(edges, self._map)
        outline, layered = shapes.of_the_scatterer, np.array([edge.layered for edge in edges])
        if self._scattering is None:
            level = self._sharpened(bright, outline, widths)
        else:
            level = scattering_field(op, self._scattering)
        readings = unblurred(
            op, self._readings, first, outline, level, layered, cancels=self._cancels
        )
        beyond = outline.distance(self._rays.points()) > self._map.step / 2
        return Sample(op, readings, *shapes.outlines(first), beyond)

    def _with_any_jump(self, sample: Sample) -> Sample:
        """Let the attenuation end in a jump where the scattering fades, if that fits better."""
        if sample.outline is None or not sample.outline.fades:
            return sample
        fading, ending = (
            self._fitted(sample.op, sample.outline._replace(fades=fades), sample.readings)
            for fades in (True, False)
        )
        if fading.misfit <= ending.misfit:
            return sample
        outline, hull = (own and own._replace(fades=False) for own in (sample.outline, sample.hull))
        return sample._replace(outline=outline, hull=hull)

    def _found(self, edges: list[Edge], bright: Array) -> tuple[Widths, list[Edge]]:
        """Return the widths that the edges show, or else those that a fading light does."""
        finder = self._finder
        if self._cancels and not any(map(finder.is_sharp, edges, bright)):
            return self._soft_widths(self._given), edges
        widths = self._widths(edges)
        if widths and np.median([edge.proof.at_a_soft_edge for edge in edges]) > _BEYOND_DOUBT:
            return widths, edges
        # A slow fade can pass for the edge of far wider rays, but not between the detectors.
        soft = self._soft_widths(widths)
        if soft == widths or 0 < finder.reach(widths) <= _PLAINLY_WIDER * finder.reach(soft):
            return widths, edges
        return soft, [finder.refined(*own, soft) for own in zip(edges, bright, strict=True)]

    def _soft_widths(self, claimed: Widths) -> Widths:
        """Return these widths, unless a fading scatterer shows others. None are less than given."""
        finder = self._finder
        if not (self._cancels and self._lit.of_the_scatterer.fades):
            return claimed
        light = np.array([mean_light(own) for own in self._light])
        as_one = finder.reach(claimed) / finder.reach(Widths(1, 1))
        width = soft_width(self._op, self._readings, self._map, light, self._lit.convex, as_one)
        if width == as_one:
            return claimed
        found = Widths(width, width)
        is_wider = finder.reach(found) > _PLAINLY_WIDER * finder.reach(self._given)
        return found if is_wider else self._given

    def _sharpened(self, bright: Array, outline: Outline, widths: Widths) -> Field:
        """Return the level within an outline that these widths would blur into this light."""
        vertices, grid, rays = self._map, self._map.grid, replace(self._rays, widths=widths)
        is_used = (bright > 0) & (outline.distance(vertices.points).T[:, None] < 0)
        fill = outline.fill(grid)
        with np.errstate(invalid="ignore", divide="ignore"):
            seen = np.sum(bright, axis=1, where=is_used)
            level = vertices.field(seen / is_used.sum(axis=1))
            for _ in range(_SHARPENINGS):
                scattering = partial(grid.sample, level(grid.points()) * fill)
                blurred = self._by_slice(mean_at_vertices(rays, scattering, _PAIRS))
                change = seen / np.sum(blurred * is_used, axis=1)
                level = vertices.field(level(vertices.points).T * change)
        return level

    def _widths(self, edges: list[Edge]) -> Widths:
        """Return the widths of the typical slice, if they are plainly more than was given."""
        finder, edges = self._finder, [edge for edge in edges if edge.contour.curves]
        if not edges:
            return self._given
        softness = np.median([edge.softness for edge in edges])
        found = Widths(*np.median([edge.widths for edge in edges], axis=0).tolist())
        largest = max(edges, key=lambda edge: edge.contour.nodes.size)
        _, at_a_sharp_edge, at_a_soft_edge = np.median([edge.proof for edge in edges], axis=0)
        depth = -largest.contour.distances(self._map.grid).min()
        # Where a soft edge would do as well, only a plateau inside shows that there is an edge.
        has_a_plateau = depth > _PLATEAU * np.hypot(finder.reach(found), softness)
        if at_a_sharp_edge < _BETTER or (at_a_soft_edge < _FAR_BETTER and not has_a_plateau):
            return self._given
        spread, given = (
            finder.spread(largest._replace(widths=own)) for own in (found, self._given)
        )
        least = _LEAST_SPREAD * self._map.step, _LEAST_BESIDE_SOFTNESS * softness
        return found if spread > max(*least, _PLAINLY_WIDER * given) else self._given

    def _is_known_to_be_soft(self) -> bool:
        """Tell whether a given scattering fades out. One detector would take that for a width."""
        if self._scattering is None:
            return False
        values = scattering_field(self._op, self._scattering)(self._map.points).mean(axis=-1)
        light = np.broadcast_to(values.clip(0), self._light[0].shape)
        edge = self._finder.rough(light)
        if not self._finder.looks_blurred(edge, light):
            return False
        return not self._finder.is_sharp(self._finder.refined(edge, light, Widths()), light)

    def _trusted(self, edges: list[Edge], widths: Widths) -> Array:
        """Tell at which vertices the blur hardly matters, as ``[source, vertex, z]``."""
        finder, chosen = self._finder, []
        for edge, light in zip(edges, self._light, strict=True):
            wider = Widths(*np.multiply(edge.widths, _TO_BE_SAFE))
            outside = 1 - finder.expected_shares(edge._replace(widths=wider)).min(axis=0)
            harm = np.maximum(outside, finder.roughness(light, widths))
            inner = harm[outside < 0.5]
            chosen.append(
                harm <= max(_HARMLESS, np.quantile(inner, _AT_LEAST) if inner.size else 1)
            )
        return np.transpose(chosen).reshape(*self._shape[1:], -1)

    def _first_image(
        self, op: BrokenRayTransform, shapes: Shapes, trusted: Array | float
    ) -> FirstImage:
        weights = instrument_of(op).stack(self._readings.weights) * trusted
        readings = self._readings._replace(weights=weights.reshape(op.range.shape))
        first = self._fitted(op, shapes.hull, readings)
        if not shapes.has_pockets:
            return first
        with_empty_pockets = self._fitted(op, shapes.of_the_scatterer, readings)
        return first if with_empty_pockets.is_plainly_worse(first) else with_empty_pockets

    def _fitted(
        self, op: BrokenRayTransform, outline: Outline | None, readings: Readings
    ) -> FirstImage:
        return first_image(op, outline, readings.data, readings.weights, cancels=self._cancels)

    def _with(self, widths: Widths) -> BrokenRayTransform:
        if widths == self._given:
            return self._op
        rays = replace(self._rays, widths=widths)
        return transform_on(self._op.domain, geometry_from(rays))

    def _by_slice(self, stack: Array) -> Array:
        return np.moveaxis(stack.reshape(len(stack), -1, stack.shape[-1]), -1, 0)
