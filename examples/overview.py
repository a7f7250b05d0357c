"""The picture that says what a broken ray is. `--quick` shrinks the run."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import odl_brt as brt

size = 24 if "--quick" in sys.argv else 128
theta, phantom = np.deg2rad(70), brt.phantoms.paper_combined()
op = brt.BrokenRayTransform(brt.disc_space(size), brt.DiscGeometry(theta, 3 * size // 2, size))
data = brt.phantoms.add_noise(phantom.transform(op.geometry), 0.02, seed=0)
image, truth = brt.reconstruct(op, data, "tv"), phantom.sample(op.domain)
print(f"error: {brt.relative_error(image, truth):.1%}")

figure, (ray, scan, found) = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
square = {"origin": "lower", "extent": (-1, 1, -1, 1), "cmap": "Blues", "vmin": 0}
ray.imshow(truth.asarray().T, **square, vmax=2 * truth.asarray().max())
ray.add_patch(plt.Circle((0, 0), 1, fill=False, color="grey"))
vertex = 0.3 + 0j
detector = vertex - 1.15 * np.exp(1j * theta)
for start, end in ((1.3 + 0j, vertex), (vertex, detector)):
    arrow = {"arrowstyle": "-|>", "color": "crimson", "lw": 2, "shrinkA": 0, "shrinkB": 0}
    ray.annotate("", (end.real, end.imag), (start.real, start.imag), arrowprops=arrow)
ray.plot([vertex.real, -0.15], [0, 0], ":", color="crimson")
for text, place in {
    "source": 1.03 + 0.08j,
    "vertex": 0.37 - 0.17j,
    "θ": 0.08 - 0.17j,
    "detector": -0.75 - 1.18j,
}.items():
    ray.text(place.real, place.imag, text, color="crimson", fontsize=12)
ray.set(title="One broken ray", xlim=(-1.1, 1.6), ylim=(-1.25, 1.05))
ray.set_axis_off()

shown = scan.imshow(data.T, origin="lower", extent=(0, 360, 0, 1), aspect="auto", cmap="magma")
figure.colorbar(shown, ax=scan, label="integral along the ray")
scan.set(
    title="The scan", xlabel="source angle (degrees)", ylabel="vertex's distance from the centre"
)
figure.colorbar(found.imshow(image.asarray().T, **square), ax=found, label="attenuation")
found.set(title="The recovered image", xticks=[], yticks=[])
figure.savefig("overview.png", dpi=85)
