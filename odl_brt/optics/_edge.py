"""The edge of the scatterer in one slice, and the widths of the rays that blur it."""

from typing import NamedTuple

import numpy as np
import scipy.ndimage
from scipy.spatial import KDTree
from scipy.special import ndtr

from .._core.arrays import Array, as_xy
from .._geometry.widths import FULL_WIDTH, Widths
from ._contour import Contour, Feet
from ._profile import SHARE_ERROR, Profile, Proof
from ._vertex_map import VertexMap

# All lengths here are in steps between vertices.
# The light has stopped rising once it grows by less than this factor over this length.
_STILL_RISING, _LOOK_AHEAD = 1.5, 3
# The first light appears about this many deviations outside the edge.
_FIRST_LIGHT = 3.5
# The full level is the median of this many vertices, which lie this many deviations inside.
_FOR_THE_LEVEL, _WELL_INSIDE = 7, 1.8
# A thin wall has none so deep. There they have this share of the greatest depth.
_OF_THE_DEEPEST = 0.7
# As the curve settles, it is taken to be off by less and less, and ever smaller bends count as
# corners. So true corners stay, and the pattern of the vertices is smoothed away.
_SETTLING = np.geomspace((0.35, 0.2), (0.1, 0.01), 10).tolist()
# The widths are fitted again after this many of those rounds.
_ROUNDS_PER_FIT = 2
# The last vertices lie less deep than this. A quarter of them below this share suggests a blur.
_LAST, _DIMMED = 0.75, 0.93
# Vertices that lie more deviations from the edge than this say nothing about it.
_TELLING = 2.5
# An edge is soft if its own deviation is above this length, and above this share of the rays'.
_SOFT, _SOFT_BESIDE_SPREAD = 1.0, 0.6
# So it is if more than a few of the vertices well outside have this share of the light.
_FEW, _STILL_LIT = 0.25, 0.03
# A scatterer fades out if this share of its last vertices have less than this share of the light.
_DIMMEST, _FADED = 0.25, 0.03
# No deviation is taken to be above this share of the region's size.
_WIDEST = 0.1
# A smooth line between many lit and dark vertices is off by about this length.
_THIN_DOUBT = 0.06
# A blur moves a curved edge by about this many times its variance over the edge's radius.
_ROUNDING = 1.2
# A plain edge leaves less than the first misfit. From the second on it has a layer that the blur
# hides, and is as uncertain as the rays are spread.
_PLAIN_AND_LAYERED = 0.15, 0.25
# Even a thin ray's share falls from 1 to 0 over this length, since the contour is not exact.
_LEAST_DEVIATION = 0.1
# A reading that the edge explains with certainty still holds it this firmly, which damps the steps.
_DAMPING = 0.03
# The logistic function of this multiple is close to the normal distribution function.
_LOGISTIC = 1.7


class Edge(NamedTuple):
    """`doubt` is the length by which the contour is likely to be off."""

    contour: Contour
    widths: Widths
    softness: float  # the deviation of the edge's own profile
    doubt: float
    proof: Proof = Proof(np.inf, 1.0, 1.0)
    fades: bool = False  # whether the scattering dies away towards the contour

    @property
    def layered(self) -> float:
        """How plainly the light shows a layer under the edge, from 0 to 1."""
        return float(np.interp(self.proof.misfit, _PLAIN_AND_LAYERED, (0, 1)))


