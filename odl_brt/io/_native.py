"""The package's own `.npz` format."""

from collections.abc import Mapping
from dataclasses import fields, replace

import numpy as np
import odl

from .._core.arrays import Array, array_of
from .._geometry.axes import increasing
from .._geometry.base import Geometry, geometry_from, kinds, layout_of
from .._geometry.layout import Layout
from ._records import Image, Scan

VERSION = 2
# An archive with these members claims to be in this format.
MARKS = {"format.npy", "format_version.npy"}
_SCAN, _IMAGE = "odl_brt.scan", "odl_brt.image"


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
    if item.geometry is not None:
        layout = layout_of(item.geometry)
        arrays["scatter_angle"] = layout.angles
        arrays |= {"sources": layout.sources, "vertices": layout.vertices}
        if _suits_version_1(layout):
            arrays["radius"] = layout.sizes["radius"]
        else:
            arrays |= {"format_version": 2, "geometry": layout.name, **layout.sizes}
    return {name: np.asarray(value) for name, value in arrays.items() if value is not None}


def _suits_version_1(layout: Layout) -> bool:
    """Tell whether the first release, which knew a radius and no other size, could read it."""
    sizes = {name: size for name, size in layout.sizes.items() if size}
    within_a_turn = np.ptp(layout.sources) <= 2 * np.pi * 1.0001
    is_plain = list(sizes) == ["radius"] and within_a_turn
    return is_plain and np.abs(layout.vertices).max() <= sizes["radius"]


def is_image(arrays: Mapping[str, Array]) -> bool:
    """Tell whether an archive in this format holds an image, and nothing that a user has added."""
    sizes = {field.name for _, layout in kinds().values() for field in fields(layout)}
    described = {"format", "format_version", "unit", "geometry", "scatter_angle", *sizes}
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
            return Image(_image(arrays), _geometry(arrays) if "sources" in arrays else None)
    except KeyError as error:
        raise ValueError(f"it lacks the array {error}. Save it again.") from None
    raise ValueError(f"its `format` is {kind!r:.40}, not {_SCAN!r} or {_IMAGE!r}.")


def _geometry(arrays: Mapping[str, Array]) -> Geometry:
    rays = arrays["scatter_angle"], arrays["sources"]
    if arrays["format_version"] == 1:
        return kinds()["disc"][0](*rays, arrays["vertices"], radius=arrays["radius"].tolist())
    name = str(arrays["geometry"])
    if name not in kinds():
        raise ValueError(f"its `geometry` is {name!r:.40}, from a newer release: upgrade odl-brt.")
    kind, layout = kinds()[name]
    sizes = {field.name: arrays[field.name].tolist() for field in fields(layout)[3:]}
    # Calibration may have moved vertices past the rim, which the constructor refuses.
    checked = layout_of(kind(*rays, 1, **sizes))
    return geometry_from(replace(checked, vertices=increasing("vertices", arrays["vertices"])))


def _image(arrays: Mapping[str, Array]) -> object:
    values = arrays["image"]
    values = np.array(values, values.dtype.newbyteorder("="))
    box = arrays["min_pt"], arrays["max_pt"], values.shape
    return odl.uniform_discr(*box, values.dtype, weighting=float(arrays["weight"])).element(values)
