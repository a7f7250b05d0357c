"""Attenuation and scattering from photon counts. `--quick` shrinks the run."""

import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np

import odl_brt as brt
from odl_brt.phantoms import add_noise, disc

size = 24 if "--quick" in sys.argv else 150
ANGLES = np.deg2rad([45, -45, 90])
GAIN = 5e4 / np.abs(np.sin(ANGLES))


def sample(radius):
    """Return both coefficients. One inclusion only absorbs, and one changes only the scattering."""

    def inclusion(value, size, x, y):
        return disc(value, size * radius, centre=(x * radius, y * radius))

    both = inclusion(0.3, 0.15, 0.1, -0.5)
    attenuation = disc(0.6, radius) + inclusion(0.6, 0.2, 0.35, 0.25) + both
    return attenuation, disc(0.4, radius) + inclusion(-0.2, 0.2, -0.4, 0.2) + both


def transform(sources, vertices, pixels):
    geometry = brt.DiscGeometry(ANGLES, sources, vertices)
    return brt.BrokenRayTransform(brt.disc_space(pixels), geometry)


def report(name, op, radius, intensity, **options):
    found = brt.optics.reconstruct(op, intensity, gain=GAIN, **options)
    images = found.attenuation, found.scattering
    errors = [
        brt.relative_error(image, truth.sample(op.domain), region=0.9 * radius)
        for image, truth in zip(images, sample(radius), strict=True)
    ]
    print(f"{name:32} attenuation {errors[0]:6.1%}  scattering {errors[1]:6.1%}")
    return images


fine, coarse = transform(size, size, size), transform(64, 32, min(size, 64))
counts = brt.optics.simulate(fine, *sample(1.0), gain=GAIN, seed=0)
print(f"mean count {counts.mean():.0f}; errors inside 0.9 of the sample's radius")
rows = {"truth": [part.sample(fine.domain) for part in sample(1.0)]}
rows["counts"] = report("photon counts", fine, 1.0, counts)

readings = add_noise(brt.optics.simulate(coarse, *sample(1.0), gain=GAIN), 0.02, seed=0)
all_but_the_rim = np.arange(32) < 31
rows["coarse"] = report("coarse scan", coarse, 1.0, readings, weights=all_but_the_rim)

warnings.filterwarnings("ignore", ".* were left out")  # the vertices outside the sample are dark
counts = brt.optics.simulate(fine, *sample(0.6), gain=GAIN, seed=0)
rows["small sample"] = report("small sample", fine, 0.6, counts)
attenuation, scattering = sample(0.6)
medium = disc(0.2, 1.0) + disc(-0.2, 0.6)
counts = brt.optics.simulate(fine, attenuation + medium, scattering, gain=GAIN, seed=0)
report("  in a medium that absorbs", fine, 0.6, counts)
report(
    "  the same, with support=1", fine, 0.6, counts, support=1.0, check=False
)  # known to be poor

slab = brt.BrokenRayTransform(
    brt.slab_space(size), brt.SlabGeometry(np.deg2rad([45, -45, 135]), size, size)
)
# The disc of radius 1.5 fills the slab; `report` scores the disc of radius 1.35.
counts = brt.optics.simulate(slab, *sample(1.5), gain=GAIN, seed=0)
print(f"mean count in the slab {counts.mean():.0f}")
rows["slab"] = report("slab", slab, 1.5, counts)
report("slab, local formula", slab, 1.5, counts, method="local", check=False)

figure, axes = plt.subplots(2, len(rows), figsize=(13, 5.1), layout="constrained")
for index, (name, top) in enumerate((("attenuation", 1.3), ("scattering", 0.8))):
    for ax, (title, images) in zip(axes[index], rows.items(), strict=True):
        shown = ax.imshow(images[index].asarray().T, origin="lower", vmin=0, vmax=top)
        ax.set(title=title, xticks=[], yticks=[])
    figure.colorbar(shown, ax=axes[index], label=name, pad=0.01)
figure.savefig("from_intensities.png", dpi=80)
print("wrote from_intensities.png")
