"""Calibration on random misalignments: angles within 3 degrees, the rest within two spacings."""

import sys
import warnings

import numpy as np
from objects import BODY, Photograph, disc_op, scan, slab_op
from shared import QUICK, on_all_cores

import odl_brt as brt
from odl_brt.phantoms import disc

SIZE, TRIALS = (20, 1) if QUICK else (96, 40)
DEGREES = np.array([45, -75])
UNITS = np.array([np.pi / 180] * 2 + [1 / SIZE] * 2)
OP = disc_op(SIZE, DEGREES, 3 * SIZE // 2)
rng = np.random.default_rng(next((int(word) for word in sys.argv if word.isdigit()), 2027))
warnings.simplefilter("ignore", brt.DataWarning)


def scans(item, noise, size):
    """Return random settings, a scan with them, one with an aligned instrument, and the object."""
    faults = size * rng.uniform(-1, 1, 4) * [3, 3, 2, 2]
    *angles, shift, offset = settings = (faults + np.append(DEGREES, [0, 0])) * UNITS
    rays = OP.geometry.source_angles, OP.geometry.vertex_positions + shift
    # The larger disc lets vertices pass the rim.
    true = brt.DiscGeometry(angles, *rays, radius=1.1, beam_offset=offset)
    data = [scan(geometry, item, noise, rng) for geometry in (true, OP.geometry)]
    return settings, *data, item.sample(OP.domain).asarray()


def trial(settings, data, aligned, truth):
    """Return misses and uncertainties, in degrees and spacings, and the ratio of the errors."""
    found = brt.calibrate(OP, data)
    values, spreads = np.transpose([(p.value, p.uncertainty) for p in found.parameters[:4]])
    after, ideal = (
        brt.relative_error(brt.reconstruct(*pair, "tikhonov", check=False), truth, region=1)
        for pair in ((found.op, found.data), (OP, aligned))
    )
    return np.abs(values - settings) / UNITS, spreads / UNITS, np.full(4, after / ideal)


if __name__ == "__main__":
    print("Median and worst of: the angles' miss (degrees), shift's and offset's (spacings), and")
    print("Tikhonov's error over that of an aligned instrument. Then the median uncertainties,")
    print("and how often the truth lay within two.")
    for name, item, noise, size in [
        ("body, 1%", BODY, 0.01, 1),
        ("body, 5%", BODY, 0.05, 1),
        ("photograph, 1%", Photograph("astronaut", 0.9), 0.01, 1),
        ("aligned, 1%", BODY, 0.01, 0),
    ][: 1 if QUICK else None]:
        jobs = [scans(item, noise, size) for _ in range(TRIALS)]
        misses, spreads, ratios = np.swapaxes(on_all_cores(trial, jobs), 0, 1)
        columns = (
            f"{np.median(c):5.2f} {c.max():5.2f}" for c in (misses[:, :2], misses[:, 2:], ratios)
        )
        typical = f"{np.median(spreads[:, :2]):5.2f} {np.median(spreads[:, 2:]):5.2f}"
        covered = np.mean(misses <= 2 * spreads, where=np.isfinite(spreads)) if not QUICK else 1
        unknown = f"{np.isinf(spreads).mean():.0%} not determined"
        print(f"{name:15}", *columns, typical, f"{covered:4.0%}", unknown, sep=" | ", flush=True)

    attenuation = disc(0.6, 1) + disc(0.6, 0.2, centre=(0.35, 0.25))
    scattering = disc(0.3, 2) + disc(0.25, 0.2, centre=(-0.4, 0.2))
    print("\nOne gain 6% off. The attenuation's error with the true, nominal and calibrated gains:")
    for op in (disc_op(SIZE, [45, -45, 90]), slab_op(SIZE, [45, -45, 135]))[QUICK:]:
        gains = 1e5 * np.array([1, 1.06, 1])
        counts = brt.optics.simulate(op, attenuation, scattering, gain=gains, seed=rng)
        found, truth = brt.optics.calibrate(op, counts, gain=1e5), attenuation.sample(op.domain)
        images = (
            brt.optics.reconstruct(used, counts, gain=gain, method="tv", check=False).attenuation
            for used, gain in ((op, gains), (op, 1e5), (found.op, found.gain))
        )
        errors = (f"{brt.relative_error(image, truth, region=0.9):.2%}" for image in images)
        print(type(op.geometry).__name__, *errors)
