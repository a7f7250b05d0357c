"""Loading a file, and giving a bare array its geometry."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._core import validate
from .._core.arrays import Array, as_real
from .._core.chunks import in_chunks
from .._core.messages import arg, ranges, spelt, warn
from .._geometry.base import AnyGeometry, kind_with, layout_of
from .._geometry.leg_geometry import LegGeometry
from .._trust.checks import repeated_end
from ._axes import AXES, by_axes, by_rows, checked_axes, question_layout
from ._formats import MAX_BYTES, Reader, naming
from ._images import image_in, is_image
from ._long import column_of, long_columns, pivot
from ._positions import Order, in_radians, order_of
from ._readers.candidates import Bare
from ._readers.nxtomo import DARK, FLAT, PROJECTION
from ._readers.stored import Stored, numbered_axes
from ._records import Image, Scan

_ORDERS = {"rows", "axes", "columns"}


class Opened(NamedTuple):
    """A file's content, and what else is known of it."""

    scan: Scan | Image
    arrange: Callable[[Path, Bare], Any] | None = None  # lays out another array likewise
    spacing: tuple[float, str] | None = None  # of the slices, with its unit


def load(
    path: str | os.PathLike[str],
    *,
    rows: Literal["source", "vertex"] | None = None,
    axes: str | Sequence[str] | None = None,
    columns: Mapping[str, str | int] | None = None,
    scatter_angle: ArrayLike | None = None,
    sources: ArrayLike | os.PathLike[str] | None = None,
    vertices: ArrayLike | os.PathLike[str] | None = None,
    radius: float | None = None,
    beam_offset: float | None = None,
    width: float | None = None,
    thickness: float | None = None,
    beam_width: float | None = None,
    detector_width: float | None = None,
    geometry: AnyGeometry | None = None,
    key: str | None = None,
    skip_rows: int | None = None,
    skip_columns: int | None = None,
    max_bytes: float = MAX_BYTES,
    lazy: bool = False,
) -> Scan | Image:
    """Return the `Scan` or `Image` in a file.

    A file that `save` wrote as `.npz`, or with a voxel size, needs no other argument. Any other is
    a bare array, which becomes a `Scan`, and needs its geometry and one of `rows`, `axes` and
    `columns`. NXtomo's flat and dark frames become the scan's `gain` and `dark`, and its
    `rotation_angle` gives the sources.

    Parameters
    ----------
    path : path
        A file; or a folder or pattern, whose files are stacked in natural order like pages.
    rows : {"source", "vertex"}
        What changes from row to row of ``[detector, row, column, z]``, less the axes that are not
        used. Pages are detectors if there are several, and otherwise slices. It is never guessed.
    axes : str or sequence of str
        Any other order, among "detector", "source", "vertex" and "z", as in ``"source,z,vertex"``.
        A single slice loses its axis.
    columns : mapping
        For a table with one reading to a row: the name, or number from 1, of the column for
        "source", "vertex" and "value", and perhaps "detector" and "z".
    scatter_angle, radius, beam_offset, width, thickness, beam_width, detector_width
        As for the geometries. A `width` or `thickness` makes it a slab.
    sources, vertices : optional
        The positions in the file's order; the pair (first, last) for even steps that include both
        ends; or the name of a column, a dataset or another file that holds them. Data are sorted
        with them, angles are folded into one turn, and repeats are averaged. By default, as for a
        count in the geometry.
    geometry : DiscGeometry, SlabGeometry or LegGeometry, optional
        Instead of the arguments that describe it. A `LegGeometry` needs no order of the axes: the
        array must have its shape, and then any slices.
    key : str, optional
        The array to read, if the file has several that could be the data, as in ``"scan/g"``.
    skip_rows, skip_columns : int, optional
        How many leading lines and columns of a table are not data. Titles, headers and comments are
        found without them, unless they could be data.
    max_bytes : float
        A file or folder that declares more data than this is refused before it is read.
    lazy : bool
        Whether to give a scan's data as a Dask array. A volume in HDF5, NeXus, `.npy`, TIFF, Zarr
        or a folder then stays in its files until it is computed, and may exceed `max_bytes`.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.save(f"{folder}/scan.npy", np.ones((3, 4)))
    ...     load(f"{folder}/scan.npy", rows="vertex", scatter_angle=0.5).geometry
    DiscGeometry(scatter_angle=0.5, sources=4, vertices=3, radius=1.0)
    """
    sizes = {"radius": radius, "beam_offset": beam_offset, "width": width, "thickness": thickness}
    sizes |= {"beam_width": beam_width, "detector_width": detector_width}
    order = {"rows": rows, "axes": axes, "columns": columns, "geometry": geometry, "key": key}
    rays = {"scatter_angle": scatter_angle, "sources": sources, "vertices": vertices}
    options = rays | sizes | order
    reader = Reader(skip_rows, skip_columns, max_bytes, validate.flag("lazy", lazy))
    found = open_scan(Path(path), reader, {k: v for k, v in options.items() if v is not None}).scan
    if lazy and isinstance(found, Scan):
        is_volume = found.data.ndim > len(found.geometry.shape)
        return replace(found, data=in_chunks(found.data, None if is_volume else -1))
    return found


