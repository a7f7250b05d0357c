"""How good the estimates of error are for photon counts, on varied scans without faults.

These scans played no part in the design, which used seeds below 1000. A number on the command line
replaces the first seed.
"""

import sys
import warnings

import numpy as np
from objects import disc_op, random_shapes, slab_op
from shared import QUICK, on_all_cores

import odl_brt as brt
from odl_brt.phantoms import disc, rectangle

FIRST = next((int(word) for word in sys.argv if word.isdigit()), 5000)
METHODS = ["tv"] if QUICK else ["tikhonov", "tv"]
DETECTORS = [45, -45, 90], [60, -110], [30, -75, 135], [90, -40], [45, -45, 135]


def measure(seed):
    """Return each method's error, its estimate, and whether a warning came with it."""
    rng, is_disc = np.random.default_rng(seed), seed % 3 > 0
    size, degrees = 16 if QUICK else int(rng.choice([32, 48, 64])), DETECTORS[rng.integers(5)]
    op = disc_op(size, degrees, 3 * size // 2) if is_disc else slab_op(size, degrees)
    region = disc(1, 1.001) if is_disc else rectangle(1, (1, 1))
    attenuation = rng.uniform(0.3, 1) * random_shapes(rng, 0.9, smooth=rng.random() < 0.3)
    attenuation += rng.choice([0, 0.2, 0.5]) * region
    scattering = 0.3 * region + disc(0.2, 0.2, centre=rng.uniform(-0.5, 0.5, 2))
    gain, known = 10 ** rng.uniform(3.5, 6), {"scattering": scattering} if seed % 2 else {}
    counts = brt.optics.simulate(op, attenuation, scattering, gain=gain, seed=rng)
    warnings.simplefilter("ignore", brt.DataWarning)  # each entry has them as its findings
    results = brt.optics.compare(
        op, counts, attenuation, METHODS, estimate=True, gain=gain, **known
    )
    for name, entry in results.items():
        if entry.findings and entry.whole_error < 0.1:
            print(f"{seed}, {name}: {entry.whole_error:.0%} off.", *entry.findings)
    return [(e.whole_error, e.estimated_error, bool(e.findings)) for e in results.values()]


if __name__ == "__main__":
    table = on_all_cores(measure, [(FIRST + at,) for at in range(1 if QUICK else 40)])
    for name, (errors, estimates, warned) in zip(METHODS, np.moveaxis(table, 0, -1), strict=True):
        factors = np.exp(np.abs(np.log(estimates / errors)))
        print(
            f"{name}: median factor {np.median(factors):.2f}, {np.mean(factors <= 1.6):.0%} within "
            f"1.6; {warned[errors < 0.1].sum():.0f} of {np.sum(errors < 0.1)} good images warned of"
        )
