"""The command `reconstruct`, in memory or chunk by chunk."""

import math
from argparse import Namespace
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from .. import io, optics
from .._core import validate
from .._core.arrays import Element, Operator
from .._core.chunks import is_lazy
from .._core.compat import import_extra
from .._core.memory import BYTES_PER_VALUE, TooLargeError, fits_in_memory
from .._geometry.leg_geometry import LegGeometry
from .._methods import METHODS, MethodName
from .._methods.table import check_options, describe_parameter
from .._volumes.volume import plan_volume
from .._workflows.calibrate import calibrate
from .._workflows.reconstruct import judged
from ..io._formats import MAX_BYTES
from ..io._readers.numpy_files import Archive
from ..io._save import IMAGE_SUFFIXES, require_format_for_image
from ..io._units import checked_unit, metres, symbol_of
from ..io._volume_files import STREAMED_SUFFIXES, writing
from . import files


def reconstruct(options: Namespace) -> None:
    """Write the image of a scan."""
    files.check_outputs(options, IMAGE_SUFFIXES)
    loaded = files.load_scan(options)
    scan, outputs = loaded.scan, files.given(options, *files.OUTPUTS).values()
    print(f"read {options.scan}: {files.describe(scan)}")
    spacing, unit = _scale(options, loaded.spacing)
    op = files.operator_for(scan, options.shape, options.extent, spacing)
    if isinstance(scan.geometry, LegGeometry) and options.extent is None:
        sides = np.transpose([op.domain.min_pt[:2], op.domain.max_pt[:2]]).ravel()
        print(f"the image covers --extent {','.join(f'{side:.6g}' for side in sides)}")
    method = options.method
    settings = files.given(options, "noise", *(flag for m in METHODS.values() for flag in m.flags))
    check_options(method, settings)
    for path in outputs:
        require_format_for_image(path, op.domain, unit)

    values = math.prod(op.domain.shape) + scan.data.size
    too_large = is_lazy(scan.data) and scan.data.size * scan.data.dtype.itemsize > MAX_BYTES
    too_large |= not fits_in_memory(BYTES_PER_VALUE * values)
    streams = all(path.suffix.lower() in STREAMED_SUFFIXES for path in outputs)
    if op.domain.ndim == 3 and (options.stream or options.scheduler or (too_large and streams)):
        if not streams:
            raise ValueError(f"A streamed volume must end in {' or '.join(STREAMED_SUFFIXES)}.")
        return _stream(options, loaded, op, method, settings, unit)
    try:
        op, images = _in_memory(options, loaded.in_memory(options.scan), op, method, settings)
    except TooLargeError as error:
        hint = f" To stream the volume, write one of {', '.join(STREAMED_SUFFIXES)}."
        raise TooLargeError(f"{error}{hint * (op.domain.ndim == 3 and not streams)}") from None
    for path, image in zip(outputs, images, strict=False):
        io.save(path, io.Image(image, op.geometry), unit=unit, overwrite=options.overwrite)
        print(f"wrote {path}")


def _scale(options: Namespace, own: tuple[float, str] | None) -> tuple[float | None, str | None]:
    """Return the slices' spacing and the unit, from the flags or else from the scan's file."""
    unit = checked_unit(options.unit)
    if unit is None and options.scan.suffix == ".npz" and options.scan.is_file():
        unit = checked_unit(str(Archive(options.scan, MAX_BYTES).get("unit", "")) or None)
    if options.slice_spacing is not None:
        return validate.positive("slice_spacing", options.slice_spacing), unit
    if own is None or not own[0] > 0:
        return None, unit
    spacing, given, wanted = own[0], metres(own[1]), metres(unit)
    if given and wanted:
        spacing *= given / wanted
    elif unit is None and own[1] not in ("unit", "reference frame"):
        unit = symbol_of(own[1]) or own[1]
    elif own[1] not in (unit, "unit", "reference frame"):
        raise ValueError(
            f"The scan's slices are {spacing:g} {own[1]} apart, which cannot be converted to "
            f"--unit {unit}. Give a unit such as mm, or --slice-spacing."
        )
    print(f"slices are {spacing:g} {unit or 'units'} apart, and all lengths are taken in that unit")
    return spacing, unit


def _in_memory(
    options: Namespace, loaded: files.Loaded, op: Operator, method: Any, settings: dict
) -> tuple[Operator, list[Element]]:
    scan, mask, *_ = loaded
    result: Any
    levels = files.readings_of(options, scan, mask, op)
    if levels is None:
        data = scan.data
        if options.calibrate:
            found = calibrate(op, data, weights=mask)
            print(found)
            op, data = found.op, found.data
        fitted = judged(op, data, method, settings | {"weights": mask}, options.check).fitted
        assert fitted.result is not None
        images, result = [fitted.image], replace(fitted.result, residual=fitted.residual)
        op = fitted.scan.op
        method, _, choice = fitted.choice
    else:
        settings["scattering"] = levels.pop("scattering")
        if options.calibrate:
            aligned = optics.calibrate(op, scan.data, **levels)
            print(aligned)
            op, levels["gain"] = aligned.op, aligned.gain
        settings |= {"method": method, "check": options.check}
        result = optics.reconstruct(op, scan.data, **levels, **settings)
        images = [result.attenuation, result.scattering]
        method, _, choice = result._choice  # noqa: SLF001
    _print_choice(choice)
    parameter = describe_parameter(method, result.parameter)
    print(f"{method}: {parameter}, relative residual {result.residual:.3g}")
    return op, images


def _print_choice(choice: str) -> None:
    if choice:
        print(f"chose {choice}")


def _stream(
    options: Namespace,
    loaded: files.Loaded,
    op: Operator,
    method: MethodName,
    settings: dict,
    unit: str | None,
) -> None:
    scan, mask, *_ = loaded
    outputs = files.given(options, *files.OUTPUTS).values()
    settings |= {"check": options.check, "weights": mask}
    settings |= files.readings_of(options, scan, mask, op) or {}
    with ExitStack() as stack:
        writers = [stack.enter_context(writing(path, op.domain, unit)) for path in outputs]
        if options.scheduler:
            distributed = import_extra("distributed", "--scheduler", "dask")
            stack.enter_context(distributed.Client(options.scheduler, timeout="10s"))
        tasks = plan_volume(op, scan.data, method, None, settings, calibrated=options.calibrate)
        job = tasks.job
        if options.calibrate:
            print(job.corrections[0].record(op))
        _print_choice(job.choice)
        name = str(job.method)
        parameter = describe_parameter(name, job.options.get(METHODS[name].parameter))
        print(f"{name}: {parameter}, in {len(tasks.sizes)} chunks")
        for images in tasks.in_order():
            for append, image in zip(writers, images, strict=False):
                append(image)
    print(*(f"wrote {path}" for path in outputs), sep="\n")