def open_scan(path: Path, reader: Reader, given: dict[str, Any], kind: str | None = None) -> Opened:
    """Return what `load` does, but with a lazy volume as a `Stored` array."""
    content = reader.read(path, given.get("key"))
    if not isinstance(content, Bare):
        if given:
            raise ValueError(f"{path} describes itself, so leave out {_listed(given)}.")
        return Opened(content)
    if not given and is_image(content):
        return Opened(_image(path, reader, content))
    rays = _ray_options(given)
    if isinstance(given.get("geometry"), LegGeometry):
        return _listed_scan(path, reader, content, given)
    with naming(path):
        places = None if "axes" in given else long_columns(content, given)
    if not given.keys() & _ORDERS and places is None:
        raise ValueError(
            f"{path} is a bare array of shape {content.values.shape}, which does not say which "
            f'axis is which. Set {arg("rows")} to "source" or "vertex", or name them all with '
            f"{arg('axes')}."
        )
    geometry = given.get("geometry")
    if geometry is None and "scatter_angle" not in rays:
        raise ValueError(f"{path} is a bare array with no geometry. Give {arg('scatter_angle')}.")
    angles = rays.pop("scatter_angle") if geometry is None else layout_of(geometry).angles
    angles = as_real("scatter_angle", angles)
    positions = {name: rays.pop(name, None) for name in ("sources", "vertices")}
    make, layout = kind_with(rays, kind)

    def arrange(path: Path, content: Bare) -> Any:
        if isinstance(content.values, Stored):
            found = content.values.rearranged(lambda a: arrange(path, content._replace(values=a)))
            return found if found.ndim > angles.ndim + 2 else reader.whole(path, found)
        if "axes" in given:
            return by_axes(path, content.values, checked_axes(given["axes"]), angles.shape)
        rows = validate.choice("rows", given.get("rows", "source"), ("source", "vertex"))
        return by_rows(path, content, rows, angles.shape)

    units: dict[str, str | None] = dict.fromkeys(positions)
    spacing, levels = None, dict[str, Any]()
    if places is None:
        content = _take_positions(path, reader, content, positions, units)
        if geometry is None and positions["sources"] is None and layout.period is not None:
            positions["sources"], units["sources"] = _logged_angles(path, content, arrange, angles)
        content, levels = _without_calibration_frames(content, positions)
        data, depth = arrange(path, content), -1
        levels = {name: arrange(path, Bare(level)) for name, level in levels.items()}
        if "rows" in given and geometry is None:
            question_layout(path, data, angles.shape)
        if (content.steps or content.lost) and data.ndim > angles.ndim + 2:
            probe = arrange(path, content._replace(values=numbered_axes(content.values.shape)))
            depth = probe.strides[-1] - 1
            spacing = dict(enumerate(content.steps)).get(depth)
        _warn_of_lost_chunks(path, content, depth)
    else:
        with naming(path):
            data, found = pivot(content.values, places, angles.ravel())
        data = by_axes(path, data, list(AXES), angles.shape)
        _take_columns(content, places, found, positions, units)
    if geometry is not None:
        return Opened(Scan(data, geometry, **levels), arrange, spacing)
    sources, vertices = _orders(data, angles, positions, units["sources"], layout.period)

    def sort(values: Any) -> Any:
        axis = angles.ndim
        if isinstance(values, Stored):
            counts = (order.places.max() + 1 for order in (sources, vertices))
            return values.mapped(sort, (*values.shape[:axis], *map(int, counts), values.shape[-1]))
        return np.ascontiguousarray(vertices.apply(sources.apply(values, axis), axis + 1))

    geometry = make(angles, sources.positions, vertices.positions, **rays)
    scan = Scan(sort(data), geometry, **{name: sort(level) for name, level in levels.items()})
    return Opened(scan, lambda *found: sort(arrange(*found)), spacing)


