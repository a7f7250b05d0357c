"""How well any broken rays are solved and judged. Name "shuffled" or "varied" to run one part.

These scans played no part in the design, which used seeds below 1000. A number on the command line
replaces the first seed.
"""

import sys
import warnings

import numpy as np
from objects import BODY, disc_op, random_shapes, scan, whole_error
from shared import QUICK, on_all_cores

import odl_brt as brt
from odl_brt import LegGeometry
from odl_brt.phantoms import add_noise, disc, shepp_logan

FIRST = next((int(word) for word in sys.argv if word.isdigit()), 7000)


def xy(points):
    return np.stack([np.real(points), np.imag(points)], axis=-1)


def lattice(count):
    centres = (np.arange(count) + 0.5) * 2 / count - 1
    return centres[:, None] + 1j * centres


def chords(rng, size):
    """Straight lines, from few or many directions and perhaps a narrow range of them."""
    count = int(size**2 * rng.choice([0.05, 0.3, 1, 2]))
    turns = np.exp(1j * rng.uniform(0, rng.choice([0.8, 1.6, np.pi, np.pi]), (count, 1)))
    across = rng.uniform(-1, 1, (count, 1)) * rng.choice([0.5, 1, 1])
    return LegGeometry(xy(turns * (across - 2j)), xy(turns * (across + 2j)))


def scattered(rng, size):
    """Random vertices, lit and seen from random places on a circle."""
    count = int(size**2 * rng.choice([0.2, 1, 2]))
    sources, detectors = 1.5 * np.exp(1j * rng.uniform(0, rng.choice([2, 6.3]), (2, count)))
    return LegGeometry.broken(xy(sources), rng.uniform(-1, 1, (count, 2)), xy(detectors))


def focused(rng, size):
    """Parallel beams through a slab, with one to three detectors that each look from a point."""
    vertices = lattice(size)
    foci = rng.uniform(2, 4) * np.exp(1j * rng.uniform(0, 2 * np.pi, rng.integers(1, 4)))
    return LegGeometry.broken(xy(vertices.real - 1j), xy(vertices), xy(foci[:, None, None]))


def turning(rng, size):
    """A disc's scan, with the jitter of measured positions."""
    degrees = rng.choice([20, 30, 45, 60, 90, 130], rng.integers(1, 3), replace=False)
    legs = brt.DiscGeometry(np.deg2rad(degrees * rng.choice([-1, 1])), size, size).legs()
    moves = rng.normal(0, 0.3 / size, (size, size, 2))
    return LegGeometry.broken(
        legs.ends[..., 0, :], legs.starts[..., 0, :] + moves, legs.ends[..., 1, :]
    )


def star(rng, size):
    """Two to four half-lines from each point of a lattice, perhaps with weights or a moment."""
    count = rng.integers(2, 5)
    angles = (
        rng.uniform(0, 7) + 2 * np.pi * (np.arange(count) + rng.uniform(-0.3, 0.3, count)) / count
    )
    weights = rng.choice([1, 1, 0.5, -1], count) if rng.random() < 0.5 else 1
    return LegGeometry.star(
        xy(lattice(size)), angles, weights=weights, moment=int(rng.random() < 0.2)
    )


def v_lines(rng, size):
    """Vertices on a circle or an arc, with each V symmetric about the radius, and a decay."""
    turns = np.linspace(0, rng.choice([np.pi, 2 * np.pi, 2 * np.pi]), 2 * size, endpoint=False)
    openings = np.arcsin((np.arange(size) + 0.5) / size)[:, None] * [-1, 1]
    vertices, angles = xy(np.exp(1j * turns))[:, None], turns[:, None, None] + np.pi + openings
    return LegGeometry.star(vertices, angles, decay=rng.choice([0, 0.5, 1.5, 4]))


def reflected(rng, size):
    """Paths of three to five legs between the walls of the square."""
    count = int(size**2 * rng.choice([0.1, 0.5, 1]))
    places = rng.uniform(-1, 1, (count, rng.integers(4, 7)))
    walls = np.cumsum(rng.integers(1, 4, places.shape), axis=1)
    path = xy((places + 1j) * 1j**walls)
    return LegGeometry(path[:, :-1], path[:, 1:])


