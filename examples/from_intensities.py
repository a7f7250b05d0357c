"""A sample in air, scanned with a real beam: both coefficients from photon counts.

`--quick` shrinks the run.
"""

import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np

import odl_brt as brt
from odl_brt.phantoms import disc, ellipse

SIZE = 32 if "--quick" in sys.argv else 96
PIXEL = 2 / SIZE
ANGLES = np.deg2rad([45, -45, 90])
GAIN = 1e5 / np.abs(np.sin(ANGLES))
WIDTHS = {"beam_width": 2 * PIXEL, "detector_width": 1.5 * PIXEL}

# One inclusion only absorbs, one changes only the scattering, and one does both.
body = ellipse(1, (0.75, 0.6), angle=0.3)
both = disc(0.3, 0.12, centre=(0.05, -0.3))
attenuation = 0.6 * body + disc(0.6, 0.15, centre=(0.3, 0.2)) + both
scattering = 0.4 * body + disc(-0.2, 0.15, centre=(-0.35, 0.05)) + both


def in_a_disc(**widths):
    geometry = brt.DiscGeometry(ANGLES, 3 * SIZE // 2, SIZE, **widths)
    return brt.BrokenRayTransform(brt.disc_space(SIZE), geometry)


def in_a_slab(**widths):
    geometry = brt.SlabGeometry(ANGLES, SIZE, SIZE, **widths)
    return brt.BrokenRayTransform(brt.slab_space(SIZE), geometry)


def report(name, true_op, op, medium=0 * body):
    """Scan with one operator and reconstruct with the other."""
    counts = brt.optics.simulate(true_op, attenuation + medium, scattering, gain=GAIN, seed=0)
    found = brt.optics.reconstruct(op, counts, gain=GAIN)
    images = found.attenuation, found.scattering
    errors = [brt.relative_error(*pair) for pair in zip(images, truths, strict=True)]
    print(
        f"{name:20} attenuation {errors[0]:5.1%}  scattering {errors[1]:5.1%}  widths in pixels "
        f"{found.beam_width / PIXEL:.2f}, {found.detector_width / PIXEL:.2f}"
    )
    return images


# Each scan would report the dark vertices round the sample, and the widths that are printed below.
warnings.filterwarnings("ignore", ".* were left out|The edge of the sample")
thin, wide = in_a_disc(), in_a_disc(**WIDTHS)
truths = attenuation.sample(thin.domain), scattering.sample(thin.domain)
columns = {"truth": truths}
for name, true_op, op in (
    ("thin rays", thin, thin),
    ("widths found", wide, thin),
    ("widths given", wide, wide),
    ("slab, widths found", in_a_slab(**WIDTHS), in_a_slab()),
):
    columns[name] = report(name, true_op, op)
report("absorbing medium", thin, thin, medium=0.2 * (disc(1, 1.0) - body))

figure, axes = plt.subplots(2, len(columns), figsize=(13, 5.1), layout="constrained")
for index, (name, top) in enumerate((("attenuation", 1.3), ("scattering", 0.8))):
    for ax, (title, images) in zip(axes[index], columns.items(), strict=True):
        shown = ax.imshow(images[index].asarray().T, origin="lower", vmin=0, vmax=top)
        ax.set(title=title, xticks=[], yticks=[])
    figure.colorbar(shown, ax=axes[index], label=name, pad=0.01)
figure.savefig("from_intensities.png", dpi=80)
print("wrote from_intensities.png")
