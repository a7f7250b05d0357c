"""The reconstruction of a volume, as a lazy array."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._core import validate
from .._core.arrays import Array, Operator, Values, as_array
from .._core.chunks import sliceable, slices_per_chunk, source_of
from .._core.compat import import_extra
from .._geometry.grids import heights_of
from .._methods import NAMES
from .._methods.table import check_options
from .._operators.base import require_linear
from .._operators.combined import instrument_of
from .._operators.emission import EmissionTransform
from .._operators.transform import BrokenRayTransform
from .._workflows.choose import Solver
from .._workflows.prepare import Options
from ..optics._counts import check_method
from ..optics._model import field_shape
from ..phantoms import Phantom
from .job import FOR_COUNTS, Job, with_slices
from .sample import tuned

if TYPE_CHECKING:
    import dask.array

    from .graph import Tasks

# This many stored weights take as much memory as the working copies of one pixel or ray.
_WEIGHTS_PER_VALUE = 16


def reconstruct_volume(
    op: BrokenRayTransform | EmissionTransform,
    data: Values,
    method: Solver = "auto",
    *,
    slices: int | None = None,
    **options: object,
) -> dask.array.Array:
    """Return a volume as a lazy Dask array, which is reconstructed a few slices at a time.

    Only a sample of slices is read at once. It is checked as in `reconstruct`, and it settles one
    correction, one method and one parameter for the whole volume. Bad rays are left out of every
    slice, and are reported, with their slices, when the array is computed. TV's chunks overlap, so
    that they leave no seams.

    Parameters
    ----------
    op : BrokenRayTransform or EmissionTransform
        On a 3-D space, which takes no memory however large it is. Attenuations that are lazy
        arrays are read with their slices.
    data : array
        Anything of `op.range`'s shape that can be sliced: a Dask array, such as
        ``io.load(..., lazy=True).data``, an HDF5 dataset, a Zarr array or a memory map.
    method, **options
        As for `reconstruct`, but for `callback`. With a `gain`, the data are counts and the result
        is the attenuation, as from `optics.reconstruct`, whose options then apply.
    slices : int, optional
        The number of slices in a chunk.

    Examples
    --------
    >>> import odl_brt as brt
    >>> op = brt.BrokenRayTransform(brt.disc_space((24, 24, 10)), brt.DiscGeometry(1.6, 36, 24))
    >>> data = brt.phantoms.bump(1, 0.7).transform(op.geometry)[..., None] * np.ones(10)
    >>> reconstruct_volume(op, data, slices=4).chunks[2]
    (4, 4, 2)
    """
    return plan_volume(op, data, method, slices, options).array()


def plan_volume(
    op: Operator,
    data: Values,
    method: Solver,
    slices: int | None,
    given: Options,
    calibrated: bool = False,
) -> Tasks:
    """Return the tasks, after a sample of the slices has been checked and solved."""
    require_linear(op)
    instrument = instrument_of(op)
    if instrument.slices is None:
        raise TypeError(
            f"`op` must be a BrokenRayTransform or an EmissionTransform; got {type(op).__name__}, "
            "whose slices cannot be taken apart. Use `reconstruct`."
        )
    if op.domain.ndim != 3:
        raise ValueError(f"`op` must act on a volume; got {op.domain.shape}. Use `reconstruct`.")
    options = {name: value for name, value in given.items() if value is not None}
    check = validate.flag("check", options.pop("check", True))
    if "callback" in options:
        raise TypeError("`callback` cannot follow a lazy volume. Use Dask's progress bars.")
    if "gain" in options:
        own = {name: options[name] for name in options.keys() - FOR_COUNTS}
        validate.choice("method", method, NAMES)
        check_method(op, method, own, options.get("scattering"))
    else:
        check_options(method, options)
    import_extra("dask.array", "Reconstructing a volume in chunks", "dask")
    from .graph import Tasks

    arrays = {"data": sliceable("data", data)}
    as_array("data", np.broadcast_to(0, arrays["data"].shape), op.range.shape)
    layers, heights = instrument.slices.layers(), heights_of(op.domain)
    arrays |= _by_slice(op, options) | layers | {"heights": heights}
    # The job travels to every worker, so its operator holds only one slice of each layer.
    first = {name: as_array(name, values[..., :1]) for name, values in layers.items()}
    template = instrument.slices.chunk(with_slices(op.domain, 1), heights[:1], first).op
    job = Job(op.domain, template, method, options, check, tuple(layers))
    most = max(template.range.size, template.domain.size)
    if layers:  # such an operator stores a weight for each pixel and view of each slice
        most = max(most, template.domain.size * instrument.stack_shape[1] // _WEIGHTS_PER_VALUE)
    slices = None if slices is None else validate.integer("slices", slices)

    def read(picks: range) -> dict[str, Array]:
        part = slice(picks.start, picks.stop, picks.step)  # one pass, however the file is chunked
        return {name: as_array(name, source_of(own)[..., part]) for name, own in arrays.items()}

    job = tuned(job, read, calibrated=calibrated)
    return Tasks(job, arrays, slices or max(slices_per_chunk(most), 2 * job.halo))


def _by_slice(op: BrokenRayTransform, options: dict[str, Any]) -> dict[str, Any]:
    """Take out of `options` the arrays that differ from slice to slice."""
    arrays = {}
    for name in options.keys() & {"weights", "gain", "dark", "support", "x0", "scattering"}:
        if isinstance(options[name], Phantom):
            continue
        values = sliceable(name, options[name])
        shape = tuple(values.shape)
        if name in ("gain", "dark") and field_shape(name, shape, op) != shape:
            options[name] = values = np.asarray(values).reshape(field_shape(name, shape, op))
        is_image = name in ("support", "x0", "scattering")
        if values.shape[-1:] == op.domain.shape[2:] and (values.ndim == 3 or not is_image):
            arrays[name] = values
            del options[name]
    return arrays