def _listed_scan(path: Path, reader: Reader, content: Bare, given: dict[str, Any]) -> Opened:
    """Return a bare array that has the order and the shape of a `LegGeometry`."""
    geometry, orders = given["geometry"], given.keys() & _ORDERS
    if orders:
        raise ValueError(
            f"A LegGeometry takes {path} in the order in which it is stored, so leave out "
            f"{_listed(orders)}."
        )
    content.verify(set())
    data = content.values
    if data.shape[: len(geometry.shape)] != geometry.shape or data.ndim <= len(geometry.shape):
        data = reader.whole(path, data)
    # A file's single row or column, or single slice, has axes of its own.
    if np.squeeze(np.broadcast_to(0, data.shape)).shape == tuple(
        n for n in geometry.shape if n > 1
    ):
        data = reader.whole(path, data).reshape(geometry.shape)
    with naming(path):
        return Opened(Scan(data, geometry))


def _image(path: Path, reader: Reader, content: Bare) -> Image:
    if "end" in content.record:  # earlier releases left empty slices out
        _warn_of_lost_chunks(path, content, str(content.record.get("axes")).find("z"))
    values = reader.whole(path, content.values)
    with naming(path):
        return image_in(content, values)


def _take_columns(content: Bare, places: dict, found: dict, positions: dict, units: dict) -> None:
    """Fill in the positions that were not given, from a long table's columns."""
    for name, role in (("sources", "source"), ("vertices", "vertex")):
        if positions[name] is None and not _merely_counts(found[role]):
            positions[name] = found[role]
            units[name] = "".join(content.header[places[role] :][:1])


def _logged_angles(
    path: Path, content: Bare, arrange: Callable, detectors: Array
) -> tuple[Array | None, str | None]:
    """Return NXtomo's `rotation_angle` and its unit, if the frames are the sources of a turn."""
    if content.angles is None or content.frames is None:
        return None, None
    probe = arrange(path, content._replace(values=numbered_axes(content.values.shape)))
    angles, is_projection = content.angles.values, content.frames == PROJECTION
    angles = angles[is_projection] if angles.size == is_projection.size else angles
    if probe.strides[detectors.ndim] != 1 or np.ptp(angles) == 0:
        return None, None
    return angles, content.angles.unit


def _without_calibration_frames(content: Bare, positions: dict) -> tuple[Bare, dict[str, Array]]:
    """Return NXtomo's projections, and the mean `gain` and `dark`. The angles are cut to match."""
    keys = content.frames
    if keys is None:
        return content, {}

    def frames(kind: int) -> Any:
        return content.values.take(np.flatnonzero(keys == kind), 0)

    means = {
        k: np.asarray(frames(k)).mean(0, float, keepdims=True) for k in (FLAT, DARK) if k in keys
    }
    levels = {"dark": means[DARK]} if DARK in means else {}
    levels |= {"gain": means[FLAT] - means.get(DARK, 0)} if FLAT in means else {}
    if np.size(positions["sources"]) == keys.size > 2:
        positions["sources"] = np.asarray(positions["sources"])[keys == PROJECTION]
    return content._replace(values=frames(PROJECTION)), levels


