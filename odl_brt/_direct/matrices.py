"""The matrices that take a mode of the image to the same mode of the data, in the unit disc."""

import math
from dataclasses import dataclass

import numpy as np

from .._core.arrays import Array
from .._core.jit import inlined, kernel
from .._geometry.disc import DiscGeometry

_NODES, _WEIGHTS = (part / 2 for part in np.polynomial.legendre.leggauss(3))
_NEAREST_MISS = 1e-13


@dataclass(frozen=True, eq=False)
class Rings:
    """Hat functions of the radius. The first is flat towards 0, and the last out to `outer`."""

    radii: Array
    outer: float

    @classmethod
    def for_geometry(cls, geometry: DiscGeometry, outer: float = 1.0) -> "Rings":
        """Return evenly spaced rings, about as close together as the vertices are."""
        count = vertices_per_radius(geometry)
        distances = np.abs(geometry.vertex_positions) / geometry.radius
        covered = np.ptp(distances) + 1 / count
        count = max(2, round(count * outer / np.clip(covered, 0.5, 1)))
        return cls((np.arange(count) + 0.5) * (outer / count), outer)

    @property
    def areas(self) -> Array:
        """The weights rho d(rho) of evenly spaced rings."""
        return self.radii * (self.outer / self.radii.size)


def vertices_per_radius(geometry: DiscGeometry) -> int:
    """Return the paper's M: the number of vertices on the fuller side of the centre."""
    t = geometry.vertex_positions
    return int(max(np.count_nonzero(t >= 0), np.count_nonzero(t <= 0)))


def exact_matrices(angles: Array, vertices: Array, rings: Rings, modes: range, top: int) -> Array:
    """Integrate each hat times exp(i n phi) along each ray, as ``[mode, row, ring]``.

    Rows run over detectors, then vertices. The quadrature resolves every mode up to `top`.
    """
    matrices = np.zeros((len(modes), angles.size * vertices.size, rings.radii.size), complex)
    edges = np.concatenate([[0.0], rings.radii, [rings.outer]])
    for index, angle in enumerate(angles):
        for leg in (np.pi, float(angle)):
            _add_legs(matrices, index * vertices.size, leg, vertices, edges, modes.start, top)
    return matrices


@kernel
def _add_legs(
    matrices: Array, first_row: int, angle: float, vertices: Array, edges: Array, low: int, top: int
) -> None:
    # A leg that misses the centre by p is at distance p cosh(v) after p sinh(v) past its closest
    # point. In v the integrand is smooth, however small p is.
    turn = complex(math.cos(angle), math.sin(angle))
    last = edges.size - 3
    for j in range(vertices.size):
        side = math.copysign(1.0, vertices[j] * turn.imag)
        miss = max(abs(vertices[j] * turn.imag), _NEAREST_MISS)
        vertex = math.asinh(-vertices[j] * turn.real / miss)
        far = 0.0
        for gap in range(edges.size - 1):
            if edges[gap + 1] <= miss:
                continue
            near, far = far, math.acosh(edges[gap + 1] / miss)
            inner, outer = max(gap - 1, 0), min(gap, last)
            for start, stop in ((max(-far, vertex), -near), (max(near, vertex), far)):
                if start >= stop:
                    continue
                swept = top * miss / max(edges[gap], miss)
                pieces = math.ceil((stop - start) * (4 + 1.5 * swept))
                step = (stop - start) / pieces
                for point in range(3 * pieces):
                    grown = math.exp(start + step * (point // 3 + 0.5 + _NODES[point % 3]))
                    sinh, cosh = (grown - 1 / grown) / 2, (grown + 1 / grown) / 2
                    phasor = turn * complex(-sinh / cosh, -side / cosh)
                    rise = (miss * cosh - edges[gap]) / (edges[gap + 1] - edges[gap])
                    term = _power(phasor, low) * (_WEIGHTS[point % 3] * step * miss * cosh)
                    for mode in range(len(matrices)):
                        matrices[mode, first_row + j, inner] += (1 - rise) * term
                        matrices[mode, first_row + j, outer] += rise * term
                        term *= phasor


@inlined
def _power(base: complex, exponent: int) -> complex:
    result = 1 + 0j
    while exponent:
        if exponent & 1:
            result *= base
        base, exponent = base * base, exponent >> 1
    return result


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
