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
from ..optics._counts import Counts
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
    picks = range((count - 1) % step // 2, count, step)
    arrays = read(picks)
    job = _calibrated(job, arrays) if calibrated else job
    with collecting() as found:
        job = _with_levels(job, arrays)
        job, scan = _settled(job, arrays)
        if job.halo and step > 1:  # slices that are tied must be true neighbours
            scan.warn()
            most = max(most, 2 * job.halo)
            first = max(min(picks[np.argmax(job.sizes(scan))] - most // 2, count - most), 0)
            job = replace(job, size=job.size_of(scan))
            picks = range(count)[first : first + most]
            arrays = read(picks)
            scan = job.prepare(arrays, job.check and CHECKS_AFTER_MENDING)
        elif job.halo:
            job = replace(job, size=job.size_of(scan))
        parameter = job.solve(arrays, scan)[1]
    told = frozenset(found.keys() - TEXTS.keys())
    for code in told:
        warn(f"{found[code][0]} This was judged on slices {ranges(list(picks))}.", code)
    name = None if callable(job.method) else METHODS[job.method].parameter
    if name is None or job.options.get(name) is not None or scan.noise_weights is not None:
        return replace(job, told=told)
    size = job.size_of(scan)
    options = job.options | {name: parameter, "noise": None}
    return replace(job, told=told, chosen=name, size=size, options=options)


def _calibrated(job: Job, arrays: dict[str, Array]) -> Job:
    found = job.readings(arrays)
    if found is None:
        scan = job.prepare(arrays, checks=False)
    else:
        with collecting():  # the widths are reported once the instrument is known
            scan = Counts.surveyed(*found, None).prepare(checks=False)
    return replace(job, corrections=(calibration.calibrated(scan.view),))


def _settled(job: Job, arrays: dict[str, Array]) -> tuple[Job, Prepared]:
    """Return the job with its correction and its method, and the sample's scan."""
    scan = mended(job.prepare(arrays, job.check))
    choice = choose(scan, job.method, job.options_of_method(arrays))
    options = job.options | {k: v for k, v in choice.options.items() if k not in arrays}
    job = replace(job, method=choice.method, options=options, choice=choice.summary)
    if isinstance(scan.counts, Counts):
        job = replace(job, widths=scan.counts.widths)
    if scan.correction is not None:
        job = replace(job, corrections=(*job.corrections, scan.correction))
    return job, scan


def _with_levels(job: Job, arrays: dict[str, Array]) -> Job:
    """Return the job with the saturation and the stray light that these counts show."""
    found = job.readings(arrays) if job.check else None
    if found is None:
        return job
    op, readings = found
    options = job.options | {"saturation": readings.ceiling}
    return replace(job, background=stray_light(op, readings), options=options)
