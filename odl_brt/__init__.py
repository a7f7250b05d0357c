"""The broken-ray transform of single-scattering tomography, and its inversions, for ODL.

A space holds images, a geometry holds rays, and the transform joins them:

>>> import odl_brt as brt
>>> geometry = brt.DiscGeometry(scatter_angle=0.8, sources=60, vertices=40)
>>> op = brt.BrokenRayTransform(brt.disc_space(40), geometry)
>>> data = brt.phantoms.paper_disc().transform(geometry)
>>> image = brt.reconstruct(op, data)

Where to go from there:

- Geometries: `DiscGeometry` with `disc_space`, or `SlabGeometry` with `slab_space`; and
  `LegGeometry` for any other rays.
- Images: `reconstruct` runs any method, and `compare` several. `tsvd`, `tikhonov` and `tv` are
  solvers like ODL's; `tsvd_op` and the other `*_op` functions give linear inverses.
- Trust: `estimate_error` says how good an image is, `diagnose` looks for faults in a scan, and
  `calibrate` aligns the instrument.
- `reconstruct_volume` streams large volumes, `to_torch` makes a PyTorch module, and
  `EmissionTransform` models fluorescence with self-absorption.
- `phantoms` has test objects, `optics` works from photon counts, and `io` reads and writes files.
"""

import lazy_loader as _lazy_loader

__version__ = "0.4.0"

# Names load on first use: importing ODL takes seconds and changes NumPy's print options.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
