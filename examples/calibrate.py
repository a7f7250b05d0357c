"""An instrument that is not as drawn, before and after calibration. `--quick` shrinks the run."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import odl_brt as brt
from odl_brt.phantoms import add_noise, disc, ellipse

size = 48 if "--quick" in sys.argv else 96
phantom = (
    ellipse(1, (0.8, 0.65), angle=0.4)
    + ellipse(0.8, (0.25, 0.1), centre=(-0.3, 0.2), angle=1.0)
    + disc(-0.6, 0.15, centre=(0.35, -0.1))
    + disc(1.0, 0.06, centre=(0.0, -0.4))
)

drawn = brt.DiscGeometry(np.deg2rad([45, -75]), sources=3 * size // 2, vertices=size)
built = brt.DiscGeometry(
    np.deg2rad([47, -77.5]),
    drawn.source_angles,
    drawn.vertex_positions + 0.02,
    radius=1.1,  # the last vertices pass the drawn rim
    beam_offset=0.015,
)
data = add_noise(phantom.transform(built), 0.01, seed=0)
op = brt.BrokenRayTransform(brt.disc_space(size), drawn)

print(brt.diagnose(op, data))
found = brt.calibrate(op, data)
print(found)

images = {
    "as drawn": brt.reconstruct(op, data, "tv", check=False),
    "calibrated": brt.reconstruct(found.op, found.data, "tv"),
}
truth = phantom.sample(op.domain)
figure, grid = plt.subplots(1, 4, figsize=(13, 3), layout="constrained")
for (left, right), (label, image) in zip(grid.reshape(2, 2), images.items(), strict=True):
    title = f"{label}: {brt.relative_error(image, truth):.1%}"
    print(title)
    errors = (image - truth).asarray().T
    left.imshow(image.asarray().T, origin="lower", vmin=0, vmax=2)
    right.imshow(errors, origin="lower", vmin=-0.5, vmax=0.5, cmap="RdBu_r")
    for ax in (left, right):
        figure.colorbar(ax.images[0], ax=ax, shrink=0.8)
    left.set(title=title, xticks=[], yticks=[])
    right.set(title="its error", xticks=[], yticks=[])
figure.savefig("calibrate.png", dpi=80)
print("wrote calibrate.png")