class EdgeFinder:
    """`moves` are the vertices' for a unit move of the beam, and of the line of sight.

    They, and all light, are ``[detector, vertex]``. Light is NaN where unknown, and 0 where dark.
    """

    def __init__(self, vertices: VertexMap, moves: Array) -> None:
        self._map, self._moves, self._step = vertices, moves, vertices.step

    def of_thin_rays(self, light: Array) -> Edge:
        """Return the line between the lit vertices and the dark ones."""
        lit = _any_light(light)
        contour = Contour.round(self._lit_pixels(lit), self._map.grid, self._step)
        for blur, bend in _SETTLING:
            if not contour.curves:
                break
            feet = contour.feet(self._map.points, 2 * self._step)
            near = np.isfinite(feet.depths + lit)
            pulls, firmness = _evidence(lit[near], feet.depths[near], 0.0, blur * self._step)
            contour = contour.bent(feet.picked(near), pulls, firmness, bend)
        return Edge(contour, Widths(), 0.0, _THIN_DOUBT * self._step, fades=self._fades(light))

    def rough(self, light: Array, look_ahead: int = _LOOK_AHEAD) -> Edge:
        """Return where the light falls to half of what it is nearby, and a guess at the widths."""
        vertices, step = self._map, self._step
        depths, mean = self._depths(light), mean_light(light)
        rise, level = _rise(vertices.at_vertices(depths), mean, look_ahead)
        picture = scipy.ndimage.gaussian_filter(vertices.picture(np.minimum(mean, 2 * level)), 1)
        nearby = scipy.ndimage.maximum_filter(picture, 4 * rise + 1)
        inside = (depths > 0) & ((picture >= nearby / 2) | (depths > rise + 1))
        width = step * (rise + 3) / _FIRST_LIGHT / self.reach(Widths(1, 1))
        return Edge(Contour.round(inside, vertices.grid, step), Widths(width, width), 0.0, step)

    def refined(self, edge: Edge, light: Array, widths: Widths | None = None) -> Edge:
        """Fit the edge to the light, and the widths too unless they are given."""
        edge = edge if widths is None else edge._replace(widths=widths)
        for at, (blur, bend) in enumerate(_SETTLING):
            if not edge.contour.curves:
                break
            near, feet, shares = self._shares(edge, light)
            across = self._across(near, feet)
            if at % _ROUNDS_PER_FIT == 1:
                edge = self._with_fitted_spread(edge, near, feet, shares, widths is None)
            deviations = _deviations(edge, across)
            pulls, firmness = _evidence(shares, feet.depths, deviations, blur * self._step)
            bent = edge.contour.bent(feet, pulls.sum(0), firmness.sum(0), bend)
            edge = edge._replace(contour=bent.within(self._map.region).untangled(self._map.grid))
        curves = edge.contour.curves
        if not curves:
            return edge
        radius = self._step * edge.contour.nodes.size / (2 * np.pi * len(curves))
        spread = self.spread(edge)
        return edge._replace(doubt=max(_ROUNDING * spread**2 / radius, edge.layered * spread))

    def outermost(self, rough: Edge, light: Array, widths: Widths | None) -> Edge:
        """Refine an edge. If it fits badly, it may lie under a dim layer, so seek that one's."""
        edge = self.refined(rough, light, widths)
        if edge.proof.misfit <= _PLAIN_AND_LAYERED[0]:
            return edge
        outer = self.refined(self.rough(light, look_ahead=1), light, widths)
        return min(edge, outer, key=lambda own: own.proof.misfit)

    def looks_blurred(self, edge: Edge, light: Array) -> bool:
        """Tell whether the last vertices that some detector sees are dimmer than those within."""
        if not edge.contour.curves:
            return False
        _, feet, shares = self._shares(edge._replace(widths=Widths()), light)
        last = (own[(own > 0) & (feet.depths < _LAST * self._step)] for own in shares)
        return any(own.size > _FOR_THE_LEVEL and np.quantile(own, 0.25) < _DIMMED for own in last)

    def is_sharp(self, edge: Edge, light: Array) -> bool:
        """Tell whether the scatterer ends at the contour, and does not fade out beyond it."""
        if not edge.contour.curves or edge.softness > max(
            _SOFT * self._step, _SOFT_BESIDE_SPREAD * self.spread(edge)
        ):
            return False
        near, feet, shares = self._shares(edge, light)
        reach = _TELLING * _deviations(edge, self._across(near, feet)).min(axis=0)
        is_beyond = np.abs(feet.depths + reach + self._step) < self._step / 2
        beyond = np.fmin.reduce(shares[:, is_beyond])
        return beyond.size == 0 or np.mean(beyond > _STILL_LIT) < _FEW

    def of_first_light(self, light: Array, widths: Widths) -> Edge:
        """Return the edge that lies as far inside the lit vertices as the light is spread."""
        edge = self.of_thin_rays(light)._replace(widths=widths)
        if not edge.contour.curves:
            return edge
        spread, grid = (self.spread(edge) + self.reach(widths)) / 2, self._map.grid
        inside = edge.contour.distances(grid) < -_FIRST_LIGHT * spread
        contour = Contour.round(inside, grid, self._step)
        return edge._replace(contour=contour, doubt=max(edge.doubt, spread))

    def reach(self, widths: Widths) -> float:
        """Return how far the vertices of the widest detector are spread, as a deviation."""
        variances = np.abs(self._moves).T ** 2 @ np.square(np.divide(widths, FULL_WIDTH))
        return float(np.sqrt(np.median(variances, axis=0).max()))

    def spread(self, edge: Edge) -> float:
        """Return the typical deviation of the vertices across the edge, from the widths alone."""
        feet = edge.contour.feet(self._map.points, 2 * self._step)
        near = np.flatnonzero(np.isfinite(feet.depths))
        deviations = _deviations(edge._replace(softness=0), self._across(near, feet.picked(near)))
        return float(np.sqrt(np.mean(deviations**2))) if near.size else 0.0

    def expected_shares(self, edge: Edge) -> Array:
        """Return the share of each ray's vertices that lie inside."""
        picture = edge.contour.distances(self._map.grid)
        depths = -self._map.grid.sample(picture[..., None], self._map.points)[:, 0]
        in_x, in_y = map(self._map.at_vertices, np.gradient(picture))
        across = (self._moves / np.exp(1j * np.arctan2(in_y, in_x))).real ** 2
        deviations = _deviations(edge._replace(softness=0), across)
        return ndtr(depths / np.hypot(deviations, _LEAST_DEVIATION * self._step))

    def roughness(self, light: Array, widths: Widths) -> Array:
        """Return the share by which a further blur would change the light near each vertex."""
        pixels = max(self.reach(widths), self._step) / self._map.grid.sides[0]
        picture = scipy.ndimage.gaussian_filter(self._map.picture(mean_light(light)), pixels / 2)
        blurred = scipy.ndimage.gaussian_filter(picture, pixels)
        change = np.abs(blurred - picture) / np.maximum(blurred, 1e-9)
        return self._map.at_vertices(
            scipy.ndimage.maximum_filter(change, 2 * round(pixels / 2) + 1)
        )

    def _fades(self, light: Array) -> bool:
        """Tell whether the light rises steeply from next to nothing."""
        depths, mean = self._map.at_vertices(self._depths(light)), mean_light(light)
        rise, level = _rise(depths, mean, _LOOK_AHEAD)
        last = mean[(depths > 0) & (depths < 1) & (mean > 0)]
        return rise > 0 and last.size > 0 and bool(np.quantile(last, _DIMMEST) < _FADED * level)

    def _depths(self, light: Array) -> Array:
        """Return how many steps each pixel lies within the lit vertices."""
        lit = self._lit_pixels(_any_light(light))
        return scipy.ndimage.distance_transform_edt(lit) * self._map.grid.sides[0] / self._step

    def _lit_pixels(self, lit: Array) -> Array:
        return (self._map.picture(lit) > 0.5) & self._map.in_region

    def _across(self, near: Array, feet: Feet) -> Array:
        """Return the squares of the two moves across the edge, as ``[move, detector, vertex]``."""
        return (self._moves[..., near] / feet.normals).real ** 2

    def _shares(self, edge: Edge, light: Array) -> tuple[Array, Feet, Array]:
        """Return the vertices near the edge, their feet, and their shares of the full level."""
        points, step = self._map.points, self._step
        widest = np.hypot(self.reach(edge.widths), edge.softness)
        feet = edge.contour.feet(points, 3 * step + 3 * widest)
        near = np.flatnonzero(np.isfinite(feet.depths))
        feet, light = feet.picked(near), light[:, near]
        deviations = np.hypot(_deviations(edge, self._across(near, feet)), step / 2)
        shares, places = np.full(light.shape, np.nan), as_xy(points[near])
        for own, seen, scaled in zip(shares, light, feet.depths / deviations, strict=True):
            well_inside = min(_WELL_INSIDE, _OF_THE_DEEPEST * scaled.max(initial=0))
            inner = (scaled > well_inside) & (seen > 0)
            if np.count_nonzero(inner) >= _FOR_THE_LEVEL:
                nearest = KDTree(places[inner]).query(places, _FOR_THE_LEVEL)[1]
                own[:] = seen / np.median((seen[inner] / ndtr(scaled[inner]))[nearest], axis=1)
        return near, feet, shares

    def _with_fitted_spread(
        self, edge: Edge, near: Array, feet: Feet, shares: Array, fits_widths: bool
    ) -> Edge:
        step, across = self._step, self._across(near, feet)
        used = np.abs(feet.depths) < _TELLING * _deviations(edge, across) + step
        used &= np.isfinite(shares)
        if not used.any():
            return edge
        on_edge = self._map.points[near] + feet.depths * feet.normals
        may_go_on = self._map.region.distance(on_edge) > -step / 4
        which = np.nonzero(used)[1]
        profile = Profile(
            feet.depths[which] / step, across[:, used], shares[used], may_go_on[which]
        )
        start = np.array([edge.softness, *np.divide(edge.widths, FULL_WIDTH)]) / step
        most = max(_WIDEST * self._map.region.scale / step, 1)
        sizes = profile.fitted(start, most, fits_widths=fits_widths)
        widths = Widths(*(FULL_WIDTH * step * sizes[1:]).tolist()) if fits_widths else edge.widths
        return edge._replace(
            softness=step * float(sizes[0]), widths=widths, proof=profile.proof(sizes)
        )


