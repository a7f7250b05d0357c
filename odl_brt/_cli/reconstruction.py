"""The command `reconstruct`, in memory or chunk by chunk."""

import math
from argparse import Namespace
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import io, optics
from .._core import validate
from .._core.arrays import Element
from .._core.chunks import is_lazy
from .._core.compat import import_extra
from .._core.memory import BYTES_PER_VALUE, TooLargeError, available_bytes, fits_in_memory
from .._core.threads import num_threads
from .._methods import METHODS
from .._methods.table import check_options, describe_parameter
from .._volumes.volume import plan_volume
from .._workflows.calibrate import calibrate
from .._workflows.reconstruct import checked_fit
from ..io._formats import MAX_BYTES
from ..io._save import IMAGE_SUFFIXES
from ..io._volume_files import STREAMED_SUFFIXES, checked_unit, metres, writing
from . import files
from .files import known_scattering, levels_of, require_gain_for


def reconstruct(options: Namespace) -> None:
    """Write the image of a scan."""
    files.check_outputs(options, IMAGE_SUFFIXES)
    loaded = files.load_scan(options)
    scan, outputs = loaded.scan, list(files.given(options, "output", "scattering_output").values())
    print(f"read {options.scan}: {files.describe(scan)}")
    spacing, unit = _scale(options, loaded.spacing)
    op = files.operator_for(scan, options.shape, spacing)
    method = options.method or ("tikhonov" if scan.gain is None else "tv")
    settings = files.given(options, "noise", *(flag for m in METHODS.values() for flag in m.flags))
    check_options(method, settings)
    if op.domain.ndim == 3 and any(path.suffix.lower() == ".png" for path in outputs):
        raise ValueError(f".png cannot hold {op.domain.shape[2]} slices. Use .tif or .npz.")
    if scan.gain is None:
        require_gain_for(options, "dark", "scattering", "scattering_output", "saturation")
    else:
        settings["scattering"] = known_scattering(options, op)

    values = math.prod(op.domain.shape) + scan.data.size
    too_large = is_lazy(scan.data) and scan.data.size * scan.data.dtype.itemsize > MAX_BYTES
    too_large |= not fits_in_memory(BYTES_PER_VALUE * values)
    streams = all(path.suffix.lower() in STREAMED_SUFFIXES for path in outputs)
    if op.domain.ndim == 3 and (options.stream or options.scheduler or (too_large and streams)):
        if not streams:
            raise ValueError(
                f"A streamed volume must end in one of {', '.join(STREAMED_SUFFIXES)}."
            )
        return _stream(options, loaded, op, method, settings, outputs, unit)
    try:
        op, images = _in_memory(options, loaded.in_memory(options.scan), op, method, settings)
    except TooLargeError as error:
        hint = f" To stream the volume, write one of {', '.join(STREAMED_SUFFIXES)}."
        raise TooLargeError(f"{error}{hint * (op.domain.ndim == 3 and not streams)}") from None
    for path, image in zip(outputs, images, strict=False):
        io.save(path, io.Image(image, op.geometry), unit=unit)
        print(f"wrote {path}")


def _scale(options: Namespace, own: tuple[float, str] | None) -> tuple[float | None, str | None]:
    """Return the slices' spacing and the unit, from the flags or else from the scan's file."""
    unit = checked_unit(options.unit)
    if options.slice_spacing is not None:
        return validate.positive("slice_spacing", options.slice_spacing), unit
    if own is None or not own[0] > 0:
        return None, unit
    spacing, given, wanted = own[0], metres(own[1]), metres(unit)
    if given and wanted:
        spacing *= given / wanted
    elif unit is None and own[1] not in ("unit", "reference frame"):
        unit = own[1].replace(r"\u00B5", "µ")
    print(
        f"slices are {spacing:g} {unit or 'units'} apart, and all other lengths are taken in that "
        "unit"
    )
    return spacing, unit


def _in_memory(
    options: Namespace, loaded: files.Loaded, op: Any, method: Any, settings: dict
) -> tuple[Any, list[Element]]:
    scan, mask, *_ = loaded
    result: Any
    if scan.gain is None:
        data = scan.data
        if options.calibrate:
            print(found := calibrate(op, data, weights=mask))
            op, data = found.op, found.data
        fitted = checked_fit(op, data, method, settings | {"weights": mask}, options.check)
        assert fitted.result is not None
        images, result = [fitted.image], replace(fitted.result, residual=fitted.residual)
    else:
        levels = levels_of(options, scan, mask)
        if options.calibrate:
            print(aligned := optics.calibrate(op, scan.data, **levels))
            op, levels["gain"] = aligned.op, aligned.gain
        result = optics.reconstruct(
            op, scan.data, method=method, check=options.check, **levels, **settings
        )
        images = [result.attenuation, result.scattering]
    print(
        f"{method}: {describe_parameter(method, result.parameter)}, relative residual "
        f"{result.residual:.3g}"
    )
    return op, images


def _stream(
    options: Namespace,
    loaded: files.Loaded,
    op: Any,
    method: Any,
    settings: dict,
    outputs: list[Path],
    unit: str | None,
) -> None:
    scan, mask, *_ = loaded
    settings |= {"weights": mask} if scan.gain is None else levels_of(options, scan, mask)
    settings |= {"check": options.check}
    with ExitStack() as stack:
        writers = [stack.enter_context(writing(path, op.domain, unit)) for path in outputs]
        workers = num_threads()
        if options.scheduler:
            distributed = import_extra("distributed", "--scheduler", "dask")
            client = stack.enter_context(distributed.Client(options.scheduler, timeout="10s"))
            workers = max(sum(client.nthreads().values()), 1)
        tasks = plan_volume(op, scan.data, method, None, settings, calibrated=options.calibrate)
        parameter = tasks.job.options.get(METHODS[method].parameter)
        if tasks.job.calibration is not None:
            print(tasks.job.calibration)
        print(f"{method}: {describe_parameter(method, parameter)}, in {len(tasks.sizes)} chunks")
        if not options.scheduler:  # each thread holds a chunk
            values = (tasks.sizes[0] + 2 * tasks.job.halo) * (
                math.prod(op.domain.shape[:2]) + math.prod(op.geometry.shape)
            )
            workers = int(np.clip(available_bytes() // (2 * BYTES_PER_VALUE * values), 1, workers))
        for images in tasks.in_order(workers):
            for append, image in zip(writers, images, strict=False):
                append(image)
    print(*(f"wrote {path}" for path in outputs), sep="\n")
