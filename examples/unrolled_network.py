"""Train a small unrolled network for one detector at 30 degrees. `--quick` shrinks the run.

Each stage adds a learned correction, made from the image and from its misfit carried back by a
linear inverse. All data come from closed forms, and the test objects are not in the training set.
"""

import sys

import numpy as np
import torch

import odl_brt as brt
from odl_brt.phantoms import add_noise, ellipse, rectangle

size, steps, count, tests = (16, 2, 8, 1) if "--quick" in sys.argv else (48, 1200, 2000, 20)
op = brt.BrokenRayTransform(
    brt.disc_space(size, dtype="float32"), brt.DiscGeometry(np.pi / 6, size, size)
)


def random_case(seed):
    """Return a phantom, which may reach beyond the stable radius, and its data with 5% noise."""
    rng = np.random.default_rng(seed)

    def shape():
        kind = ellipse if rng.random() < 0.7 else rectangle
        place = {"centre": rng.uniform(-0.4, 0.4, 2), "angle": rng.uniform(0, np.pi)}
        return kind(rng.uniform(0.3, 1), rng.uniform(0.06, 0.28, 2), **place)

    phantom = sum((shape() for _ in range(rng.integers(1, 5))), shape())
    return phantom, add_noise(phantom.transform(op.geometry), 0.05, seed=rng).astype("float32")


class Unrolled(torch.nn.Module):
    def __init__(self, stages=4, width=16):
        super().__init__()
        self.project, self.invert = brt.to_torch(op), brt.to_torch(brt.tikhonov_op(op, alpha=1e-4))
        self.stages = torch.nn.ModuleList(
            torch.nn.Sequential(
                torch.nn.Conv2d(2, width, 3, padding=1),
                torch.nn.ReLU(),
                torch.nn.Conv2d(width, width, 3, padding=2, dilation=2),
                torch.nn.ReLU(),
                torch.nn.Conv2d(width, 1, 3, padding=1),
            )
            for _ in range(stages)
        )

    def forward(self, data):
        image = self.invert(data).relu()
        for stage in self.stages:
            step = self.invert(data - self.project(image))
            image = (image + step + stage(torch.stack([image, step], dim=1))[:, 0]).relu()
        return image


torch.manual_seed(0)
cases = [random_case(seed) for seed in range(count)]
truths = torch.tensor(
    np.array([item.sample(op.domain, subsamples=4).asarray() for item, _ in cases])
)
scans = torch.tensor(np.array([data for _, data in cases]))
network = Unrolled()
optimiser = torch.optim.Adam(network.parameters())
schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 4e-3, total_steps=steps)
for _ in range(steps):
    batch = torch.randint(count, (8,))
    errors = (network(scans[batch]) - truths[batch]).norm(dim=(1, 2))
    optimiser.zero_grad()
    (errors / truths[batch].norm(dim=(1, 2))).mean().backward()
    optimiser.step()
    schedule.step()


def learned(op, x, data):
    with torch.no_grad():
        x[:] = network(torch.tensor(data.asarray())[None])[0].numpy()


methods = {
    "TSVD": "tsvd",
    "Landweber, non-negative": {"method": "landweber", "nonnegative": True},
    "TV": "tv",
    "network": learned,
}
unseen = (random_case(count + seed) for seed in range(tests))
results = [brt.compare(op, data, item, methods, check=False) for item, data in unseen]
for label in methods:
    print(f"{label:24} mean error {np.mean([found[label].whole_error for found in results]):.1%}")
results[0].plot().savefig("unrolled_network.png", dpi=80)
