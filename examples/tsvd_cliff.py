"""Why half rank fails below 30 degrees, and where its rule stops. `--quick` shrinks the run."""

import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np

import odl_brt as brt

size = 24 if "--quick" in sys.argv else 150
phantom, space = brt.phantoms.paper_disc(), brt.disc_space(size)
truth, ranks = phantom.sample(space), np.arange(2, 3 * size // 4, 2)
warnings.filterwarnings("ignore", "A rank of")  # going over the cliff is the point here

figure, (spectra, errors) = plt.subplots(1, 2, figsize=(11, 3.8), layout="constrained")
print("angle   rank='half'  its error    at M / 2  with auto")
for degrees in (15, 20, 25, 30, 45):
    op = brt.BrokenRayTransform(space, brt.DiscGeometry(np.deg2rad(degrees), size, size))
    data, default = phantom.transform(op.geometry), brt.tsvd_op(op)

    def error(rank, op=op, data=data):
        image = brt.reconstruct(op, data, "tsvd", rank=rank, check=False)
        return 100 * brt.relative_error(image, truth, region=1.0)

    chosen, half, auto = map(error, ("half", size // 2, "auto"))
    print(f"{degrees:4}° {default.rank:13} {chosen:9.1f}% {half:12.1f}% {auto:9.1f}%")
    values = default.singular_values[1] / default.singular_values.max()
    (line,) = spectra.semilogy(np.arange(1, size + 1), values, label=f"θ = {degrees}°")
    errors.semilogy(ranks, [error(int(rank)) for rank in ranks])
    errors.plot(default.rank, chosen, "o", color=line.get_color())

for ax in (spectra, errors):
    ax.axvline(size // 2, color="0.5", ls=":", label="M / 2")
spectra.set(xlabel="index", ylabel="singular value of mode 1", ylim=(1e-5, 1))
errors.set(xlabel='rank (dots mark "half")', ylabel="whole error (%)", ylim=(3, 5e3))
spectra.legend()
figure.savefig("tsvd_cliff.png", dpi=80)
print("wrote tsvd_cliff.png")
