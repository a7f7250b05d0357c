"""The three commands."""

from argparse import Namespace
from typing import Any

from .. import io, optics, phantoms
from .._analysis import calibration, comparison
from .._analysis.reconstruct import bad_rays, check_options, describe_parameter, solve
from .._core import checks
from .._core.atomic import atomic_write
from .._geometry.base import kind_with, layout_of
from .._geometry.grids import centred_space
from .._operators.transform import BrokenRayTransform
from ..io._save import IMAGE_SUFFIXES, SCAN_SUFFIXES
from . import files

_PARAMETERS = ("rank", "alpha", "cutoff", "smoothing", "niter", "noise")
_SETTINGS = ("scheme", "oversample", "support", "cache_dir", "memory_limit")


def simulate(options: Namespace) -> None:
    """Write a scan of a phantom or an image."""
    files.check_outputs(options, SCAN_SUFFIXES)
    if options.scatter_angle is None:
        raise ValueError("`scatter_angle` is required, as in --scatter-angle 30deg.")
    axes = files.given(options, "sources", "vertices")
    for name, axis in axes.items():
        if isinstance(axis, tuple | str):
            raise ValueError(f"`{name}` needs a count here, as in FIRST:LAST:COUNT.")
        axes[name] = sorted(axis) if isinstance(axis, list) else axis
    sizes = files.given(options, *files.SIZES)
    geometry = kind_with(sizes, options.geometry)[0](files.scatter_angle(options), **axes, **sizes)
    attenuation = files.load_object(options.object, geometry)
    scattering = 1.0 if options.scattering is None else options.scattering
    scattering = files.load_object(scattering, geometry)
    spaces = [item.space for item in (attenuation, scattering) if hasattr(item, "space")]
    op = BrokenRayTransform(
        spaces[0] if spaces else centred_space(2, layout_of(geometry).half_sides), geometry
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
    io.save(options.output, scan := io.Scan(data, geometry, **levels))
    print(f"wrote {options.output}: {files.describe(scan)}")


def reconstruct(options: Namespace) -> None:
    """Write the image of a scan."""
    files.check_outputs(options, IMAGE_SUFFIXES)
    scan, mask = files.load_scan(options)
    print(f"read {options.scan}: {files.describe(scan)}")
    op = files.operator_for(scan, options.shape)
    method = options.method or ("tikhonov" if scan.gain is None else "tv")
    settings = files.given(options, *_PARAMETERS, *_SETTINGS)
    outputs = files.given(options, "output", "scattering_output").values()
    if op.domain.ndim == 3 and any(path.suffix.lower() == ".png" for path in outputs):
        raise ValueError(f".png cannot hold {op.domain.shape[2]} slices. Use .tif or .npz.")

    check_options(method, settings)

    result: Any
    if scan.gain is None:
        _require_gain_for(options, "dark", "scattering", "scattering_output", "saturation")
        data = scan.data
        if options.calibrate:
            print(found := calibration.calibrate(op, data, weights=mask))
            op, data = found.op, found.data
        bad = bad_rays(op, data, mask) if options.check else None
        image, result = solve(op, data, method, settings | {"weights": mask}, bad)
        images = [image]
    else:
        if options.scattering is not None:
            settings["scattering"] = files.load_object(options.scattering, scan.geometry)
            files.require_same_grid(options.scattering, settings["scattering"], op.domain)
        levels = {"gain": scan.gain, "dark": 0.0 if scan.dark is None else scan.dark}
        levels |= {"weights": mask, "saturation": options.saturation}
        if options.calibrate:
            print(aligned := optics.calibrate(op, scan.data, **levels))
            op, levels["gain"] = aligned.op, aligned.gain
        result = optics.reconstruct(
            op, scan.data, method=method, check=options.check, **levels, **settings
        )
        images = [result.attenuation, result.scattering]

    parameter = describe_parameter(method, result.parameter)
    print(f"{method}: {parameter}, relative residual {result.residual:.3g}")
    for path, image in zip(outputs, images, strict=False):
        io.save(path, io.Image(image, op.geometry))
        print(f"wrote {path}")


def compare(options: Namespace) -> None:
    """Print a table of methods, and draw it if asked."""
    files.check_outputs(options, (".png", ".pdf", ".svg"))
    scan, mask = files.load_scan(options)
    if scan.gain is not None:
        raise ValueError(f"{options.scan} holds intensities. Use `odl-brt reconstruct` for those.")
    truth = None if options.truth is None else files.load_object(options.truth, scan.geometry)
    across = options.shape if options.shape is not None else getattr(truth, "shape", None)
    op = files.operator_for(scan, across)
    files.require_same_grid(options.truth, truth, op.domain)
    names = ",".join(options.methods or comparison.default_methods(scan.geometry)).split(",")
    methods = {name: {"weights": mask} for name in names}
    results = comparison.compare(op, scan.data, truth, methods, check=options.check)
    print(results)
    print(f"read {options.scan}: {files.describe(scan)}")
    if options.output is not None:
        with atomic_write(options.output) as file:
            results.plot().savefig(file, format=options.output.suffix[1:].lower(), dpi=120)
        print(f"wrote {options.output}")


def _require_gain_for(options: Namespace, *names: str) -> None:
    for name, value in files.given(options, *names).items():
        if value is not False:
            raise ValueError(f"`{name}` is for intensities. Give `gain` too, or leave it out.")