def echoes(rng, size):
    """Differences of the delays of plane waves at several angles, from one side."""
    angles = np.deg2rad(90 + np.linspace(-1, 1, rng.integers(3, 8)) * rng.choice([15, 30, 50]))
    pairs = np.stack([angles[1:], angles[:-1]], axis=-1)[:, None, None]
    return LegGeometry.star(xy(lattice(size)), pairs, weights=[1, -1])


KINDS = chords, scattered, focused, turning, star, v_lines, reflected, echoes


def judged(seed):
    """Return the error of the default call, its estimate, and whether a warning came with it."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    size = 16 if QUICK else int(rng.choice([32, 48, 64]))
    op = brt.BrokenRayTransform(brt.disc_space(size), kind(rng, size))
    item = random_shapes(rng, rng.uniform(0.6, 0.95), smooth=rng.random() < 0.3)
    noise = rng.choice([0.002, 0.01, 0.01, 0.03, 0.1])
    data = add_noise(item.transform(op), noise, seed=rng)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", brt.DataWarning)
        error = brt.relative_error(brt.reconstruct(op, data), item.sample(op.domain))
        said = [str(item.message) for item in caught]
        estimate = brt.estimate_error(op, data).error
    print(f"{seed} {kind.__name__:10}{size:3} {noise:5.1%} noise: {error:4.0%} off,", end=" ")
    print(f"estimate {estimate:4.0%}, {op.geometry}.", *(text[:60] for text in said))
    return error, estimate, any("likely to be off" in text for text in said), bool(said)


def varied():
    jobs = [(FIRST + at,) for at in range(1 if QUICK else 40)]
    errors, estimates, warned, spoke = np.transpose(on_all_cores(judged, jobs))
    factors = np.exp(np.abs(np.log(estimates / errors)))
    print(f"median factor {np.median(factors):.2f}, and {np.mean(factors <= 1.6):.0%} within 1.6")
    print(
        f"errors above 35%: {warned[errors > 0.35].sum():.0f} of {np.sum(errors > 0.35)} warned of"
    )
    print(f"errors below 10%: {spoke[errors < 0.1].sum():.0f} of {np.sum(errors < 0.1)} warned of")


def beside_the_grid(size, degrees, name, noise):
    """Return the error of a disc's scan, of a shuffled list of it, and of that with spikes."""
    warnings.simplefilter("ignore", brt.DataWarning)
    item = {"body": BODY, "head": shepp_logan(), "bump": brt.phantoms.bump(1, 0.8)}.get(name)
    item = item or disc(1, 0.15, centre=(0.05, 0))
    grid, rng = disc_op(size, degrees, 3 * size // 2), np.random.default_rng(FIRST)
    data = scan(grid.geometry, item, noise)
    order = np.unravel_index(rng.permutation(data.size), data.shape)
    op, listed = brt.BrokenRayTransform(grid.domain, grid.geometry.legs()[order]), data[order]
    spikes = (rng.random(data.size) < 0.005) * rng.uniform(0.5, 4, data.size) * np.ptp(data)
    cases = (grid, data), (op, listed), (op, listed + spikes)
    return [whole_error(grid, brt.reconstruct(*case), item) for case in cases]


def shuffled():
    jobs = [(64, [45, -75], "body", 0.01), (96, [45, -75], "body", 0.01), (64, 100, "head", 0.01)]
    jobs += [(64, 30, "disc", 0.05), (48, 70, "bump", 0.03), (48, [60, -130], "body", 0.001)]
    jobs = [(16, 70, "body", 0.01)] if QUICK else jobs
    print("grid's error, the list's over that, and with spikes over the list's")
    for job, (grid, listed, spiked) in zip(jobs, on_all_cores(beside_the_grid, jobs), strict=True):
        print(f"{job!s:36}{grid:6.1%}{listed / grid:6.2f}{spiked / listed:6.2f}")


if __name__ == "__main__":
    parts = shuffled, varied
    for part in [part for part in parts if part.__name__ in sys.argv] or parts:
        part()
