"""Loading a file, and giving a bare array its geometry."""

import numbers
import os
from pathlib import Path
from typing import Any

import numpy as np

from .._core import checks
from .._core.arrays import Array, as_real
from .._geometry.disc import DiscGeometry, require_geometry
from ._formats import MAX_BYTES, Bare, read
from ._records import Image, Scan


def load(
    path: str | os.PathLike[str],
    *,
    rows: str | None = None,
    scatter_angle: Any = None,
    sources: Any = None,
    vertices: Any = None,
    radius: float | None = None,
    geometry: DiscGeometry | None = None,
    key: str | None = None,
    skip_rows: int | None = None,
    skip_columns: int | None = None,
    max_bytes: float = MAX_BYTES,
) -> Any:
    """Return the `Scan` or `Image` in a file.

    A file written by `save` as `.npz` needs no other argument. A bare array (.npy, .npz, .mat,
    HDF5, TIFF or delimited text) becomes a `Scan`, and needs `rows` and its geometry. Its axes are
    ``[detector, row, column, z]``, less those that are not used; a TIFF's pages are its detectors
    if there are several, and otherwise its slices.

    Parameters
    ----------
    path : path
    rows : {"source", "vertex"}
        What changes from one row of a bare array to the next. It is never guessed.
    scatter_angle, radius
        As for `DiscGeometry`.
    sources, vertices : optional
        The positions in the file's order, or the pair (first, last) for even steps that include
        both ends. Descending axes are reordered. By default, as for a count in `DiscGeometry`.
    geometry : DiscGeometry, optional
        Instead of the four above.
    key : str, optional
        The array to read, if the file has several that could be the data.
    skip_rows, skip_columns : int, optional
        How many leading lines and columns of a text file are not data. Titles, headers and
        comments are found without them, unless they could be data.
    max_bytes : float
        A file that declares more data than this is refused before it is read.
    """
    path = Path(path)
    for name, count in (("skip_rows", skip_rows), ("skip_columns", skip_columns)):
        if count is not None:
            checks.integer(name, count, 0)
    if max_bytes != float("inf"):
        checks.positive("max_bytes", max_bytes)
    content = read(
        path, key=key, skip_rows=skip_rows, skip_columns=skip_columns, max_bytes=max_bytes
    )

    rays = {
        "scatter_angle": scatter_angle,
        "sources": sources,
        "vertices": vertices,
        "radius": radius,
    }
    given = [f"`{name}`" for name, value in rays.items() if value is not None]
    if isinstance(content, Scan | Image):
        extra = {"rows": rows, "geometry": geometry, "key": key}
        given += [f"`{name}`" for name, value in extra.items() if value is not None]
        if given:
            raise ValueError(f"{path} describes itself, so leave out {', '.join(given)}.")
        return content

    if rows is None:
        raise ValueError(
            f"{path} is a bare array of shape {content.values.shape}, which does not say which "
            'axis is which. Set `rows` to "source" or "vertex".'
        )
    checks.choice("rows", rows, ("source", "vertex"))
    if geometry is not None:
        if given:
            raise ValueError(f"`geometry` is given, so leave out {', '.join(given)}.")
        return Scan(_arranged(path, content, rows, require_geometry(geometry).shape[:-2]), geometry)
    if scatter_angle is None:
        raise ValueError(f"{path} is a bare array, without its geometry. Give `scatter_angle`.")

    detectors = np.shape(scatter_angle)
    data = _arranged(path, content, rows, detectors)
    axis = len(detectors)
    if sources is None and data.shape[axis] > 2:
        _warn_of_repeated_end(path, np.moveaxis(data, axis, 0))
    data, sources = _ascending("sources", sources, data, axis)
    data, vertices = _ascending("vertices", vertices, data, axis + 1)
    geometry = DiscGeometry(
        scatter_angle, sources, vertices, radius=1.0 if radius is None else radius
    )
    return Scan(np.ascontiguousarray(data), geometry)


def _arranged(path: Path, content: Bare, rows: str, detectors: tuple[int, ...]) -> Array:
    """Return the array as ``[detector, source, vertex, z]``, less the axes that are not used."""
    values = content.values
    if content.paged and not detectors:
        values = values[0] if len(values) == 1 else np.moveaxis(values, 0, -1)
    if detectors == (1,) and values.ndim == 2:
        values = values[None]
    axis = len(detectors)
    if values.ndim - axis not in (2, 3) or values.shape[:axis] != detectors:
        layout = f"[{detectors[0]} detectors, row, column]" if detectors else "[row, column]"
        raise ValueError(
            f"{path} holds an array of shape {values.shape}, but with this `scatter_angle` it must "
            f"be {layout}, with slices on one more axis at the end."
        )
    return values.swapaxes(axis, axis + 1) if rows == "vertex" else values


def _ascending(name: str, given: Any, data: Array, axis: int) -> tuple[Array, Any]:
    """Return the data, flipped if this axis descends, and the axis as `DiscGeometry` takes it."""
    count = data.shape[axis]
    if given is None:
        return data, count
    if isinstance(given, numbers.Number):
        found = checks.integer(name, given)
    else:
        given = as_real(name, given).ravel()
        if given.size == 2:
            given = np.linspace(given[0], given[1], count)
        found = given.size
    if found != count:
        raise ValueError(
            f"`{name}` gives {found} positions, but the file has {count}. Check `rows`: the array "
            "may be transposed."
        )
    if np.ndim(given) and given[0] > given[-1]:
        return np.flip(data, axis), given[::-1]
    return data, given


def _warn_of_repeated_end(path: Path, by_source: Array) -> None:
    first, second, last = (by_source[index].astype(complex) for index in (0, 1, -1))
    if np.allclose(first, last, 1e-5, 0) and not np.allclose(first, second, 1e-3, 0):
        checks.warn(
            f"The first and last source in {path} hold the same numbers, but were taken to be one "
            "step apart. If both lie at the same angle, give `sources` as a full turn."
        )
