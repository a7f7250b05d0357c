"""The experiments of Ambartsoumian and Roy, with their scheme and ours. `--quick` shrinks the run.

The full run takes a few minutes, most of it for the two set-ups at M = 800.
"""

import sys
import time
import warnings

import matplotlib.pyplot as plt
import numpy as np

import odl_brt as brt
from odl_brt.phantoms import add_noise, paper_combined, paper_disc

warnings.filterwarnings("ignore", "A rank of")  # the paper also tries ranks that are too high

SHRINK = 6 if "--quick" in sys.argv else 1
SOURCES, SIZE = 150 // SHRINK, 150 // SHRINK
CASES = {1: paper_disc(), 2: paper_combined()}
# The paper's Table 1: case, M, noise, error in percent.
PUBLISHED = [
    (1, 150, 0, 35.8),
    (1, 150, 0.05, 36.5),
    (1, 400, 0, 22.8),
    (1, 800, 0, 15.8),
    (2, 150, 0, 39.2),
]


def transform(size, theta=np.pi / 6, sources=SOURCES):
    return brt.BrokenRayTransform(brt.disc_space(size), brt.DiscGeometry(theta, sources, size))


def invert(op, case, noise=0.0, **options):
    """Return the image, and its inner error against the phantom at the pixel centres."""
    data = add_noise(CASES[case].transform(op.geometry), noise, seed=0)
    image = brt.tsvd_op(op, **options)(data)
    inner = (op.domain.cell_sides[0], op.geometry.stable_radius)
    truth = CASES[case].sample(op.domain, subsamples=1)
    return image, brt.relative_error(image, truth, region=inner)


def print_table():
    print("case    M  noise  published   paper   exact  exact set-up")
    for case, size, noise, published in PUBLISHED:
        _, theirs = invert(transform(size // SHRINK), case, noise, scheme="paper")
        start = time.perf_counter()
        _, ours = invert(transform(size // SHRINK), case, noise)
        print(
            f"{case:4} {size // SHRINK:4} {noise:6.0%} {published:9.1f}% {theirs:7.1%} {ours:7.1%}"
            f" {time.perf_counter() - start:11.1f} s"
        )


def draw_images():
    narrow, wide = transform(SIZE), transform(SIZE, np.pi / 4)
    experiments = [
        ("θ = π/6", narrow, 2, {}),
        ("θ = π/4", wide, 2, {}),
        ("5% noise", narrow, 1, {"noise": 0.05}),
        ("rank M/8", narrow, 1, {"rank": max(SIZE // 8, 1)}),
        ("rank M/2", narrow, 1, {}),
        ("rank M/1.5", narrow, 1, {"rank": int(SIZE / 1.5)}),
    ]
    figure, axes = plt.subplots(2, len(experiments), figsize=(14, 5.3), layout="constrained")
    for row, scheme in zip(axes, ("paper", "exact"), strict=True):
        row[0].set_ylabel(f'scheme="{scheme}"')
        for ax, (title, op, case, options) in zip(row, experiments, strict=True):
            image, error = invert(op, case, scheme=scheme, **options)
            shown = ax.imshow(image.asarray().T, origin="lower", vmin=-0.2, vmax=1.2)
            ax.set(title=f"{title}: {error:.1%}", xticks=[], yticks=[])
    figure.colorbar(shown, ax=axes, pad=0.01)
    figure.savefig("paper_images.png", dpi=80)


def draw_conditioning_and_artefacts():
    figure, (by_mode, trade, rings) = plt.subplots(1, 3, figsize=(14, 4), layout="constrained")
    op = transform(SIZE, sources=2 * SOURCES)
    for colour, scheme in enumerate(("paper", "exact")):
        values = brt.tsvd_op(op, scheme=scheme).singular_values
        for divisor, style in ((2, "-"), (1.5, "--")):
            condition = values[:, 0] / values[:, int(SIZE / divisor) - 1]
            by_mode.semilogy(condition, f"C{colour}{style}", label=f"{scheme}, rank M/{divisor}")
    by_mode.set(xlabel="mode n", ylabel="condition number", title="Conditioning by mode")

    values = brt.tsvd_op(op, scheme="paper").singular_values[:, : 3 * SIZE // 4]
    for mode in np.array([10, 50, 100, 130]) // SHRINK:
        trade.loglog(values[mode, 0] / values[mode, :-1], values[mode, 1:], label=f"n = {mode}")
    trade.set(xlabel="condition number at rank r", ylabel="truncation error")
    trade.set_title("The trade that the rank makes (paper)")

    op = transform(SIZE)
    for scheme in ("paper", "exact"):
        values, radii, angles = brt.tsvd_op(op, scheme=scheme).polar(
            CASES[1].transform(op.geometry)
        )
        truth = CASES[1](np.outer(radii, np.cos(angles)), np.outer(radii, np.sin(angles)))
        rings.semilogy(radii, np.sqrt(np.mean((values - truth) ** 2, axis=1)), label=scheme)
    rings.axvline(op.geometry.stable_radius, color="0.5", ls=":", label="R sin θ")
    rings.set(xlabel="radius", ylabel="RMS error on the ring", ylim=(1e-4, None))
    rings.set_title("Artefacts at the origin and at R sin θ (case 1)")
    for ax in figure.axes:
        ax.legend()
    figure.savefig("paper_conditioning.png", dpi=80)


print_table()
draw_images()
draw_conditioning_and_artefacts()
print("wrote paper_images.png and paper_conditioning.png")
