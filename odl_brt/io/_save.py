"""Writing scans and images."""

from __future__ import annotations

import math
import os
from pathlib import Path
from typing import BinaryIO

import numpy as np

from .._core import validate
from .._core.arrays import Array, Element, Space, array_of, as_array, dtype_of, require_finite
from .._core.atomic import atomic_write, require_writable
from .._core.memory import require_memory
from .._core.messages import spelt
from . import _native
from ._existing import Content, content_of, refusal
from ._records import Image, Scan
from ._units import checked_unit
from ._volume_files import STREAMED_SUFFIXES, is_store, require_room, writing

SCAN_SUFFIXES = (".npz", ".npy", ".mat")
IMAGE_SUFFIXES = (*SCAN_SUFFIXES, *STREAMED_SUFFIXES[1:], ".png")


def save(
    path: str | os.PathLike[str],
    item: Scan | Image | Element,
    *,
    unit: str | None = None,
    overwrite: bool = False,
) -> None:
    """Write a scan or an image, whole or not at all. The suffix picks the format.

    `.npz` keeps everything, and `load` gives it back. `.npy` and `.mat` keep the bare array, with
    images as ``[x, y]`` and data as ``[source, vertex]``; they refuse a scan with a gain or a dark
    level, which they would lose. For images, `.tif` (float32, a page for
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
    overwrite : bool
        A file is replaced as `np.save` does. But it takes this to put an image over a scan, or to
        replace an HDF5 file or a Zarr store that holds anything but an image from this function.

    Examples
    --------
    >>> import tempfile, odl_brt as brt
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(f"{folder}/image.ome.tif", brt.disc_space(8).one(), unit="mm")
    """
    overwrite = validate.flag("overwrite", overwrite)
    space, chunks = getattr(item, "_in_chunks", lambda: (None, ()))()
    if space is None and not isinstance(item, Scan | Image):
        item = Image(item)
    if isinstance(item, Scan):
        has_levels = item.gain is not None or item.dark is not None
        suffix, name, values = require_format_for_scan(path, has_levels), "data", item.data
        require_replaceable(path, overwrite, {Content.CONTAINER})
    else:
        suffix = require_format_for_image(path, space or item.image.space, unit)
        require_replaceable(path, overwrite, {Content.CONTAINER, Content.SCAN})
        if space is not None and suffix not in STREAMED_SUFFIXES:
            require_memory(f"Saving {path}", 24 * space.size, "Use .h5, .tif or .zarr.")
            item, space = Image(space.element(as_array("item", item))), None
        if space is not None or suffix in STREAMED_SUFFIXES[1:]:
            with writing(path, space or item.image.space, unit) as append:
                for chunk in [array_of(item.image)] if space is None else chunks:
                    append(chunk)
            return
        name, values = "image", array_of(item.image)
    checked_unit(unit)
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


def require_replaceable(path: str | os.PathLike[str], overwrite: bool, kept: set[Content]) -> None:
    """Refuse a path that cannot be written to, or whose content is of a kind that is `kept`."""
    target = require_writable(path, is_store=is_store(path))
    if target.exists() and not overwrite and (content := content_of(target)) in kept:
        raise refusal(path, content)


def require_format_for_scan(path: str | os.PathLike[str], has_levels: bool) -> str:
    """Return the path's suffix, if that format holds the scan, with any gain and dark level."""
    suffix = checked_suffix(path, SCAN_SUFFIXES)
    if has_levels and suffix != ".npz":
        remedy = spelt("Use .npz, or save `Scan(scan.data, scan.geometry)`.", "Use .npz.")
        raise ValueError(
            f"Cannot write {path}: {suffix} has no place for the gain or the dark level, so the "
            f"intensities would be read back as line integrals. {remedy}"
        )
    return suffix


def require_format_for_image(path: str | os.PathLike[str], space: Space, unit: str | None) -> str:
    """Return the path's suffix, if that format holds an image of this space."""
    suffix = checked_suffix(path, IMAGE_SUFFIXES)
    checked_unit(unit)
    if suffix == ".png" and (space.is_complex or math.prod(space.shape[2:]) > 1):
        raise ValueError(
            f".png cannot hold {dtype_of(space)} of shape {space.shape}. Use .tif or .npz."
        )
    if suffix in STREAMED_SUFFIXES:
        require_room(path, space, unit)
    return suffix


def checked_suffix(path: str | os.PathLike[str], suffixes: tuple[str, ...]) -> str:
    """Return the path's suffix, which must be one of these."""
    suffix = Path(path).suffix.lower()
    if suffix not in suffixes:
        raise ValueError(f"Cannot write {path}: its name must end in one of {', '.join(suffixes)}.")
    return suffix


def _write_png(file: BinaryIO, values: Array) -> None:
    import matplotlib.image

    require_finite("image", values, "Use .npz or .tif, which can hold them.")
    upright = np.rot90(values.reshape(values.shape[:2]))
    matplotlib.image.imsave(file, upright, cmap="gray", format="png", origin="upper")
