"""Rays of finite width by a plain quadrature, which shares no code with the package's own."""

import numpy as np

FULL_WIDTH = 2.354820045


def as_points(xy):
    return xy[..., 0] + 1j * xy[..., 1]


def thin_rays(geometry, beam_width, detector_width, count=15):
    """Yield each share, and the vertices and the two directions, from the lines of the two legs."""
    legs = geometry.legs() if hasattr(geometry, "legs") else geometry
    vertices = as_points(legs.starts)[..., 0]
    back, out = np.moveaxis(as_points(legs.ends - legs.starts), -1, 0)
    back, out = back / abs(back), out / abs(out)
    nodes = np.linspace(-3.6, 3.6, count)
    shares = np.exp(-(nodes**2) / 2) / np.exp(-(nodes**2) / 2).sum()
    for first, first_share in zip(nodes, shares, strict=True) if beam_width else [(0, 1)]:
        for second, share in zip(nodes, shares, strict=True) if detector_width else [(0, 1)]:
            on_beam = vertices + 1j * back * first * beam_width / FULL_WIDTH
            on_sight = vertices + 1j * out * second * detector_width / FULL_WIDTH
            along = ((on_sight - on_beam) / out).imag / (back / out).imag
            yield first_share * share, on_beam + along * back, back, out


def half_lines(ellipses, starts, directions, power=0):
    """Integrate ellipses (value, a, b, centre), whose profile is (1 - r**2) ** power."""
    total = 0
    for value, a, b, centre in ellipses:
        p, d = (z.real / a + 1j * z.imag / b for z in (starts - centre, directions))
        middle = -(p * d.conj()).real / abs(d) ** 2
        half = np.sqrt(np.maximum(middle**2 - (abs(p) ** 2 - 1) / abs(d) ** 2, 0))
        near, far = np.maximum(middle - half, 0), np.maximum(middle + half, 0)
        for node, weight in zip(*np.polynomial.legendre.leggauss(power + 1), strict=True):
            at = p + d * (near + (far - near) * (node + 1) / 2)
            total = total + value * weight / 2 * (far - near) * (1 - abs(at) ** 2) ** power
    return total


def integrals(ellipses, geometry, *widths, power=0):
    """Return the mean line integrals."""
    return sum(
        share * (half_lines(ellipses, at, back, power) + half_lines(ellipses, at, out, power))
        for share, at, back, out in thin_rays(geometry, *widths)
    )


def light(attenuation, scattering, geometry, *widths):
    """Return the mean light, for a gain of 1."""
    total = 0
    for share, at, back, out in thin_rays(geometry, *widths, count=19):
        depth = half_lines(attenuation, at, back) + half_lines(attenuation, at, out)
        total = total + share * phantom(scattering)(at.real, at.imag) * np.exp(-depth)
    return total


def phantom(ellipses):
    from odl_brt.phantoms import ellipse

    return sum(ellipse(value, (a, b), centre=(c.real, c.imag)) for value, a, b, c in ellipses)
