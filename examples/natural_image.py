"""Photographs that fill the disc, seen by two detectors. `--quick` shrinks the run.

They come with scikit-image, which credits them. `from_image` scans them without the pixels of the
reconstruction.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import skimage

import odl_brt as brt

size = 24 if "--quick" in sys.argv else 150
geometry = brt.DiscGeometry(np.deg2rad([45, -75]), sources=2 * size, vertices=size)
op = brt.BrokenRayTransform(brt.disc_space(size), geometry)
inside = np.hypot(*op.domain.meshgrid) < geometry.radius

figure, axes = plt.subplots(2, 2, figsize=(7.6, 7.2), layout="constrained")
for row, name in zip(axes, ("moon", "camera"), strict=True):
    picture = skimage.img_as_float(getattr(skimage.data, name)())
    phantom = brt.phantoms.from_image(np.rot90(picture, -1))
    truth = phantom.sample(op.domain).asarray() * inside
    image = brt.reconstruct(op, brt.phantoms.add_noise(phantom.transform(op), 0.01, seed=0))
    error = brt.relative_error(image, truth, region=inside)
    print(f"{name}: whole error {error:.1%}")
    for ax, values, title in zip(
        row, (truth, image.asarray()), (name, f"reconstructed: {error:.1%}"), strict=True
    ):
        shown = ax.imshow(values.T, origin="lower", cmap="gray", vmin=0, vmax=truth.max())
        ax.set(title=title, xticks=[], yticks=[])
    figure.colorbar(shown, ax=row, shrink=0.8)
figure.savefig("natural_image.png", dpi=80)
print("wrote natural_image.png")
