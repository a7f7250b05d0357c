"""Scans by beams of finite width: from counts and from line integrals, told the widths or not.

The data come from a quadrature of their own. The design used seeds below 9000, and of these samples
only 9013. A number on the command line replaces the first seed.
"""

import itertools
import sys
import warnings

import numpy as np
from shared import QUICK, in_turn, machine, on_all_cores

import odl_brt as brt
from odl_brt.phantoms import bump, ellipse, rectangle

FIRST = next((int(word) for word in sys.argv if word.isdigit()), 9000)
SIZE, WIDTHS = (24, [1]) if QUICK else (64, [0, 0.5, 1, 2])
SAMPLES = {"solid": 1, "cloud": 1} if QUICK else {"solid": 24, "cloud": 12}
SHAPES = "oval", "box", "pair", "tee", "pipe", "round"
DETECTORS = [45, -45, 90], [60, -40, 110], [45, -45, 135], [-90, 35, 120]


def random_sample(rng, shape):
    """Return the attenuation and the scattering of a sample in air, with inclusions in both."""
    angle, middle = rng.uniform(0, np.pi), complex(*rng.uniform(-0.08, 0.08, 2))
    long, short = rng.uniform([0.6, 0.4], [0.8, 0.6])

    def placed(kind, value, halves, at=0j):
        centre = middle + at * np.exp(1j * angle)
        return kind(value, halves, centre=(centre.real, centre.imag), angle=angle)

    body = placed(ellipse, 1, (long, short))
    if shape == "round":
        body = placed(ellipse, 1, (long, long))
    elif shape == "box":
        body = placed(rectangle, 1, (0.8 * long, 0.8 * short))
    elif shape == "pair":
        body = placed(ellipse, 1, (0.4, short), -0.2) + placed(ellipse, 1, (0.15, 0.25), 0.62)
    elif shape == "tee":
        body = placed(rectangle, 1, (0.35, short), -0.15) + placed(rectangle, 1, (0.25, 0.2), 0.45)
    elif shape == "pipe":
        body = placed(ellipse, 1, (0.8, 0.7)) - placed(ellipse, 1, (0.2, 0.25), 0.35)
    level, brightness = rng.uniform([0.5, 0.2], [1.5, 0.6])
    attenuation = body + placed(ellipse, 1, rng.uniform(0.08, 0.15, 2), -0.25 + 0.1j)
    attenuation += placed(ellipse, -0.5, (0.1, 0.05), -0.05 - 0.18j)
    scattering = body + placed(ellipse, rng.choice([-0.5, 0.6, 2]), (0.12, 0.1), -0.3 - 0.15j)
    return level * attenuation, brightness * scattering


def fading_sample(rng):
    """Return the same for a cloud, which has no edge."""
    centres, radii = rng.uniform(-0.2, 0.2, (3, 2)), rng.uniform(0.4, 0.68, 3)
    parts = zip(rng.uniform(0.3, 0.8, 3), radii, centres, strict=True)
    cloud = sum(bump(value, radius, centre=centre) for value, radius, centre in parts)
    inclusion = ellipse(0.5, rng.uniform(0.08, 0.15, 2), centre=centres[0])
    return cloud + inclusion, rng.uniform(0.2, 0.6) * cloud


