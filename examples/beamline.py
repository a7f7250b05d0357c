"""Write `scan.h5`, a simulated fluorescence scan of a glass rod. `--quick` shrinks it.

The rod holds iron and zinc. The stage is off centre and wobbles, the beam fades, and the glass is
not the pure silica that its label says. The scan is made on pixels four times finer than its beams.
"""

import sys
from importlib import import_module

import h5py
import numpy as np
import odl
import xraydb

import odl_brt as brt
from odl_brt.phantoms import disc, ellipse

tomo = import_module("odl.tomo" if odl.__version__ < "1" else "odl.applications.tomo")
BEAM, WIDTH = 12_000.0, 0.25  # in eV and mm
ROD = ellipse(1, (0.1, 0.085)) - disc(1, 0.018, centre=(-0.045, -0.02))
ELEMENTS = {
    "Fe": ROD + disc(2, 0.015, centre=(0.04, 0.03)) + ellipse(1, (0.025, 0.01), centre=(0, -0.05)),
    "Zn": 0.3 * ROD + disc(3, 0.012, centre=(0.01, 0)) + disc(2, 0.01, centre=(-0.03, 0.045)),
}


def attenuation(energy):
    return xraydb.material_mu("Si12FeO25", energy, density=2.4) / 10 * ROD  # per mm


def write(path, beams, views, slices=2):
    rng, step = np.random.default_rng(0), WIDTH / beams
    theta, fine = np.arange(views) * 360 / views, brt.disc_space(4 * beams, radius=WIDTH / 2)
    geometry = tomo.Parallel2dGeometry(
        odl.nonuniform_partition(np.deg2rad(theta)),
        odl.uniform_partition(-WIDTH / 2, WIDTH / 2, beams),
    )
    wobble = 0.5 * rng.standard_normal(views)
    stage = {"shifts": step * (1.7 + wobble - wobble.mean())}
    monitor = 1e5 * np.linspace(1, 0.8, views * slices * beams).reshape(views, slices, beams)

    def counts(share):
        return rng.poisson(monitor * share[:, None]).astype("uint32")

    depths = brt.EmissionTransform(fine, geometry, **stage)(attenuation(BEAM).sample(fine))
    with h5py.File(path, "w") as file:
        group = file.create_group("exchange")
        group.update(theta=theta, monitor=monitor, data=counts(np.exp(-depths.asarray())))
        group["data"].attrs.update(axes="theta:y:x", step_mm=step)
        for name, density in ELEMENTS.items():
            line = attenuation(xraydb.xray_lines(name)["Ka1"].energy)
            op = brt.EmissionTransform(
                fine, geometry, attenuation_in=attenuation(BEAM), attenuation_out=line, **stage
            )
            group[name] = counts(op(density.sample(fine)).asarray())


if __name__ == "__main__":
    write("scan.h5", *((24, 30) if "--quick" in sys.argv else (64, 90)))
