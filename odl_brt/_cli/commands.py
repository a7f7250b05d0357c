"""The three commands."""

from argparse import Namespace
from typing import Any

import numpy as np

from .. import io, optics, phantoms
from .._analysis.comparison import compare as compare_methods
from .._analysis.reconstruct import describe_parameter, options_of, solve
from .._core import checks
from .._core.atomic import atomic_write
from .._geometry.disc import DiscGeometry
from .._geometry.spaces import disc_space
from .._operators.transform import BrokenRayTransform
from ..io._save import IMAGE_SUFFIXES, SCAN_SUFFIXES
from . import files, misfit

_METHOD_OPTIONS = ("rank", "scheme", "alpha", "cutoff", "niter", "noise", "support")
_SET_UP_OPTIONS = ("cache_dir", "memory_limit")


def simulate(options: Namespace) -> None:
    """Write a scan of a phantom or an image."""
    files.check_outputs(options, SCAN_SUFFIXES)
    if options.scatter_angle is None:
        raise ValueError("`scatter_angle` is required, as in --scatter-angle 30deg.")
    axes = files.given(options, "sources", "vertices", "radius")
    for name, axis in axes.items():
        if isinstance(axis, tuple):
            raise ValueError(f"`{name}` needs a count here, as in FIRST:LAST:COUNT.")
        axes[name] = sorted(axis) if isinstance(axis, list) else axis
    geometry = DiscGeometry(files.scatter_angle(options), **axes)
    attenuation = files.load_object(options.object, geometry.radius)
    scattering = 1.0 if options.scattering is None else options.scattering
    scattering = files.load_object(scattering, geometry.radius)
    spaces = [item.space for item in (attenuation, scattering) if hasattr(item, "space")]
    op = BrokenRayTransform(
        spaces[0] if spaces else disc_space(2, radius=geometry.radius), geometry
    )

    levels = {
        name: files.load_level(level)
        for name, level in files.given(options, "gain", "dark").items()
    }
    if options.gain is None:
        _require_gain_for(options, "dark", "scattering", "poisson")
        data = op(attenuation).asarray() if spaces else attenuation.transform(geometry)
    else:
        noise = {"poisson": options.poisson, "seed": options.seed}
        data = optics.simulate(op, attenuation, scattering, **levels, **noise)
    if options.noise is not None:
        data = phantoms.add_noise(data, checks.fraction("noise", options.noise), seed=options.seed)
    io.save(options.output, io.Scan(data, geometry, **levels))
    print(f"wrote {options.output}: data of shape {data.shape} for {geometry}")


def reconstruct(options: Namespace) -> None:
    """Write the image of a scan."""
    files.check_outputs(options, IMAGE_SUFFIXES)
    scan = files.load_scan(options)
    op = files.operator_for(scan, options.shape)
    method = options.method or ("tikhonov" if scan.gain is None else "tv")
    settings = files.given(options, *_METHOD_OPTIONS, *_SET_UP_OPTIONS)
    outputs = files.given(options, "output", "scattering_output").values()
    if op.domain.ndim == 3 and any(path.suffix.lower() == ".png" for path in outputs):
        raise ValueError(f".png cannot hold {op.domain.shape[2]} slices. Use .tif or .npz.")

    result: Any
    if scan.gain is None:
        _require_gain_for(options, "dark", "scattering", "scattering_output")
        missing = ~np.isfinite(scan.data)
        if missing.any() and "weights" in options_of(method):
            checks.warn(f"{np.count_nonzero(missing)} rays are NaN or infinite, and were left out.")
            settings["weights"] = ~missing
        image, result = solve(op, scan.data, method, settings)
        images = [image]
    else:
        if options.scattering is not None:
            settings["scattering"] = files.load_object(options.scattering, scan.geometry.radius)
            files.require_same_grid(options.scattering, settings["scattering"], op.domain)
        levels = {"gain": scan.gain, "dark": 0.0 if scan.dark is None else scan.dark}
        result = optics.reconstruct(op, scan.data, method=method, **levels, **settings)
        images = [result.attenuation, result.scattering]

    parameter = describe_parameter(method, result.parameter)
    print(f"{method}: {parameter}, relative residual {result.residual:.3g}")
    if scan.gain is None:
        misfit.check_line_integrals(scan)
    else:
        misfit.check_residual(result.residual, result.noise)
    for path, image in zip(outputs, images, strict=False):
        io.save(path, io.Image(image, scan.geometry))
        print(f"wrote {path}")


def compare(options: Namespace) -> None:
    """Print a table of methods, and draw it if asked."""
    files.check_outputs(options, (".png", ".pdf", ".svg"))
    scan = files.load_scan(options)
    if scan.gain is not None:
        raise ValueError(f"{options.scan} holds intensities. Use `odl-brt reconstruct` for those.")
    truth = (
        None if options.truth is None else files.load_object(options.truth, scan.geometry.radius)
    )
    across = options.shape if options.shape is not None else getattr(truth, "shape", [None])[0]
    op = files.operator_for(scan, across)
    files.require_same_grid(options.truth, truth, op.domain)
    results = compare_methods(op, scan.data, truth, ",".join(options.methods).split(","))
    print(results)
    if options.output is not None:
        with atomic_write(options.output) as file:
            results.plot().savefig(file, format=options.output.suffix[1:].lower(), dpi=120)
        print(f"wrote {options.output}")


def _require_gain_for(options: Namespace, *names: str) -> None:
    for name, value in files.given(options, *names).items():
        if value is not False:
            raise ValueError(f"`{name}` is for intensities. Give `gain` too, or leave it out.")
