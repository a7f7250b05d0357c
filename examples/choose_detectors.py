"""What several sets of detectors can see, predicted and then tried. `--quick` shrinks the run."""

import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np

import odl_brt as brt

size = 32 if "--quick" in sys.argv else 150
warnings.simplefilter("ignore", brt.DataWarning)  # poor images are the point here
DETECTORS = [[30], [30, -30], [30, 60], [45, 135], [30, -75]]

space, phantom = brt.disc_space(size), brt.phantoms.shepp_logan()
truth = phantom.sample(space)

figure = plt.figure(figsize=(12, 6), layout="constrained")
axes = figure.subplot_mosaic([["curves"] * len(DETECTORS), list(range(len(DETECTORS)))])
for index, degrees in enumerate(DETECTORS):
    geometry = brt.DiscGeometry(np.deg2rad(degrees), sources=2 * size, vertices=size)
    brt.plot_resolution(geometry, ax=axes["curves"])

    op = brt.BrokenRayTransform(space, geometry)
    # Tikhonov is linear, so it shows what the rays see, and not what a prior can guess.
    image = brt.reconstruct(op, phantom.transform(geometry), "tikhonov")
    error = brt.relative_error(image, truth, region=geometry.radius)
    title = ", ".join(f"{angle}°" for angle in degrees) + f": {error:.1%}"
    print(title)
    shown = axes[index].imshow(image.asarray().T, origin="lower", cmap="gray", vmin=0, vmax=0.6)
    axes[index].set(title=title, xticks=[], yticks=[])
figure.colorbar(shown, ax=axes[index], shrink=0.8)
figure.savefig("choose_detectors.png", dpi=80)
print("wrote choose_detectors.png")
