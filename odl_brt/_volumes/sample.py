"""What a sample of slices settles for the whole volume: calibration, levels and the parameter."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._core.arrays import Array
from .._core.chunks import slices_per_chunk
from .._core.messages import collecting, ranges, warn
from .._methods import METHODS
from .._operators.instrument import instrument_of
from .._trust import calibration
from .._trust.calibration import checked_kinds
from .._trust.checks import rays
from ..optics._stray_light import stray_light
from .job import TEXTS, Job

_SAMPLED = 16


def tuned(job: Job, read: Callable[[range], dict[str, Array]], *, calibrated: bool) -> Job:
    """Solve a sample with all the checks, and return the job with that sample's parameter.

    `read` gives the data, and the options that follow the slices, at some indices.
    """
    count = job.space.shape[2]
    per_chunk = slices_per_chunk(math.prod(job.template.range.shape[:-1]))
    most = max(min(_SAMPLED, 2 * per_chunk), 2 * job.halo)
    step = -(-count // most)
    arrays = read(picks := range((count - 1) % step // 2, count, step))
    job = _calibrated(job, arrays) if calibrated else job
    if job.halo:  # slices that are tied must be true neighbours
        sizes = job.sizes(job.prepare(arrays, [rays.nonfinite])[0])
        job = replace(job, size=float(np.sqrt(np.mean(sizes**2))))
        first = max(min(picks[np.argmax(sizes)] - most // 2, count - most), 0)
        arrays = read(picks := range(count)[first : first + most])
    with collecting() as found:
        job = _with_levels(job, arrays)
        scan, counts = job.prepare(arrays, job.check)
        parameter = job.solve(arrays, scan, counts)[1]
    for code in (told := frozenset(found.keys() - TEXTS.keys())):
        warn(f"{found[code][0]} This was judged on slices {ranges(list(picks))}.", code)
    name = None if callable(job.method) else METHODS[job.method].parameter
    if name is None or job.options.get(name) is not None or scan.noise_weights is not None:
        return replace(job, told=told)
    size = float(np.sqrt(np.mean(job.sizes(scan) ** 2)))
    options = job.options | {name: parameter, "noise": None}
    return replace(job, told=told, chosen=name, size=size, options=options)


def _calibrated(job: Job, arrays: dict[str, Array]) -> Job:
    op, (scan, counts) = job.operator(arrays), job.prepare(arrays, checks=False)
    scan = scan if counts is None else replace(counts, cancels=True).prepare(checks=False)
    record, constants = calibration.calibrated(op, scan.view, checked_kinds(op, None, "constants"))
    template = instrument_of(record.op).chunk(job.template.domain, {})
    return replace(job, template=template, calibration=repr(record), constants=constants)


def _with_levels(job: Job, arrays: dict[str, Array]) -> Job:
    """Return the job with the saturation and the stray light that these counts show."""
    if not job.check or (counts := job.prepare(arrays, checks=False)[1]) is None:
        return job
    background = stray_light(counts.op, counts.readings)
    options = job.options | {"saturation": counts.readings.ceiling}
    return replace(job, background=background, options=options)
