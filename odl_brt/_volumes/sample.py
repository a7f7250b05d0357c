"""What a sample of slices settles for the whole volume: levels, faults, method and parameter."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._core.arrays import Array
from .._core.chunks import slices_per_chunk
from .._core.messages import collecting, ranges, warn
from .._methods import METHODS
from .._trust import calibration
from .._trust.checks import CHECKS_AFTER_MENDING
from .._workflows.choose import choose
from .._workflows.prepare import Prepared, mended
from ..optics._steps import Counts
from ..optics._stray_light import stray_light
from .job import TEXTS, Job

_SAMPLED = 16


def tuned(job: Job, read: Callable[[range], dict[str, Array]], *, calibrated: bool) -> Job:
    """Solve a sample with all the checks, and return the job with that sample's parameter.

    `read` gives the data, and the options that follow the slices, at some indices.
    """
    count = job.space.shape[2]
    per_chunk = slices_per_chunk(math.prod(job.template.range.shape[:-1]))
    most = min(_SAMPLED, 2 * per_chunk)
    step = -(-count // most)
    arrays = read(picks := range((count - 1) % step // 2, count, step))
    job = _calibrated(job, arrays) if calibrated else job
    with collecting() as found:
        job = _with_levels(job, arrays)
        job, scan, counts = _settled(job, arrays)
        if job.halo and step > 1:  # slices that are tied must be true neighbours
            scan.warn()
            most = max(most, 2 * job.halo)
            first = max(min(picks[np.argmax(job.sizes(scan))] - most // 2, count - most), 0)
            job = replace(job, size=_size(job, scan))
            arrays = read(picks := range(count)[first : first + most])
            scan, counts = job.prepare(arrays, job.check and CHECKS_AFTER_MENDING)
        elif job.halo:
            job = replace(job, size=_size(job, scan))
        parameter = job.solve(arrays, scan, counts)[1]
    for code in (told := frozenset(found.keys() - TEXTS.keys())):
        warn(f"{found[code][0]} This was judged on slices {ranges(list(picks))}.", code)
    name = None if callable(job.method) else METHODS[job.method].parameter
    if name is None or job.options.get(name) is not None or scan.noise_weights is not None:
        return replace(job, told=told)
    size = _size(job, scan)
    options = job.options | {name: parameter, "noise": None}
    return replace(job, told=told, chosen=name, size=size, options=options)


def _size(job: Job, scan: Prepared) -> float:
    return float(np.sqrt(np.mean(job.sizes(scan) ** 2)))


def _calibrated(job: Job, arrays: dict[str, Array]) -> Job:
    scan, counts = job.prepare(arrays, checks=False)
    scan = scan if counts is None else replace(counts, cancels=True).prepare(checks=False)
    return replace(job, corrections=(calibration.calibrated(scan.view),))


def _settled(job: Job, arrays: dict[str, Array]) -> tuple[Job, Prepared, Counts | None]:
    """Return the job with its correction and its method, and the sample's scan."""
    scan, counts = job.prepare(arrays, job.check)
    options = job.options_of_method(arrays)
    if counts is None:
        scan = mended(scan)
        choice = choose(scan, job.method, options)
    else:
        counts, scan = counts.mended(scan)
        choice = counts.choose(scan, job.method, options)
    options = job.options | {k: v for k, v in choice.options.items() if k not in arrays}
    job = replace(job, method=choice.method, options=options, choice=choice.summary)
    if scan.correction is not None:
        job = replace(job, corrections=(*job.corrections, scan.correction))
    return job, scan, counts


def _with_levels(job: Job, arrays: dict[str, Array]) -> Job:
    """Return the job with the saturation and the stray light that these counts show."""
    if not job.check or (counts := job.prepare(arrays, checks=False)[1]) is None:
        return job
    background = stray_light(counts.op, counts.readings)
    options = job.options | {"saturation": counts.readings.ceiling}
    return replace(job, background=background, options=options)