def transform(is_disc, degrees, size=SIZE, **widths):
    if is_disc:
        geometry = brt.DiscGeometry(np.deg2rad(degrees), 3 * size // 2, size, **widths)
    else:
        geometry = brt.SlabGeometry(np.deg2rad(degrees), size, size, **widths)
    return brt.BrokenRayTransform(brt.disc_space(size), geometry)


def scanned(geometry, attenuation, scattering, beam_width, detector_width):
    """Return the mean line integrals and the mean light, over 19 by 19 thin rays."""
    legs = geometry.legs()
    vertices = legs.starts[..., 0, :] @ [1, 1j]
    angles = np.angle((legs.ends - legs.starts) @ [1, 1j])
    back, out = np.exp(1j * np.moveaxis(angles, -1, 0))
    nodes = np.linspace(-3, 3, 5 if QUICK else 19) if beam_width else np.zeros(1)
    shares = np.exp(-(nodes**2) / 2) / np.exp(-(nodes**2) / 2).sum()
    integrals = light = 0
    for first, first_share in zip(nodes * beam_width / 2.355, shares, strict=True):
        for second, share in zip(nodes * detector_width / 2.355, shares, strict=True):
            along = (1j * second - 1j * first * back / out).imag / (back / out).imag
            at = vertices + (along + 1j * first) * back
            thin = brt.LegGeometry.star(np.stack([at.real, at.imag], axis=-1), angles)
            depth = attenuation.transform(thin)
            integrals += first_share * share * depth
            light += first_share * share * scattering(at.real, at.imag).clip(0) * np.exp(-depth)
    return integrals, light


def scan_of(seed, pixels, fades):
    """Return the two operators, the truth, the line integrals, the counts and their gain."""
    rng = np.random.default_rng(seed)
    truths = fading_sample(rng) if fades else random_sample(rng, SHAPES[seed // 2 % len(SHAPES)])
    rays = seed % 2 == 0, DETECTORS[rng.integers(len(DETECTORS))]
    beam, detector = pixels * 2 / SIZE * rng.permutation([1, rng.choice([1, 1, 0.6])])
    thin, told = transform(*rays), transform(*rays, beam_width=beam, detector_width=detector)
    integrals, light = scanned(thin.geometry, *truths, beam, detector)
    gain = 10 ** rng.uniform(4.5, 5.5)
    data = brt.phantoms.add_noise(integrals, 0.01, seed=rng)
    return thin, told, truths[0], data, rng.poisson(gain * light), gain


def measure(seed, pixels, fades):
    warnings.simplefilter("ignore", brt.DataWarning)  # each scan has dark vertices to report
    thin, told, truth, data, counts, gain = scan_of(seed, pixels, fades)
    sampled = truth.sample(thin.domain)
    found = brt.optics.reconstruct(thin, counts, gain=gain)
    images = [found.attenuation, brt.optics.reconstruct(told, counts, gain=gain).attenuation]
    images += [brt.reconstruct(op, data, "tv", check=False) for op in (thin, told)]
    errors = [brt.relative_error(image, sampled) for image in images]
    judged = brt.optics.compare(thin, counts, truth, ["tv"], estimate=True, gain=gain)["tv"]
    true_size = np.hypot(told.geometry.beam_width, told.geometry.detector_width)
    miss = abs(np.hypot(found.beam_width, found.detector_width) - true_size) * SIZE / 2
    return *errors, judged.estimated_error / judged.whole_error, miss


def cost(is_disc, degrees, beam, detector, size=24 if QUICK else 256):
    """Return the time of a projection and a back-projection, over that for thin rays."""
    widths = {"beam_width": 2 * beam / size, "detector_width": 2 * detector / size}
    ops = transform(is_disc, degrees, size, **widths), transform(is_disc, degrees, size)
    calls = [lambda op=op: op.adjoint(op(op.domain.one())) for op in ops]
    in_turn(*calls, repeats=1)
    return np.divide(*in_turn(*calls, repeats=9))


if __name__ == "__main__":
    print("    pixels  counts: untold, told   integrals: untold, told   estimate   width off by")
    for (kind, count), pixels in itertools.product(SAMPLES.items(), WIDTHS):
        jobs = [(FIRST + at, pixels, kind == "cloud") for at in range(count)]
        table = np.array(on_all_cores(measure, jobs))
        errors = "  ".join(f"{error:6.1%}" for error in np.median(table[:, :4], axis=0))
        near = np.mean(np.abs(np.log(table[:, 4])) <= np.log(1.6))
        print(
            f"{kind} {pixels:4}  {errors}  {near:.0%} within 1.6  "
            f"{np.median(table[:, 5]):.2f} pixels; worst from counts {table[:, 0].max():.1%}"
        )
    print(machine())
    for widths in ((2, 2), (2, 1), (1, 2)):
        ratios = [
            cost(is_disc, degrees, *widths) for is_disc in (1, 0) for degrees in (20, 45, 90, 160)
        ]
        print(f"widths of {widths} pixels cost {min(ratios):.1f} to {max(ratios):.1f} thin ones")