def _any_light(light: Array) -> Array:
    """Return 1 for a vertex that some detector sees, 0 for a dark one, and else NaN."""
    return np.where(np.isfinite(light).any(axis=0), 1.0 * (light > 0).any(axis=0), np.nan)


def mean_light(light: Array) -> Array:
    """Return each vertex's mean over the detectors, after their levels have been evened out."""
    totals = np.nansum(light, axis=1, keepdims=True)
    known = np.isfinite(light) & (totals > 0)
    even = (
        np.where(known, light, 0)
        * known.sum(axis=1, keepdims=True)
        / np.where(totals > 0, totals, 1)
    )
    return even.sum(axis=0) / np.where(known.any(axis=0), known.sum(axis=0), np.nan)


def _rise(depths: Array, light: Array, look_ahead: int) -> tuple[int, float]:
    """Return for how many steps the light rises steeply from where it first shows, and to what."""
    used = (depths > 0) & np.isfinite(light)
    bins, light = depths[used].astype(int), light[used]
    steps = np.unique(bins)
    levels = np.array(scipy.ndimage.median(light, bins, steps) if steps.size else [])
    for at, level in enumerate(levels):
        ahead = levels[at : at + look_ahead + 1].max()
        if ahead < _STILL_RISING * level:
            return int(steps[at]), float(ahead)
    return 0, np.inf


def _deviations(edge: Edge, across: Array) -> Array:
    variances = np.square(np.divide(edge.widths, FULL_WIDTH))
    return np.sqrt(np.tensordot(variances, across, 1) + edge.softness**2)


def _evidence(
    shares: Array, depths: Array, deviations: Array | float, blur: float
) -> tuple[Array, Array]:
    """Return how hard each reading pulls the edge outwards, and how firmly it holds it.

    This is a logistic regression, which also serves for thin rays, whose shares are 0 or 1.
    """
    spreads = np.hypot(deviations, blur)
    expected = ndtr(depths / spreads)
    errors = np.clip(np.nan_to_num(shares - expected), -1, 1)
    is_used = np.isfinite(shares) & (np.abs(depths) < _TELLING * spreads + 3 * blur)
    is_used &= (np.abs(depths) < _TELLING * spreads) | (np.abs(errors) > 0.5)
    # A share between 0 and 1 says far more than a yes or no.
    weights = is_used / ((blur / spreads) ** 2 + 4 * SHARE_ERROR**2)
    slopes = _LOGISTIC / spreads
    return weights * slopes * errors, weights * slopes**2 * (expected * (1 - expected) + _DAMPING)
