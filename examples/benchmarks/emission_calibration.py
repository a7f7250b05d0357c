"""Calibration of fluorescence scans with 2000 counts a ray, made on pixels four times finer.

These scans played no part in the design, which used seeds below 9000. A number on the command line
replaces the first seed.
"""

import sys
import warnings

import numpy as np
from objects import EmissionScan
from shared import QUICK, in_turn, machine, on_all_cores

import odl_brt as brt
from odl_brt.phantoms import disc

FIRST = next((int(word) for word in sys.argv if word.isdigit()), 9000)
SIZE, TRIALS = (16, 1) if QUICK else (64, 72)
FAULTS = "none", "axis, attenuation and gain", "those and jitter"


def misaligned(seed, level, size=SIZE, **fixed):
    """Return a scan, the true instrument, its data, and the factor on each detector's data."""
    scan, rng = EmissionScan(5 * seed + 1, (size,), (2000,), **fixed), np.random.default_rng(seed)
    offset, factor = bool(level) * rng.uniform(-3, 3), 1.7 ** (bool(level) * rng.uniform(-1, 1))
    jitter = (level > 1) * rng.standard_normal(scan.views.size)
    true = {"factor": factor, "shifts": (offset + jitter - jitter.mean()) * 2 / size}
    gains = np.array([1, 0.85 if level else 1])[: scan.angles.size, None, None]
    return scan, scan.operator(size, **true), scan.counted(scan.project(**true)), gains


def trial(seed, level):
    """Return TV's error over a known instrument's, the axis's miss in beams, and the turn."""
    warnings.simplefilter("ignore", brt.DataWarning)
    scan, known, data, gains = misaligned(seed, level)
    found = brt.calibrate(scan.op, gains * data)
    after, ideal = (
        scan.error(brt.reconstruct(*pair, "tv", check=False))
        for pair in ((found.op, found.data), (known, data))
    )
    return after / ideal, abs(np.mean(found.op.shifts - known.shifts)) * SIZE / 2, scan.views[-1]


def half_turn(seed, is_rod):
    """Return the axis's miss in 36 views. The rod has 10% noise, and a tenth of its rays masked."""
    warnings.simplefilter("ignore", brt.DataWarning)
    scan, rng = (
        EmissionScan(5 * seed + 1, (SIZE,), (2000,), turn=0.5, views=36),
        np.random.default_rng(seed),
    )
    offset, mask = rng.uniform(-3, 3), None
    if is_rod:  # its light falls to 1 / e within a tenth of the radius
        radius = rng.uniform(0.4, 0.7)
        scan.item = disc(1, radius, centre=rng.uniform(-0.15, 0.15, 2))
        scan.mu, scan.factor = scan.item * (0.5 / radius), 20
    data = scan.counted(scan.project(offset=offset))
    if is_rod:
        data, mask = brt.phantoms.add_noise(data, 0.1, seed=rng), rng.random(data.shape) > 0.1
    found = brt.calibrate(scan.operator(SIZE), data, weights=mask)
    return abs(found.op.shifts.mean() * SIZE / 2 - offset)


def runs_of_tv(size):
    """Return the time of a calibration with all faults, over TV's with its checks and without."""
    scan, known, data, gains = misaligned(
        FIRST, 2, size, turn=1, views=size * 45 // 32, degrees=[90, -90]
    )
    times = in_turn(
        lambda: brt.calibrate(scan.op, gains * data),
        lambda: brt.reconstruct(known, data, "tv"),
        lambda: brt.reconstruct(known, data, "tv", check=False),
        repeats=3,
    )
    return times[0] / times[1:]


if __name__ == "__main__":
    print(machine())
    for size in () if QUICK else (64, 256):
        print(
            f"{size} pixels, in runs of TV with its checks and without:", runs_of_tv(size).round(1)
        )
    print("Median and worst of TV's error over a known instrument's, and of the axis's miss in")
    print("beams for a full turn and for half of one.")
    for level, name in list(enumerate(FAULTS))[2 * QUICK :]:
        jobs = [(FIRST + at, level) for at in range(TRIALS)]
        ratios, misses, turns = np.transpose(on_all_cores(trial, jobs))
        columns = ratios, misses[turns > 4], misses[turns < 4]
        print(
            f"{name:28}",
            *(f"{np.median(c):5.2f} {c.max():5.2f}" for c in columns if c.size),
            f"mean {ratios.mean():.2f}, {np.sum(ratios <= (1.1, 1.25, 1.4)[level])} within the aim",
            sep=" | ",
        )
    for is_rod in (False, True)[QUICK:]:
        misses = on_all_cores(half_turn, [(FIRST + at, is_rod) for at in range(TRIALS)])
        name = "a rod" if is_rod else "varied objects"
        print(f"36 views of {name:16} | {np.median(misses):5.2f} {max(misses):5.2f}")
