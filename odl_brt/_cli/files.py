"""The files that a command reads and writes."""

from argparse import Namespace
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import io, phantoms
from .._core.arrays import Element, Operator, Space
from .._core.chunks import is_lazy
from .._core.messages import arg
from .._geometry import GEOMETRIES, WIDTHS
from .._geometry.base import AnyGeometry, rays_in
from .._geometry.grids import centred_space
from .._geometry.legs import Legs
from .._geometry.region import Region
from .._operators.combined import instrument_of
from .._operators.leg_region import LegRegion
from .._operators.transform import BrokenRayTransform
from ..io._existing import Content
from ..io._formats import Reader, files_behind
from ..io._load import open_scan
from ..io._readers.candidates import Bare
from ..io._readers.zarr_store import is_zarr
from ..io._save import checked_suffix, require_replaceable
from .parser import PHANTOMS

SIZES = [size for sizes in GEOMETRIES.values() for size in sizes] + list(WIDTHS)
OUTPUTS = ("output", "scattering_output")
_INPUTS = ("scan", "object", "truth", "gain", "dark", "scattering", "mask", "sources", "vertices")
_LAYOUT = ("rows", "axes", "columns", "key", "scatter_angle", "sources", "vertices", *SIZES)


def given(options: Namespace, *names: str) -> dict[str, Any]:
    """Return those of the named options that the user set."""
    return {name: value for name in names if (value := getattr(options, name, None)) is not None}


def check_outputs(options: Namespace, suffixes: tuple[str, ...]) -> None:
    """Refuse, before any work, an output that cannot be written or would lose another file."""
    named = (
        Path(value) for value in given(options, *_INPUTS).values() if isinstance(value, str | Path)
    )
    outputs = given(options, *OUTPUTS).values()
    taken = [path for each in named for path in files_behind(each)] if outputs else []
    for output in outputs:
        for path in taken:
            if _overlap(output, path):
                raise ValueError(f"{output} would overwrite {path}. Choose another output.")
        checked_suffix(output, suffixes)
        require_replaceable(
            output, options.overwrite, set(Content) - {Content.PICTURE, Content.IMAGE}
        )
        taken.append(output)


def _overlap(output: Path, path: Path) -> bool:
    """Tell whether they are one file under any name, or whether one is a store round the other."""
    first, second = output.resolve(), path.resolve()
    if first == second or (first.exists() and second.exists() and first.samefile(second)):
        return True
    is_round_output = is_zarr(second) and first.is_relative_to(second)
    return is_round_output or (second.exists() and second.is_relative_to(first))


class Loaded(NamedTuple):
    """A scan with any gain and dark level from the flags. A volume may still be in its file."""

    scan: io.Scan
    mask: Any
    spacing: tuple[float, str] | None
    reader: Reader

    def in_memory(self, path: Path) -> "Loaded":
        """Return the same with everything read."""
        scan = self.scan
        data, gain, dark, mask = (
            self.reader.whole(path, v) for v in (scan.data, scan.gain, scan.dark, self.mask)
        )
        return self._replace(scan=io.Scan(data, scan.geometry, gain, dark), mask=mask)


def load_scan(options: Namespace) -> Loaded:
    """Open the scan, and the files that the flags name."""
    layout = given(options, *_LAYOUT)
    # A limit that the user has set is meant for the whole file.
    limits = given(options, "skip_rows", "skip_columns", "max_bytes")
    lazy = "max_bytes" not in limits or getattr(options, "stream", False)
    reader = Reader(**limits, lazy=lazy)
    scan, arrange, spacing = open_scan(options.scan, reader, layout, options.geometry)
    if not isinstance(scan, io.Scan):
        raise ValueError(f"{options.scan} holds an image, not a scan.")

    def field(name: str, level: Any) -> Any:
        if not isinstance(level, Path):
            return level
        content: Any = reader.read_part(options.scan, level.as_posix())
        if content is None:
            if not level.exists():
                raise ValueError(f"{arg(name)} {level} is no file, nor an array in {options.scan}.")
            content = reader.read(level)
        if isinstance(content, Bare):
            if arrange and is_lazy(content.values) and content.values.size >= scan.data.size:
                with suppress(ValueError):
                    full = arrange(level, content)
                    if full.shape == scan.data.shape:
                        return full
            content = content._replace(values=reader.whole(level, content.values))
        if arrange is None or not isinstance(content, Bare) or content.values.squeeze().ndim < 1:
            return _values(level, content)
        content.verify(set())
        return _laid_out(name, level, content, arrange, scan)

    fields = {name: field(name, v) for name, v in given(options, "gain", "dark", "mask").items()}
    mask = fields.pop("mask", None)
    if mask is not None:
        mask = mask.mapped(_as_mask) if is_lazy(mask) else _as_mask(mask)
    levels = {"gain": scan.gain, "dark": scan.dark} | fields
    return Loaded(io.Scan(scan.data, scan.geometry, **levels), mask, spacing, reader)


def _as_mask(values: Any) -> Any:
    return np.nan_to_num(values) != 0


def describe(scan: io.Scan) -> str:
    """Return a scan's shape and geometry."""
    return f"data of shape {scan.data.shape} for {scan.geometry}"


