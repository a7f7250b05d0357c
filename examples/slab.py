"""What one, two and three detectors see of a slab. `--quick` shrinks the run."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import odl_brt as brt
from odl_brt.phantoms import add_noise, disc, ellipse, rectangle

size = 24 if "--quick" in sys.argv else 129
DETECTORS = [[45], [45, -45], [45, -45, 135]]
METHODS = ["local", "tikhonov", "tv"]
BODY = (
    ellipse(1, (0.8, 0.7), centre=(0.03, -0.02), angle=0.3)
    + ellipse(0.8, (0.2, 0.1), centre=(-0.3, 0.25), angle=0.6)
    + disc(0.6, 0.07, centre=(0.1, 0.4))
    + disc(1.2, 0.05, centre=(-0.2, -0.35))
    + rectangle(-0.5, (0.08, 0.2), centre=(0.3, -0.2), angle=-0.4)
)

figure, grid = plt.subplots(len(DETECTORS), 4, figsize=(11, 8.6), layout="constrained")
for (rays, *axes), degrees in zip(grid, DETECTORS, strict=True):
    geometry = brt.SlabGeometry(np.deg2rad(degrees), sources=size, vertices=size)
    op = brt.BrokenRayTransform(brt.slab_space(size), geometry)
    results = brt.compare(op, add_noise(BODY.transform(geometry), 0.01, seed=0), BODY, METHODS)
    print(f"\nDetectors at {degrees} degrees, 1% noise\n{results}")

    geometry.plot(source=size // 2, ax=rays).get_legend().remove()
    rays.set_title(", ".join(f"{angle}°" for angle in degrees))
    rays.set_axis_off()
    for ax, (method, entry) in zip(axes, results.items(), strict=True):
        shown = ax.imshow(entry.image.asarray().T, origin="lower", vmin=-0.2, vmax=2.2)
        ax.set(title=f"{method}: {entry.whole_error:.1%}", xticks=[], yticks=[])
figure.colorbar(shown, ax=grid, shrink=0.5, label="attenuation")
figure.savefig("slab.png", dpi=75)
print("wrote slab.png")
