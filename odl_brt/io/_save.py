"""Writing scans and images."""

import os
from pathlib import Path
from typing import BinaryIO

import numpy as np

from .._core.arrays import Array, Element, array_of, require_finite
from .._core.atomic import atomic_write
from . import _native
from ._records import Image, Scan

SCAN_SUFFIXES = (".npz", ".npy", ".mat")
IMAGE_SUFFIXES = (*SCAN_SUFFIXES, ".tif", ".tiff", ".png")


def save(path: str | os.PathLike[str], item: Scan | Image | Element) -> None:
    """Write a scan or an image, whole or not at all. The suffix picks the format.

    `.npz` keeps everything, and `load` gives it back. `.npy` and `.mat` keep the bare array, with
    images as ``[x, y]`` and data as ``[source, vertex]``. For images, `.tif` (float32, a page for
    each slice) and `.png` (grey, from the least value to the greatest) are upright, with y up.

    Parameters
    ----------
    path : path
    item : Scan, Image, or an element of an image space
    """
    if not isinstance(item, Scan | Image):
        item = Image(item)
    name, values = (
        ("data", item.data) if isinstance(item, Scan) else ("image", array_of(item.image))
    )
    suffix = checked_suffix(path, SCAN_SUFFIXES if isinstance(item, Scan) else IMAGE_SUFFIXES)
    with atomic_write(path) as file:
        if suffix == ".npz":
            np.savez(file, **_native.to_arrays(item))  # type: ignore[arg-type]
        elif suffix == ".npy":
            np.save(file, values)
        elif suffix == ".mat":
            import scipy.io

            scipy.io.savemat(file, {name: values})
        else:
            _write_picture(file, values, suffix)


def checked_suffix(path: str | os.PathLike[str], suffixes: tuple[str, ...]) -> str:
    """Return the path's suffix, which must be one of these."""
    suffix = Path(path).suffix.lower()
    if suffix not in suffixes:
        raise ValueError(f"Cannot write {path}: its name must end in one of {', '.join(suffixes)}.")
    return suffix


def _write_picture(file: BinaryIO, values: Array, suffix: str) -> None:
    pages = np.moveaxis(np.rot90(values.reshape(*values.shape[:2], -1)), -1, 0)
    if np.iscomplexobj(values) or (suffix == ".png" and len(pages) > 1):
        raise ValueError(
            f"{suffix} cannot hold a {values.dtype} image of shape {values.shape}. Use .npz."
        )
    if suffix == ".png":
        import matplotlib.image

        require_finite("image", values, "Use .npz or .tif, which can hold them.")
        matplotlib.image.imsave(file, pages[0], cmap="gray", format="png", origin="upper")
    else:
        import tifffile

        pages = pages[0] if values.ndim == 2 else pages
        tifffile.imwrite(file, pages.astype(np.float32), photometric="minisblack")
