"""The mode matrices against adaptive quadrature."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad

from odl_brt import DiscGeometry
from odl_brt._direct.matrices import Rings, exact_matrices
from odl_brt._geometry.base import layout_of

RINGS = Rings((np.arange(12) + 0.5) / 12, 1.0)
PROFILE = np.random.default_rng(0).random(12)


def integrate(function, points):
    spans = pairwise(sorted(set(points)))
    return sum(quad(function, *span, complex_func=True, epsabs=1e-10)[0] for span in spans)


def matrix_row(theta, t, mode):
    layout = layout_of(DiscGeometry(theta, 1, [t]))
    matrices = exact_matrices(layout, RINGS, range(mode, mode + 1))
    return matrices[0, 0]


@pytest.mark.parametrize("mode", [0, 1, 7, 40])
@pytest.mark.parametrize(("theta", "t"), [(np.pi / 6, 0.3), (np.pi / 6, 0.95), (np.pi / 4, 0.6)])
def test_match_the_papers_kernel(theta, t, mode):
    nearest = t * np.sin(theta)

    def integrand(rho):
        a = np.arcsin(nearest / rho)
        far = (-1) ** mode * np.exp(1j * mode * (theta + a)) / np.cos(a)
        near = np.exp(1j * mode * (theta - a)) / np.cos(a) if rho < t else 1
        return (near + far) * np.interp(rho, RINGS.radii, PROFILE)

    # With rho = nearest + u^2, the kernel's singularity is gone.
    kinks = np.array([nearest, t, 1, *RINGS.radii[RINGS.radii > nearest]])
    expected = integrate(lambda u: 2 * u * integrand(nearest + u**2), np.sqrt(kinks - nearest))
    assert matrix_row(theta, t, mode) @ PROFILE == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("theta", "t"), [(-0.5, 0.4), (2.4, 0.7), (0.9, -0.6), (1.0, 0.0)])
def test_match_the_ray_integral_for_any_acquisition(theta, t):
    expected = 0
    for direction in (1 + 0j, -np.exp(1j * theta)):

        def integrand(s, direction=direction):
            point = t + s * direction
            return np.interp(abs(point), RINGS.radii, PROFILE) * np.exp(5j * np.angle(point))

        closest, miss = -t * direction.real, abs(t * direction.imag)
        halves = np.sqrt(np.maximum(np.append(RINGS.radii, [0, 1]) ** 2 - miss**2, 0))
        expected += integrate(
            integrand, np.clip([0, *closest + halves, *closest - halves], 0, None)
        )
    assert matrix_row(theta, t, 5) @ PROFILE == pytest.approx(expected, abs=1e-6)
