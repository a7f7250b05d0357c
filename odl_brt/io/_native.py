"""The package's own `.npz` format."""

from collections.abc import Mapping

import numpy as np
import odl

from .._core.arrays import Array
from .._geometry.disc import DiscGeometry
from ._records import Image, Scan

VERSION = 1
_SCAN, _IMAGE = "odl_brt.scan", "odl_brt.image"


def to_arrays(item: Scan | Image) -> dict[str, Array]:
    """Return the arrays that make up a file."""
    arrays: dict[str, object]
    if isinstance(item, Scan):
        arrays = {"format": _SCAN, "data": item.data, "gain": item.gain, "dark": item.dark}
    else:
        space = item.image.space
        arrays = {"format": _IMAGE, "image": item.image.asarray()}
        arrays |= {"min_pt": space.min_pt, "max_pt": space.max_pt, "weight": space.weighting.const}
    if (geometry := item.geometry) is not None:
        arrays |= {
            "scatter_angle": geometry.scatter_angles.reshape(geometry.shape[:-2]),
            "sources": geometry.source_angles,
            "vertices": geometry.vertex_positions,
            "radius": geometry.radius,
        }
    arrays["format_version"] = VERSION
    return {name: np.asarray(value) for name, value in arrays.items() if value is not None}


def is_native(arrays: Mapping[str, Array]) -> bool:
    """Tell whether an archive claims to be in this format."""
    return "format_version" in arrays and "format" in arrays


def from_arrays(arrays: Mapping[str, Array]) -> Scan | Image:
    """Undo `to_arrays`."""
    version = arrays["format_version"].tolist()
    if version != VERSION:
        newer = isinstance(version, int) and version > VERSION
        raise ValueError(
            f"its `format_version` is {version}, and this release reads version {VERSION}. "
            + ("It is from a newer release: upgrade odl-brt." if newer else "Save it again.")
        )
    try:
        kind = arrays["format"].tolist()
        if kind == _SCAN:
            return Scan(arrays["data"], _geometry(arrays), arrays.get("gain"), arrays.get("dark"))
        if kind == _IMAGE:
            return Image(_image(arrays), _geometry(arrays) if "radius" in arrays else None)
    except KeyError as error:
        raise ValueError(f"it lacks the array {error}. Save it again.") from None
    raise ValueError(f"its `format` is {kind!r:.40}, not {_SCAN!r} or {_IMAGE!r}.")


def _geometry(arrays: Mapping[str, Array]) -> DiscGeometry:
    rays = arrays["scatter_angle"], arrays["sources"], arrays["vertices"]
    return DiscGeometry(*rays, radius=arrays["radius"].tolist())


def _image(arrays: Mapping[str, Array]) -> object:
    values = arrays["image"]
    values = np.array(values, values.dtype.newbyteorder("="))
    box = arrays["min_pt"], arrays["max_pt"], values.shape
    space = odl.uniform_discr(*box, dtype=values.dtype)
    if (weight := float(arrays["weight"])) != space.weighting.const:
        space = odl.uniform_discr(*box, dtype=values.dtype, weighting=weight)
    return space.element(values)