def _laid_out(name: str, path: Path, content: Bare, arrange: Any, scan: io.Scan) -> Any:
    """Return a field that is laid out like the scan, or like one of its sources."""
    values, shape, axis = content.values, scan.data.shape, len(scan.geometry.shape) - 2
    with suppress(ValueError):
        field = arrange(path, content)
        if name != "mask" and field.ndim == len(shape) and field.shape[axis] != shape[axis]:
            field = field.mean(axis, keepdims=True)  # several frames of a flat or dark field
        if all(size in (1, full) for size, full in zip(field.shape, shape, strict=False)):
            return field
    if values.size == rays_in(scan.geometry).detectors:
        return values.ravel()
    for at in range(values.ndim + 1):
        with suppress(ValueError):
            field = arrange(path, content._replace(values=np.expand_dims(values, at)))
            if field.shape == (*shape[:axis], 1, *shape[axis + 1 :]):
                return field
    raise ValueError(
        f"{arg(name)} {path} has shape {values.shape}. Lay it out like the scan, or like one of "
        "its sources."
    )


def load_level(level: Any) -> Any:
    """Return a gain or dark level. A file is taken to be in our own order of axes."""
    return _values(level, Reader().read(level)) if isinstance(level, Path) else level


def _values(path: Path, content: Any) -> Any:
    if isinstance(content, io.Image):
        raise ValueError(f"{path} holds an image, not a value for each ray.")
    if isinstance(content, io.Scan):
        return content.data
    return content.values.squeeze() if content.pages or content.values.size == 1 else content.values


def operator_for(
    scan: io.Scan,
    across: int | tuple[int, ...] | None,
    extent: list[float] | None,
    spacing: float | None = None,
) -> BrokenRayTransform:
    """Return the transform of this scan, with this many pixels in x, or in x and y."""
    region = region_of(scan.geometry, extent)
    shape = region.pixels() if across is None else across
    if isinstance(shape, int):
        shape = shape, max(1, round(shape * region.half_sides[1] / region.half_sides[0]))
    dtype = "complex128" if scan.data.dtype.kind == "c" else "float64"
    slices = scan.data.shape[len(scan.geometry.shape) :]
    height = spacing * slices[0] if spacing and slices else None
    space = centred_space((*shape[:2], *slices), region.half_sides, dtype, height, region.centre)
    return BrokenRayTransform(space, scan.geometry)


def region_of(geometry: AnyGeometry, extent: list[float] | None = None) -> Region:
    """Return what the image is to cover. A list of legs leaves that to `extent`, or to a guess."""
    rays = rays_in(geometry)
    if isinstance(rays, Legs):
        box = rays.bounds() if extent is None else (complex(*extent[::2]), complex(*extent[1::2]))
        return LegRegion.of(rays, box)
    if extent is not None:
        raise ValueError(f"{arg('extent')} is for a list of legs; a {rays.name} has its own size.")
    return rays


def load_object(name: Any, region: Region) -> Any:
    """Return a number as it is, the phantom of this name, or the image in this file."""
    half_sides = region.half_sides
    if isinstance(name, float):
        return name
    if str(name) in PHANTOMS:
        return getattr(phantoms, str(name).replace("-", "_"))(radius=min(half_sides))
    if isinstance(name, list) or not Path(name).exists():
        raise ValueError(f"{name} is neither a file nor one of {', '.join(PHANTOMS)}.")
    content = Reader().read(Path(name))
    if isinstance(content, io.Image):
        return content.image
    if not isinstance(content, Bare) or content.values.dtype.kind == "c":
        raise ValueError(f"{name} does not hold a real image.")
    content.verify(set())
    values = content.values.astype(float)
    if content.pages or content.record.get("axes") in ("yx", "zyx"):  # upright, as `save` has them
        values = values.reshape(-1, *values.shape[-2:])
        values = values[:, ::-1].T
        values = values[..., 0] if values.shape[-1] == 1 else values
    return centred_space(values.shape, half_sides, centre=region.centre).element(values.copy())


def require_same_grid(name: Any, image: Element, space: Space) -> None:
    """Refuse an image on other pixels than the reconstruction's."""
    if hasattr(image, "space") and not image.space.partition.approx_equals(space.partition, 1e-9):
        raise ValueError(
            f"{name} has {image.shape} pixels from {image.space.min_pt.tolist()}, but needs "
            f"{space.shape} from {space.min_pt.tolist()}. Set {arg('shape')} to match."
        )


def readings_of(
    options: Namespace, scan: io.Scan, mask: Any, op: Operator
) -> dict[str, Any] | None:
    """Return the options of `optics` that describe the readings; None for line integrals."""
    if scan.gain is None:
        require_gain_for(options, "dark", "scattering", "scattering_output", "saturation")
        return None
    scattering = options.scattering
    if scattering is not None:
        scattering = load_object(scattering, instrument_of(op).region)
        require_same_grid(options.scattering, scattering, op.domain)
    levels = {"gain": scan.gain, "dark": 0.0 if scan.dark is None else scan.dark}
    return levels | {"scattering": scattering, "weights": mask, "saturation": options.saturation}


def require_gain_for(options: Namespace, *names: str) -> None:
    """Refuse flags that are for intensities alone."""
    for name, value in given(options, *names).items():
        if value is not False:
            raise ValueError(f"{arg(name)} is for intensities. Give {arg('gain')} too, or omit it.")
