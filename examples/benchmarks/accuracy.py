"""The projector and every method against closed forms, with parameters at their defaults."""

import numpy as np
from shared import QUICK

import odl_brt as brt
from odl_brt import phantoms

SHRINK = 8 if QUICK else 1
CASE_1 = phantoms.paper_disc()
SHAPES = {
    "case 1": CASE_1,
    "case 2": phantoms.paper_combined(),
    "ellipse": phantoms.ellipse(1, (0.5, 0.25), centre=(0.2, -0.3), angle=0.5),
    "rectangle": phantoms.rectangle(1, (0.4, 0.2), centre=(-0.2, 0.1), angle=1.0),
    "bump": phantoms.bump(1, 0.6, centre=(0.2, -0.1)),
}


def transform(size, both_sides=False):
    size //= SHRINK
    vertices = (np.arange(-size, size) + 0.5) / size if both_sides else size
    geometry = brt.DiscGeometry(np.pi / 6, 150 // SHRINK, vertices)
    return brt.BrokenRayTransform(brt.disc_space(size), geometry)


def noisy(op, level):
    return phantoms.add_noise(CASE_1.transform(op.geometry), level, seed=0)


print("Forward error at 128, 256 and 512 pixels")
for name, phantom in SHAPES.items():
    operators = (transform(size) for size in (128, 256, 512))
    errors = [
        brt.relative_error(op(phantom.sample(op.domain)), phantom.transform(op.geometry))
        for op in operators
    ]
    print(f"{name:10}", *(f"{error:9.4%}" for error in errors))

paper = transform(150)
METHODS = {"tsvd": {}, "tsvd, auto": {"method": "tsvd", "rank": "auto"}}
METHODS |= {name: {} for name in ("tikhonov", "mellin", "landweber", "cgls", "tv")}
for level in (0.0, 0.05):
    print(f"\nCase 1, M = 150, {level:.0%} noise")
    print(brt.compare(paper, noisy(paper, level), CASE_1, METHODS))
    op = transform(150, both_sides=True)
    print(brt.compare(op, noisy(op, level), CASE_1, ["fbp"]))

print("\nWith a tenth of the rays set to NaN")
kept = np.random.default_rng(1).random(paper.range.shape) > 0.1
data = np.where(kept, noisy(paper, 0.05), np.nan)
print(brt.compare(paper, data, CASE_1, {"tv": {"weights": kept}}))

print("\nCase 1, M = 400, 5% noise")
op = transform(400)
print(brt.compare(op, noisy(op, 0.05), CASE_1, ["tsvd", "tikhonov"]))
