"""The projector and every method against closed forms, with parameters at their defaults."""

import warnings

import numpy as np
from objects import BODY, disc_op, scan, slab_op, whole_error
from shared import QUICK

import odl_brt as brt
from odl_brt import phantoms

SHRINK = 8 if QUICK else 1
warnings.simplefilter("ignore", brt.DataWarning)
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
METHODS = {"tsvd": {}, "tsvd, half": {"method": "tsvd", "rank": "half"}}
METHODS |= {name: {} for name in ("tikhonov", "mellin", "landweber", "cgls", "tv")}
METHODS["tv, plain pixels"] = {"method": "tv", "oversample": 1}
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
print(brt.compare(op, noisy(op, 0.05), CASE_1, {name: METHODS[name] for name in list(METHODS)[:3]}))


def report(name, op, item, data, methods=("tikhonov", "tv"), **options):
    errors = (whole_error(op, brt.reconstruct(op, data, m, **options), item) for m in methods)
    print(f"{name:40}", *(f"{m} {error:6.1%}" for m, error in zip(methods, errors, strict=True)))


print("\nWhole errors")
op, head = disc_op(150 // SHRINK, [30, -75], 300 // SHRINK), phantoms.shepp_logan()
report("Shepp-Logan, clean", op, head, scan(op.geometry, head))

op, rng = disc_op(96 // SHRINK, [45, -75], 144 // SHRINK), np.random.default_rng(1)
data = scan(op.geometry, BODY, 0.01)
spiked = data + (rng.random(data.shape) < 0.005) * rng.uniform(1, 4, data.shape)
striped = data.copy()
striped[0, :, 40 // SHRINK] = striped[:, 70 // SHRINK] = 0
report("body scan", op, BODY, data)
for name, spoilt in {"spikes": spiked, "dead pixel, failed source": striped}.items():
    report(f"  {name}", op, BODY, spoilt)
    report("    check=False", op, BODY, spoilt, check=False)
report("  5% masked", op, BODY, data, weights=rng.random(data.shape) > 0.05)
sources = op.geometry.source_angles
for name, rays in {
    "declared offset of 0.02": {"sources": sources, "beam_offset": 0.02},
    "three quarters of the circle": {"sources": sources[: 3 * sources.size // 4]},
}.items():
    geometry = brt.DiscGeometry(op.geometry.scatter_angles, vertices=96 // SHRINK, **rays)
    report(
        f"  {name}", brt.BrokenRayTransform(op.domain, geometry), BODY, scan(geometry, BODY, 0.01)
    )

SLAB_DISC = phantoms.disc(1, 0.4, centre=(0.1, -0.05))
for name, item, degrees in (("disc", SLAB_DISC, 45), ("body", BODY, [45, -45, 135])):
    op = slab_op(129 // SHRINK, degrees)
    for level in (0.0, 0.01):
        data = scan(op.geometry, item, level)
        report(f"slab, {name}, {level:.0%} noise", op, item, data, ("local", "tikhonov", "tv"))
for name, item in (("body", BODY), ("bump", SHAPES["bump"])):
    operators = (slab_op(size // SHRINK, [45, -45, 135]) for size in (128, 256, 512))
    errors = (
        brt.relative_error(o(item.sample(o.domain)), scan(o.geometry, item)) for o in operators
    )
    print(f"slab, forward error on the {name}", *(f"{error:9.4%}" for error in errors))
