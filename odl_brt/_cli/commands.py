"""The commands, but for `reconstruct`."""

from argparse import Namespace
from typing import Any

import numpy as np

from .. import io, optics, phantoms
from .._core import validate
from .._core.arrays import array_of
from .._core.atomic import atomic_write
from .._core.messages import arg
from .._geometry.base import kind_with, layout_of
from .._geometry.grids import centred_space
from .._operators.transform import BrokenRayTransform
from .._workflows import compare as comparison
from .._workflows.compare_results import Comparison
from .._workflows.diagnose import Diagnosis
from .._workflows.prepare import prepare
from ..io._save import SCAN_SUFFIXES, require_format_for_scan
from ..optics._counts import Counts, check_method
from . import files

_FIGURES = (".png", ".pdf", ".svg")


def simulate(options: Namespace) -> None:
    """Write a scan of a phantom or an image."""
    files.check_outputs(options, SCAN_SUFFIXES)
    require_format_for_scan(options.output, options.gain is not None)
    if options.scatter_angle is None:
        raise ValueError(f"{arg('scatter_angle')} is required, as in --scatter-angle 30deg.")
    axes = files.given(options, "sources", "vertices")
    for name, axis in axes.items():
        if isinstance(axis, tuple | str):
            raise ValueError(f"{arg(name)} needs a count here, as in FIRST:LAST:COUNT.")
        axes[name] = sorted(axis) if isinstance(axis, list) else axis
    sizes = files.given(options, *files.SIZES)
    geometry = kind_with(sizes, options.geometry)[0](options.scatter_angle, **axes, **sizes)
    mu = files.load_object(options.object, layout_of(geometry))
    scattering = 1.0 if options.scattering is None else options.scattering
    scattering = files.load_object(scattering, layout_of(geometry))
    spaces = [item.space for item in (mu, scattering) if hasattr(item, "space")]
    op = BrokenRayTransform(
        spaces[0] if spaces else centred_space(2, layout_of(geometry).half_sides), geometry
    )

    levels = {k: files.load_level(v) for k, v in files.given(options, "gain", "dark").items()}
    seed = options.seed
    if options.gain is None:
        files.require_gain_for(options, "dark", "scattering", "poisson")
        data = array_of(op(mu)) if spaces else mu.transform(geometry)
    else:
        data = optics.simulate(op, mu, scattering, **levels, poisson=options.poisson, seed=seed)
    if options.noise is not None:
        data = phantoms.add_noise(data, validate.fraction("noise", options.noise), seed=seed)
    scan = io.Scan(data, geometry, **levels)
    io.save(options.output, scan, unit=options.unit, overwrite=options.overwrite)
    print(f"wrote {options.output}: {files.describe(scan)}")


def compare(options: Namespace) -> None:
    """Print a table of methods, and draw it if asked."""
    files.check_outputs(options, _FIGURES)
    scan, mask, *_ = files.load_scan(options).in_memory(options.scan)
    region = files.region_of(scan.geometry, options.extent)
    truth = None if options.truth is None else files.load_object(options.truth, region)
    across = options.shape if options.shape is not None else getattr(truth, "shape", None)
    op = files.operator_for(scan, across, options.extent)
    files.require_same_grid(options.truth, truth, op.domain)
    methods: Any = options.methods and ",".join(options.methods).split(",")
    settings = {"check": options.check, "estimate": truth is None and not op.domain.is_complex}
    levels = files.readings_of(options, scan, mask, op)
    if levels is not None:
        results = optics.compare(op, scan.data, truth, methods, **settings, **levels)
    else:
        methods = {name: {"weights": mask} for name in methods or comparison.default_methods(op)}
        results = comparison.compare(op, scan.data, truth, methods, **settings)
    print(results)
    print(f"read {options.scan}: {files.describe(scan)}")
    _save_figure(options, results)


def diagnose(options: Namespace) -> None:
    """Print what the checks find, and draw the scan if asked."""
    files.check_outputs(options, _FIGURES)
    scan, mask, *_ = files.load_scan(options).in_memory(options.scan)
    print(f"read {options.scan}: {files.describe(scan)}")
    op = files.operator_for(scan, options.shape, options.extent)
    levels = files.readings_of(options, scan, mask, op)
    if levels is None:
        prepared = prepare(op, scan.data, mask, checks=True)
    else:
        check_method(op, "tv", {}, levels["scattering"])
        counts = Counts.of(op, scan.data, check=True, **levels)
        print(f"unusable readings: {np.count_nonzero(counts.readings.bad)}")
        prepared = counts.prepare(checks=True)
    report = Diagnosis(prepared)
    print(report)
    _save_figure(options, report)


def _save_figure(options: Namespace, report: Diagnosis | Comparison) -> None:
    if options.output is not None:
        with atomic_write(options.output) as file:
            report.plot().savefig(file, format=options.output.suffix[1:].lower(), dpi=120)
        print(f"wrote {options.output}")
