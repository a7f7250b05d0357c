"""The package's own `.npz` format."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import odl

from .._core.arrays import Array, array_of
from .._geometry import WIDTHS
from .._geometry.axes import increasing
from .._geometry.base import AnyGeometry, geometry_from, kinds, layout_of, rays_in
from .._geometry.layout import Layout
from .._geometry.leg_geometry import LegGeometry, legs_of
from ._records import Image, Scan

VERSION = 3
# An archive with these members claims to be in this format.
MARKS = {"format.npy", "format_version.npy"}
_SCAN, _IMAGE = "odl_brt.scan", "odl_brt.image"
# The arrays of the two kinds of `LegGeometry`, under the names of their arguments.
_BROKEN, _LEGS = (
    ("sources", "vertices", "detectors"),
    ("starts", "ends", "weights", "decay", "moment"),
)


def to_arrays(item: Scan | Image, unit: str | None) -> dict[str, Array]:
    """Return the arrays that make up a file."""
    arrays: dict[str, object]
    if isinstance(item, Scan):
        arrays = {"format": _SCAN, "data": item.data, "gain": item.gain, "dark": item.dark}
    else:
        space = item.image.space
        arrays = {"format": _IMAGE, "image": array_of(item.image)}
        arrays |= {"min_pt": space.min_pt, "max_pt": space.max_pt, "weight": space.weighting.const}
    arrays |= {"format_version": 1, "unit": unit}
    if isinstance(item.geometry, LegGeometry):
        arrays |= {"format_version": 3, **_leg_arrays(item.geometry)}
    elif item.geometry is not None:
        layout = layout_of(item.geometry)
        arrays["scatter_angle"] = layout.angles
        arrays |= {"sources": layout.sources, "vertices": layout.vertices}
        if _suits_version_1(layout):
            arrays["radius"] = layout.sizes["radius"]
        else:
            arrays |= {"format_version": 2, "geometry": layout.name, **layout.sizes}
    if item.geometry is not None and rays_in(item.geometry).widths:
        arrays |= {"format_version": 3, **rays_in(item.geometry).widths._asdict()}
    return {name: np.asarray(value) for name, value in arrays.items() if value is not None}


def _leg_arrays(geometry: LegGeometry) -> dict[str, object]:
    legs = legs_of(geometry)
    if legs.is_broken:
        points = geometry.ends[..., 0, :], geometry.starts[..., 0, :], geometry.ends[..., 1, :]
        return {"geometry": "broken", **dict(zip(_BROKEN, points, strict=True))}
    values = geometry.starts, geometry.ends, legs.weights, legs.decay, legs.moment
    return {"geometry": "legs", **dict(zip(_LEGS, values, strict=True))}


def _suits_version_1(layout: Layout) -> bool:
    """Tell whether the first release, which knew a radius and no other size, could read it."""
    sizes = {name: size for name, size in layout.sizes.items() if size}
    within_a_turn = np.ptp(layout.sources) <= 2 * np.pi * 1.0001
    is_plain = list(sizes) == ["radius"] and within_a_turn and not layout.widths
    return is_plain and np.abs(layout.vertices).max() <= sizes["radius"]


def is_image(arrays: Mapping[str, Array]) -> bool:
    """Tell whether an archive in this format holds an image, and nothing that a user has added."""
    sizes = {name for _, layout in kinds().values() for name in layout.size_names()}
    described = {"format", "format_version", "unit", "geometry", "scatter_angle", *sizes}
    described.update(_BROKEN, _LEGS, WIDTHS)
    is_known = arrays.keys() <= {"image", "min_pt", "max_pt", "weight", *described}
    return is_known and arrays["format"].tolist() == _IMAGE


def from_arrays(arrays: Mapping[str, Array]) -> Scan | Image:
    """Undo `to_arrays`."""
    version = arrays["format_version"].tolist()
    if version not in range(1, VERSION + 1):
        newer = isinstance(version, int) and version > VERSION
        raise ValueError(
            f"its `format_version` is {version}, and this release reads up to {VERSION}. "
            + ("It is from a newer release: upgrade odl-brt." if newer else "Save it again.")
        )
    try:
        kind = arrays["format"].tolist()
        if kind == _SCAN:
            return Scan(arrays["data"], _geometry(arrays), arrays.get("gain"), arrays.get("dark"))
        if kind == _IMAGE:
            return Image(
                _image(arrays), _geometry(arrays) if {"sources", "starts"} & arrays.keys() else None
            )
    except KeyError as error:
        raise ValueError(f"it lacks the array {error}. Save it again.") from None
    raise ValueError(f"its `format` is {kind!r:.40}, not {_SCAN!r} or {_IMAGE!r}.")


def _geometry(arrays: Mapping[str, Array]) -> AnyGeometry:
    name = "disc" if arrays["format_version"] == 1 else str(arrays["geometry"])
    widths = {key: arrays[key].tolist() for key in WIDTHS if key in arrays}
    if name == "broken":
        return LegGeometry.broken(*(arrays[key] for key in _BROKEN), **widths)
    if name == "legs":
        starts, ends, weights, decay, moment = (arrays[key] for key in _LEGS)
        return LegGeometry(starts, ends, weights=weights, decay=decay, moment=moment.tolist())
    rays = arrays["scatter_angle"], arrays["sources"]
    if arrays["format_version"] == 1:
        return kinds()["disc"][0](*rays, arrays["vertices"], radius=arrays["radius"].tolist())
    if name not in kinds():
        raise ValueError(f"its `geometry` is {name!r:.40}, from a newer release: upgrade odl-brt.")
    kind, layout = kinds()[name]
    sizes = {size: arrays[size].tolist() for size in layout.size_names()} | widths
    # Calibration may have moved vertices past the rim, which the constructor refuses.
    checked = layout_of(kind(*rays, 1, **sizes))
    return geometry_from(replace(checked, vertices=increasing("vertices", arrays["vertices"])))


def _image(arrays: Mapping[str, Array]) -> object:
    values = arrays["image"]
    values = np.array(values, values.dtype.newbyteorder("="))
    box = arrays["min_pt"], arrays["max_pt"], values.shape
    return odl.uniform_discr(*box, values.dtype, weighting=float(arrays["weight"])).element(values)
