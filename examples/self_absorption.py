"""X-ray fluorescence tomography of a sample that absorbs its own light. `--quick` shrinks the run.

A transmission scan gives the attenuation of the beam. That of the emitted line is a multiple of it,
which the residual finds. The data come from a grid four times finer than the one that inverts them.
"""

import sys
from importlib import import_module

import matplotlib.pyplot as plt
import numpy as np
import odl

import odl_brt as brt
from odl_brt.phantoms import disc, ellipse

tomo = import_module("odl.tomo" if odl.__version__.startswith("0.") else "odl.applications.tomo")
size, views = (20, 24) if "--quick" in sys.argv else (64, 90)
space, fine = brt.disc_space(size), brt.disc_space(4 * size)
geometry = tomo.Parallel2dGeometry(
    odl.uniform_partition(0, 2 * np.pi, views), odl.uniform_partition(-1, 1, size)
)
matrix = ellipse(0.5, (0.8, 0.7)) + disc(0.4, 0.25, centre=(-0.3, 0))
element = (
    ellipse(0.5, (0.7, 0.6))
    + disc(1, 0.2, centre=(0.25, 0.2))
    + disc(0.8, 0.1, centre=(-0.2, -0.3))
)
TRUE_SCALE = 2.6


def transform(space, attenuation=0.0, scale=0.0):
    return brt.EmissionTransform(
        space, geometry, attenuation_in=attenuation, attenuation_out=scale * attenuation
    )


rng = np.random.default_rng(0)
transmitted = rng.poisson(1e5 * np.exp(-transform(fine)(matrix.sample(fine)).asarray()))
emitted = transform(fine, matrix.sample(fine), TRUE_SCALE)(element.sample(fine)).asarray()
gain = 2000 / emitted.mean()
data = rng.poisson(gain * emitted) / gain

# Without attenuation, the operator is the ordinary ray transform.
attenuation = brt.reconstruct(transform(space), -np.log(transmitted / 1e5), "tv")

# Opposite views agree only at the right scale, so no image fits the data well at any other.
scales, residuals = np.linspace(1, 4, 16).tolist(), []
for scale in scales:
    op = transform(space, attenuation, scale)
    image = brt.reconstruct(op, data, "cgls", niter=15, check=False)
    residuals.append(brt.relative_error(op(image), data))
found = scales[np.argmin(residuals)]
print(f"the residual is least at a scale of {found:.1f}; the true one is {TRUE_SCALE}")

panels = {
    "attenuation of the beam": (attenuation, matrix),
    "element, uncorrected": (brt.reconstruct(transform(space), data, "tv", check=False), element),
    "element, corrected": (
        brt.reconstruct(transform(space, attenuation, found), data, "tv"),
        element,
    ),
}
figure, (*axes, curve) = plt.subplots(1, 4, figsize=(13, 3.1), layout="constrained")
for ax, (name, (image, truth)) in zip(axes, panels.items(), strict=True):
    print(title := f"{name}: {brt.relative_error(image, truth.sample(space)):.1%} off")
    figure.colorbar(ax.imshow(image.asarray().T, origin="lower", vmin=0), ax=ax)
    ax.set(title=title, xticks=[], yticks=[])
curve.plot(scales, 100 * np.array(residuals), "o-")
curve.axvline(TRUE_SCALE, color="grey", ls="--", label="true scale")
curve.set(xlabel="scale of the attenuation", ylabel="residual (%)", ylim=(0, None))
curve.legend()
figure.savefig("self_absorption.png", dpi=80)
