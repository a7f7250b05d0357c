"""How often `diagnose` finds each fault, and how often it cries wolf, on random scans.

A wrong description counts only if `reconstruct` would refuse it.

Seeds below 10 were used to set its thresholds. These scans have others, unless one is given.
"""

import sys
from collections import defaultdict

import numpy as np
from objects import PICTURES, Photograph, random_shapes, with_noise
from shared import QUICK, on_all_cores

import odl_brt as brt

SCANS = 2 if QUICK else 150
SIZES = (32,) if QUICK else (32, 48, 64, 96, 150, 256, 512)
GEOMETRY = ["order"]
rng = np.random.default_rng(next((int(word) for word in sys.argv if word.isdigit()), 2029))


def sound_scan(detectors):
    degrees = rng.choice([25, 30, 45, 60, 75, 90, 120, 135], detectors, replace=False)
    vertices = int(rng.choice(SIZES))
    sources = int(np.clip(vertices * rng.choice([0.6, 1, 1, 1.5]), 32, 300))
    kind = brt.DiscGeometry if rng.random() < 0.75 else brt.SlabGeometry
    geometry = kind(np.deg2rad(degrees * rng.choice([-1, 1], detectors)), sources, vertices)
    radius = rng.uniform(0.6, 0.98) * getattr(geometry, "stable_radius", 1)
    if rng.random() < 0.25:
        item = Photograph(rng.choice(PICTURES), radius, 256)
    else:
        item = random_shapes(rng, radius, smooth=rng.random() < 0.3)
    return geometry, item, rng.choice([0, 0.01, 0.03, 0.1]), rng.integers(3)


def measure(geometry, item, level, kind):
    return with_noise(rng, item.transform(geometry), level, kind)


def faults(geometry, data, closed):
    """Yield each fault's name, its data, and the checks of which one must find it."""
    strength = np.abs(data[0])
    spiked, dead, failed = data.copy(), data.copy(), data.copy()
    spiked[0, *rng.integers(data.shape[1:])] += rng.uniform(1, 4) * np.ptp(data)
    dead[0, :, np.argmax(strength.mean(axis=0)[2:-2]) + 2] = 0
    failed[:, np.argmax(strength.mean(axis=1)[2:-2]) + 2] = 0
    yield "one spike", spiked, ["spikes"]
    yield "dead pixel", dead, ["dead_pixels"]
    yield "failed source", failed, ["failed_sources"]
    yield "intensities", np.exp(-2 * data / data.max()), ["intensities"]
    yield "vertices reversed", data[:, :, ::-1], GEOMETRY
    yield "angle negated", data[:, ::-1], GEOMETRY
    if data.shape[1] == data.shape[2]:
        yield "transposed", data.swapaxes(1, 2), GEOMETRY
    if len(data) > 1:
        yield "detectors swapped", data[::-1], GEOMETRY
    if isinstance(geometry, brt.DiscGeometry):
        turn = np.linspace(0, 2 * np.pi, data.shape[1])
        yield (
            "0 and 2 pi",
            closed(brt.DiscGeometry(geometry.scatter_angles, turn, data.shape[2])),
            ["repeated_end"],
        )


def cases():
    """Yield each scan's geometry, and a list of its faults, beginning with none."""
    for index in range(SCANS):
        geometry, *recipe = sound_scan(1 + index % 3)
        data = measure(geometry, *recipe)
        spoilt = faults(geometry, data, lambda other, recipe=recipe: measure(other, *recipe))
        yield geometry, [("false alarm", data, None), *spoilt]


def found(geometry, scans):
    """Tell for each fault whether one of its checks, or any check, has found something."""
    op, hits = brt.BrokenRayTransform(brt.disc_space(8), geometry), {}
    for name, data, checks in scans:
        report = brt.diagnose(op, data)
        hits[name] = any(report.outcomes[check] == "found" for check in checks or report.outcomes)
        if hits[name] and checks is None:
            print(f"false alarm on {geometry}: {report.findings[0]}")
    return f"{type(geometry).__name__[:4]}, {'1' if len(data) == 1 else '2-3'}", hits


if __name__ == "__main__":
    tally = defaultdict(lambda: defaultdict(list))
    for group, hits in on_all_cores(found, list(cases())):
        for name, hit in hits.items():
            tally[name][group].append(hit)
    groups = sorted(tally["false alarm"])
    print(f"{'geometry, detectors':20}", *(f"{group:>12}" for group in groups))
    for name, row in tally.items():
        print(f"{name:20}", *(f"{sum(row[group]):8}/{len(row[group]):<3}" for group in groups))
