"""The matrices that take a mode of the image to the same mode of the data, in the unit disc."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.special

from .._core import simd
from .._core.arrays import Array
from .._core.jit import helper, kernel
from .._core.simd import WIDTH, least, most
from .._geometry.axes import interpolation_matrix
from .._geometry.disc import DiscLayout
from .._projector.spread import REACH, Matrix, spread_of_grid

_NODES, _WEIGHTS = (part / 2 for part in np.polynomial.legendre.leggauss(3))
_NEAREST_MISS = 1e-13
# The quadrature also resolves this many modes above those asked for.
_SPARE_MODES = 8
# A blur of the rings is integrated with at least this many nodes.
_LEAST_NODES = 14


@dataclass(frozen=True, eq=False)
class Rings:
    """Hat functions of the radius. The first is flat towards 0, and the last out to `outer`."""

    radii: Array
    outer: float

    @classmethod
    def even(cls, count: int, outer: float = 1.0) -> "Rings":
        """Return this many evenly spaced rings."""
        return cls((np.arange(count) + 0.5) * (outer / count), outer)

    @property
    def areas(self) -> Array:
        """The weights rho d(rho) of evenly spaced rings."""
        return self.radii * (self.outer / self.radii.size)


def exact_matrices(layout: DiscLayout, rings: Rings, modes: range) -> Array:
    """Integrate each hat times exp(i n phi) along each ray, as ``[mode, row, ring]``.

    Rows run over detectors, then vertices. The disc is scaled to radius 1.
    """
    if layout.widths:
        return _wide_matrices(layout, rings, modes)
    shape = len(modes), layout.detectors, layout.vertices.size, rings.radii.size
    matrices = np.zeros(shape, complex)
    edges = np.concatenate([[0.0], rings.radii, [rings.outer]])
    legs = zip(layout.approaches() / layout.radius, np.exp(1j * layout.leg_angles()), strict=True)
    top = modes.stop + _SPARE_MODES
    # A leg spans at most this much of v, and crosses each gap twice.
    room = 2 * edges.size + math.ceil(2 * math.acosh(edges[-1] / _NEAREST_MISS) * (4 + 1.5 * top))
    room += 2 * WIDTH - room % WIDTH
    work = np.empty(room, np.int64), np.zeros((6, 3, room)), np.empty((4, room))
    for leg, rays in enumerate(legs):
        _add_legs(matrices.view(float), max(leg - 1, 0), rays, edges, modes.start, work)
        if leg == 0:
            matrices[:, 1:] = matrices[:, :1]
    return matrices.reshape(len(modes), -1, rings.radii.size)


def _wide_matrices(layout: DiscLayout, rings: Rings, modes: range) -> Array:
    """Do so for rays of finite width. Their blur turns with the source, so modes stay apart."""
    step = rings.outer / rings.radii.size
    # Rings lie about half a pixel apart.
    spread = spread_of_grid(layout, 2 * step * layout.radius)
    blur = spread.blur / layout.radius
    count = rings.radii.size + math.ceil(REACH * blur / step)
    wider = Rings.even(count, count * step)
    found = np.zeros((len(modes), layout.detectors, layout.vertices.size, count), complex)
    for thin, mixing in zip(spread.thin, spread.mixing, strict=True):
        # The rings say how far the image reaches, in units of the disc's own radius.
        matrices = exact_matrices(replace(thin, radius=layout.radius), wider, modes)  # type: ignore[call-arg, arg-type]
        matrices = matrices.reshape(len(modes), layout.detectors, -1, count)
        for detector, mix in enumerate(mixing):
            for mode in range(len(modes)):
                found[mode, detector].view(float)[...] += mix @ matrices[mode, detector].view(float)
    stacked = found.reshape(len(modes), -1, count)
    if not blur:
        return stacked
    blurs = _ring_blurs(rings, wider, blur, modes)
    return np.array([matrix @ own for matrix, own in zip(stacked, blurs, strict=True)])


def _ring_blurs(rings: Rings, wider: Rings, deviation: float, modes: range) -> Iterator[Matrix]:
    """Yield, for each mode, the matrix of a round blur from `rings` to the radii of `wider`."""
    count = max(math.ceil(2 * REACH * deviation / (rings.outer / rings.radii.size)), _LEAST_NODES)
    radii = wider.radii[:, None]
    low = np.clip(radii - REACH * deviation, 0, rings.outer)
    high = np.clip(radii + REACH * deviation, 0, rings.outer)
    nodes, weights = np.polynomial.legendre.leggauss(count)
    places = low + (high - low) * (nodes + 1) / 2
    # A mode of a round Gaussian is a modified Bessel function.
    bell = np.exp(-(((radii - places) / deviation) ** 2) / 2) * places / deviation**2
    bell *= weights * (high - low) / 2 / math.erf(REACH / math.sqrt(2))
    hats = interpolation_matrix(places.ravel(), rings.radii)
    for mode in modes:
        shares = bell * scipy.special.ive(mode, radii * places / deviation**2)
        rows = shares.ravel(), np.arange(shares.size), count * np.arange(radii.size + 1)
        yield Matrix(rows) @ hats


@kernel
def _add_legs(out: Array, detector: int, legs: tuple, edges: Array, low: int, work: tuple) -> None:
    """Add one leg of each vertex to `out`, whose real and imaginary parts alternate."""
    (approaches, turn), (gaps, nodes, sums) = legs, work
    top = low + len(out) + _SPARE_MODES
    last = edges.size - 3
    plane = nodes[0].size
    room = gaps.size
    for j in range(approaches.size):
        count = _quadrature(approaches[j], turn, edges, top, gaps, nodes)
        for k in range(3):
            for at in range(k * room, k * room + count, WIDTH):
                _multiply(nodes, at, low)
        for mode in range(len(out)):
            for first in range(0, count, WIDTH):
                a = b = c = d = simd.zeros(nodes)
                for at in range(first, plane, room):
                    inner = simd.load(nodes, at + 2 * plane)
                    outer = simd.load(nodes, at + 3 * plane)
                    real, imag = _multiply(nodes, at, np.intp(1))
                    a = a + inner * real
                    b = b + inner * imag
                    c = c + outer * real
                    d = d + outer * imag
                for part, total in enumerate((a, b, c, d)):
                    simd.store(sums, first + part * room, total)
            row = out[mode, detector, j]
            for piece in range(count):
                below = np.uintp(2 * most(gaps[piece] - 1, 0))
                above = np.uintp(2 * least(gaps[piece], last))
                row[below] += sums[0, piece]
                row[below + np.uintp(1)] += sums[1, piece]
                row[above] += sums[2, piece]
                row[above + np.uintp(1)] += sums[3, piece]


@helper
def _quadrature(
    approach: complex, turn: complex, edges: Array, top: int, gaps: Array, nodes: Array
) -> int:
    """Cut a leg into pieces of three nodes that resolve mode `top`, and return their number.

    `nodes` gets exp(i phi), the weights of the inner and the outer ring, and exp(0).
    """
    # A leg that misses the centre by p is at distance p cosh(v) after p sinh(v) past its closest
    # point. In v the integrand is smooth, however small p is.
    side, miss = -math.copysign(1.0, approach.imag), most(abs(approach.imag), _NEAREST_MISS)
    vertex = math.asinh(-approach.real / miss)
    far, count = 0.0, 0
    for gap in range(edges.size - 1):
        if edges[gap + 1] <= miss:
            continue
        near, far = far, math.acosh(edges[gap + 1] / miss)
        swept, width = top * miss / most(edges[gap], miss), edges[gap + 1] - edges[gap]
        for start, stop in ((most(-far, vertex), -near), (most(near, vertex), far)):
            if start >= stop:
                continue
            pieces = math.ceil((stop - start) * (4 + 1.5 * swept))
            step = (stop - start) / pieces
            middle, beside = math.exp(start + step / 2), math.exp(step * _NODES[2])
            growth = math.exp(step) if pieces > 1 else 1.0
            for _ in range(pieces):
                for k, grown in enumerate((middle / beside, middle, middle * beside)):
                    sinh, cosh = (grown - 1 / grown) / 2, (grown + 1 / grown) / 2
                    x, y = -sinh / cosh, -side / cosh
                    weight = _WEIGHTS[k] * step * miss * cosh
                    rise = (miss * cosh - edges[gap]) / width
                    nodes[0, k, count] = turn.real * x - turn.imag * y
                    nodes[1, k, count] = turn.real * y + turn.imag * x
                    nodes[2, k, count], nodes[3, k, count] = weight * (1 - rise), weight * rise
                    nodes[4, k, count], nodes[5, k, count] = 1.0, 0.0
                gaps[count], count, middle = gap, count + 1, middle * growth
    return count


@helper
def _multiply(nodes: Array, at: int, exponent: int) -> tuple:
    """Multiply a vector of powers by exp(i phi) so many times, and return what they were."""
    plane = nodes[0].size
    x, y = simd.load(nodes, at), simd.load(nodes, at + plane)
    real, imag = before = simd.load(nodes, at + 4 * plane), simd.load(nodes, at + 5 * plane)
    while exponent:
        if exponent & 1:
            real, imag = real * x - imag * y, real * y + imag * x
        x, y, exponent = x * x - y * y, (x + x) * y, exponent >> 1
    simd.store(nodes, at + 4 * plane, real)
    simd.store(nodes, at + 5 * plane, imag)
    return before


def paper_matrices(angles: Array, vertices: Array, modes: range) -> Array:
    """Apply the trapezoid rule to the paper's kernel, with the vertices as nodes.

    It starts at the first node strictly above t sin(theta), since the kernel is singular there.
    """
    theta = np.repeat(angles, vertices.size)[:, None]
    t, rho = np.tile(vertices, angles.size)[:, None], vertices
    used = rho > t * np.abs(np.sin(theta)) * (1 + 1e-9)
    halves = used[:, :-1] * np.diff(rho) / 2
    weights = np.pad(halves, ((0, 0), (0, 1))) + np.pad(halves, ((0, 0), (1, 0)))
    a = np.arcsin(np.divide(t * np.sin(theta), rho, out=np.zeros(used.shape), where=used))
    stretch = 1 / np.cos(a)
    matrices = np.empty((len(modes), *used.shape), complex)
    for matrix, n in zip(matrices, modes, strict=True):
        near = np.where(t > rho, stretch * np.exp(1j * n * (theta - a)), 1)
        matrix[...] = weights * (near + (-1) ** n * stretch * np.exp(1j * n * (theta + a)))
    return matrices
