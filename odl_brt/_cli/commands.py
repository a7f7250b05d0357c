"""The commands."""

from argparse import Namespace
from typing import Any

import numpy as np

from .. import io, optics, phantoms
from .._calibration.instrument import calibrate
from .._checks.view import ScanView
from .._core import validate
from .._core.arrays import array_of, as_values
from .._core.atomic import atomic_write
from .._core.messages import arg
from .._geometry.base import kind_with, layout_of
from .._geometry.grids import centred_space
from .._methods.table import check_options, describe_parameter
from .._operators.contrast import require_contrast
from .._operators.transform import BrokenRayTransform
from .._workflows import compare as comparison
from .._workflows.diagnose import Diagnosis
from .._workflows.reconstruct import checked_solve
from ..io._save import IMAGE_SUFFIXES, SCAN_SUFFIXES
from ..optics._readings import take_logarithms
from . import declared, files

_FIGURES = (".png", ".pdf", ".svg")


def simulate(options: Namespace) -> None:
    """Write a scan of a phantom or an image."""
    files.check_outputs(options, SCAN_SUFFIXES)
    if options.scatter_angle is None:
        raise ValueError(f"{arg('scatter_angle')} is required, as in --scatter-angle 30deg.")
    axes = files.given(options, "sources", "vertices")
    for name, axis in axes.items():
        if isinstance(axis, tuple | str):
            raise ValueError(f"{arg(name)} needs a count here, as in FIRST:LAST:COUNT.")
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
        data = array_of(op(attenuation)) if spaces else attenuation.transform(geometry)
    else:
        noise = {"poisson": options.poisson, "seed": options.seed}
        data = optics.simulate(op, attenuation, scattering, **levels, **noise)
    if options.noise is not None:
        data = phantoms.add_noise(
            data, validate.fraction("noise", options.noise), seed=options.seed
        )
    io.save(options.output, scan := io.Scan(data, geometry, **levels))
    print(f"wrote {options.output}: {files.describe(scan)}")


def reconstruct(options: Namespace) -> None:
    """Write the image of a scan."""
    files.check_outputs(options, IMAGE_SUFFIXES)
    scan, mask = files.load_scan(options)
    print(f"read {options.scan}: {files.describe(scan)}")
    op = files.operator_for(scan, options.shape)
    method: Any = options.method or ("tikhonov" if scan.gain is None else "tv")
    settings = files.given(options, "noise", *declared.options_in(declared.of_methods()))
    outputs = files.given(options, "output", "scattering_output").values()
    if op.domain.ndim == 3 and any(path.suffix.lower() == ".png" for path in outputs):
        raise ValueError(f".png cannot hold {op.domain.shape[2]} slices. Use .tif or .npz.")

    check_options(method, settings)

    result: Any
    if scan.gain is None:
        _require_gain_for(options, "dark", "scattering", "scattering_output", "saturation")
        data = scan.data
        if options.calibrate:
            print(found := calibrate(op, data, weights=mask))
            op, data = found.op, found.data
        settings["weights"] = mask
        image, result = checked_solve(
            op, data, method, settings, check=options.check, with_residual=True
        )
        images = [image]
    else:
        levels = _levels(options, scan, mask)
        settings["scattering"] = _known_scattering(options, op)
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
    files.check_outputs(options, _FIGURES)
    scan, mask = files.load_scan(options)
    if scan.gain is not None:
        raise ValueError(f"{options.scan} holds intensities. Use `odl-brt reconstruct` for those.")
    truth = None if options.truth is None else files.load_object(options.truth, scan.geometry)
    across = options.shape if options.shape is not None else getattr(truth, "shape", None)
    op = files.operator_for(scan, across)
    files.require_same_grid(options.truth, truth, op.domain)
    names = ",".join(options.methods or comparison.default_methods(scan.geometry)).split(",")
    methods = {name: {"weights": mask} for name in names}
    results = comparison.compare(
        op,
        scan.data,
        truth,
        methods,
        check=options.check,
        estimate=truth is None and not op.domain.is_complex,
    )
    print(results)
    print(f"read {options.scan}: {files.describe(scan)}")
    _save_figure(options, results)


def diagnose(options: Namespace) -> None:
    """Print what the checks find, and draw the scan if asked."""
    files.check_outputs(options, _FIGURES)
    scan, mask = files.load_scan(options)
    print(f"read {options.scan}: {files.describe(scan)}")
    op = files.operator_for(scan, options.shape)
    if scan.gain is None:
        _require_gain_for(options, "dark", "scattering", "saturation")
        view = ScanView(op, as_values("data", scan.data, op.range), mask)
    else:
        scattering = _known_scattering(options, op)
        if scattering is None:
            require_contrast(op.geometry)
        found = take_logarithms(
            op, scan.data, scattering=scattering, **_levels(options, scan, mask)
        )
        print(f"unusable readings: {np.count_nonzero(found.bad)}")
        kind = {"contrast_only": scattering is None, "from_counts": True}
        view = ScanView(op, found.data, found.weights, **kind)
    print(report := Diagnosis(view))
    _save_figure(options, report)


def _levels(options: Namespace, scan: io.Scan, mask: Any) -> dict[str, Any]:
    dark = 0.0 if scan.dark is None else scan.dark
    return {"gain": scan.gain, "dark": dark, "weights": mask, "saturation": options.saturation}


def _known_scattering(options: Namespace, op: BrokenRayTransform) -> Any:
    if options.scattering is None:
        return None
    scattering = files.load_object(options.scattering, op.geometry)
    files.require_same_grid(options.scattering, scattering, op.domain)
    return scattering


def _save_figure(options: Namespace, report: Any) -> None:
    if options.output is not None:
        with atomic_write(options.output) as file:
            report.plot().savefig(file, format=options.output.suffix[1:].lower(), dpi=120)
        print(f"wrote {options.output}")


def _require_gain_for(options: Namespace, *names: str) -> None:
    for name, value in files.given(options, *names).items():
        if value is not False:
            raise ValueError(
                f"{arg(name)} is for intensities. Give {arg('gain')} too, or leave it out."
            )