def _warn_of_lost_chunks(path: Path, content: Bare, depth: int) -> None:
    """Name the slices, which lie along the axis `depth` unless that is -1."""
    if any(own.any() for own in content.lost):
        slices = np.flatnonzero(content.lost[depth]).tolist() if depth >= 0 else []
        where = f", in slices {ranges(slices)}" if slices else ""
        seen = f"{path} lacks some of its chunks{where}, which read as its fill value."
        remedy = "Zarr omits a chunk that holds nothing else. If these held data, copy it again."
        warn(f"{seen} {remedy}", "lost_chunks", slices=slices)


def _orders(
    data: Any, angles: Array, positions: dict, unit: str | None, period: float | None
) -> tuple[Order, Order]:
    """Return how the sources and the vertices are sorted."""
    sources, counts = positions["sources"], data.shape[angles.ndim :]
    if period is not None and sources is None:
        middle = np.s_[..., counts[-1] // 2 : counts[-1] // 2 + 1]
        sample = data[middle] if isinstance(data, Stored) else data
        _warn_of_repeated_end(sample.reshape(angles.size, *counts[:2], -1))
    if period is not None and unit is not None:
        sources = in_radians(sources, unit)
    sources = order_of("sources", sources, counts[0], period)
    return sources, order_of("vertices", positions["vertices"], counts[1], None)


def _ray_options(given: dict[str, Any]) -> dict[str, Any]:
    """Return the options that describe the geometry, unless some contradict each other."""
    orders = given.keys() & _ORDERS
    if len(orders) > 1:
        raise ValueError(f"Give only one of {_listed(orders)}: each states the order of the axes.")
    rays = {k: v for k, v in given.items() if k not in (*_ORDERS, "geometry", "key")}
    if "geometry" in given and rays:
        raise ValueError(f"`geometry` is given, so leave out {_listed(rays)}.")
    return rays


def _warn_of_repeated_end(stack: Array) -> None:
    vertices = np.arange(stack.shape[2], dtype=float)
    if stack.shape[1] > 5 and repeated_end.repeats_first_source(stack.real, vertices):
        turn = spelt(repeated_end.mistake(stack.shape[1]).cure, "--sources 0deg:360deg")
        warn(
            "The first and last source hold the same data: the scan seems to repeat 0 and 2 pi. "
            f"Give the sources as a full turn with both ends, as in {turn}.",
            "repeated_end",
        )


def _take_positions(path: Path, reader: Reader, content: Bare, positions: Any, units: Any) -> Bare:
    """Look up the positions that are given by name, and return the content less their columns."""
    taken = set()
    for name, label in positions.items():
        if not isinstance(label, str | os.PathLike):
            continue
        named = f"{arg(name)} {str(label)!r}"
        if isinstance(label, str) and (column := column_of(content, label)) is not None:
            taken.add(column)
            found: Any = Bare(content.values[:, column], unit="".join(content.header[column:][:1]))
        elif (found := reader.read_part(path, str(label))) is None:
            if not Path(label).is_file():
                raise ValueError(f"{named} is no column or array of {path}, nor a file.")
            found = Reader(max_bytes=reader.max_bytes).read(Path(label))
        if not isinstance(found, Bare) or sum(size > 1 for size in found.values.shape) > 1:
            raise ValueError(f"{named} must hold a single row or column of numbers.")
        positions[name], units[name] = np.ravel(found.values), found.unit + "".join(found.header)
    content.verify(taken)
    return content._replace(values=content.without(taken | set(content.notes)))


def _merely_counts(column: Array) -> bool:
    """Tell whether a column counts from 0 or 1, and is not a turn in degrees."""
    return column[0] in (0, 1) and bool(np.all(np.diff(column) == 1)) and column.size != 360


def _listed(names: Any) -> str:
    return ", ".join(arg(name) for name in sorted(names))
