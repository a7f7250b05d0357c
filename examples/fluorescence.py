"""Two attenuations from one scan. `--quick` shrinks the run.

In fluorescence the light changes colour at the vertex, so each leg has its own attenuation:
``data = op.incoming(excitation) + op.outgoing(emission)``. The dye is taken to be uniform.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import odl

import odl_brt as brt
from odl_brt.phantoms import add_noise, disc, ellipse, rectangle

size = 24 if "--quick" in sys.argv else 96
PHANTOMS = {
    "excitation": disc(0.8, 0.85) + ellipse(0.8, (0.3, 0.15), centre=(-0.2, 0.3), angle=0.5),
    "emission": disc(0.5, 0.85) + rectangle(0.6, (0.15, 0.25), centre=(0.3, -0.2)),
}
geometry = brt.SlabGeometry(np.deg2rad([45, -45, 135]), sources=size, vertices=size)
op, fine = (brt.BrokenRayTransform(brt.slab_space(n), geometry) for n in (size, 5 * size))

# The data come from a far finer grid than the one that inverts them.
model = odl.ReductionOperator(fine.incoming, fine.outgoing)
data = model([phantom.sample(fine.domain) for phantom in PHANTOMS.values()])
data = op.range.element(add_noise(data.asarray(), 0.005, seed=0))

# All detectors share the first leg, so their differences see the emission's attenuation alone.
contrast = brt.optics.contrast_op(op)
emission = brt.reconstruct(contrast, contrast.cancel(data), "tv")
excitation = brt.reconstruct(op.incoming, data - op.outgoing(emission), "tv")

# Were one a known multiple of the other, a weighted V-line would give both at once.
v_line = op.incoming + 0.6 * op.outgoing
single = brt.reconstruct(v_line, data, "tv")
residuals = v_line(single), op.incoming(excitation) + op.outgoing(emission)
print(
    "residual with one map, and with two:",
    *(f"{brt.relative_error(r, data):.1%}" for r in residuals),
)

figure, grid = plt.subplots(2, 2, figsize=(7.4, 6.8), layout="constrained")
for axes, (name, phantom), image in zip(
    grid, PHANTOMS.items(), (excitation, emission), strict=True
):
    truth = phantom.sample(op.domain)
    titles = name, f"recovered: {brt.relative_error(image, truth):.1%}"
    print(*titles)
    for ax, shown, title in zip(axes, (truth, image), titles, strict=True):
        drawn = ax.imshow(shown.asarray().T, origin="lower", vmin=0, vmax=1.7)
        ax.set(title=title, xticks=[], yticks=[])
figure.colorbar(drawn, ax=grid, shrink=0.6, label="attenuation")
figure.savefig("fluorescence.png", dpi=75)
print("wrote fluorescence.png")
