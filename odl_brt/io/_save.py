"""Writing scans and images."""

from __future__ import annotations

import math
import os
from pathlib import Path
from typing import BinaryIO

import numpy as np

from .._core.arrays import Array, Element, array_of, as_array, require_finite
from .._core.atomic import atomic_write
from .._core.memory import require_memory
from . import _native
from ._records import Image, Scan
from ._units import checked_unit
from ._volume_files import STREAMED_SUFFIXES, writing

SCAN_SUFFIXES = (".npz", ".npy", ".mat")
IMAGE_SUFFIXES = (*SCAN_SUFFIXES, *STREAMED_SUFFIXES[1:], ".png")


def save(
    path: str | os.PathLike[str], item: Scan | Image | Element, *, unit: str | None = None
) -> None:
    """Write a scan or an image, whole or not at all. The suffix picks the format.

    `.npz` keeps everything, and `load` gives it back. `.npy` and `.mat` keep the bare array, with
    images as ``[x, y]`` and data as ``[source, vertex]``. For images, `.tif` (float32, a page for
    each slice) and `.png` (grey, from the least value to the greatest) are upright, with y up.
    `.tif` holds the voxel size as ImageJ reads it, and `.ome.tif` as OME does. `.h5` and `.zarr`
    hold an image as ``[x, y, z]``, with its spacing, origin and unit as attributes. `.ome.zarr` is
    upright, with the scale that napari and Fiji read. `load` gives all of these back.

    Parameters
    ----------
    path : path
    item : Scan, Image, an element of an image space, or the result of `reconstruct_volume`
        A lazy volume is written chunk by chunk, except to `.npz` and `.mat`.
    unit : str, optional
        The name of the space's unit of length, such as "mm", for formats with a voxel size.

    Examples
    --------
    >>> import tempfile, odl_brt as brt
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(f"{folder}/image.ome.tif", brt.disc_space(8).one(), unit="mm")
    """
    if (tasks := getattr(item, "_whole", lambda: None)()) is not None:
        if checked_suffix(path, IMAGE_SUFFIXES) in STREAMED_SUFFIXES:
            with writing(path, tasks.job.space, checked_unit(unit)) as append:
                for images in tasks.in_order():
                    append(images[0])
            return
        require_memory(f"Saving {path}", 24 * tasks.job.space.size, "Use .h5, .tif or .zarr.")
        item = tasks.job.space.element(as_array("item", item))
    if not isinstance(item, Scan | Image):
        item = Image(item)
    name = "data" if isinstance(item, Scan) else "image"
    values = item.data if isinstance(item, Scan) else array_of(item.image)
    suffix = checked_suffix(path, SCAN_SUFFIXES if isinstance(item, Scan) else IMAGE_SUFFIXES)
    checked_unit(unit)
    if isinstance(item, Image) and suffix in STREAMED_SUFFIXES[1:]:
        with writing(path, item.image.space, unit) as append:
            append(values)
        return
    with atomic_write(path) as file:
        if suffix == ".npz":
            np.savez(file, **_native.to_arrays(item, unit))  # type: ignore[arg-type]
        elif suffix == ".npy":
            np.save(file, values)
        elif suffix == ".mat":
            import scipy.io

            scipy.io.savemat(file, {name: values})
        else:
            _write_png(file, values)


def checked_suffix(path: str | os.PathLike[str], suffixes: tuple[str, ...]) -> str:
    """Return the path's suffix, which must be one of these."""
    suffix = Path(path).suffix.lower()
    if suffix not in suffixes:
        raise ValueError(f"Cannot write {path}: its name must end in one of {', '.join(suffixes)}.")
    return suffix


def _write_png(file: BinaryIO, values: Array) -> None:
    import matplotlib.image

    if np.iscomplexobj(values) or math.prod(values.shape[2:]) > 1:
        raise ValueError(f".png cannot hold {values.dtype} of shape {values.shape}. Use .npz.")
    require_finite("image", values, "Use .npz or .tif, which can hold them.")
    upright = np.rot90(values.reshape(values.shape[:2]))
    matplotlib.image.imsave(file, upright, cmap="gray", format="png", origin="upper")
