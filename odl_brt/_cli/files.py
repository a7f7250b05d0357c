"""The files that a command reads and writes."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from .. import io, phantoms
from .._core.arrays import Element, Space
from .._direct.matrices import vertices_per_radius
from .._geometry.spaces import disc_space
from .._operators.transform import BrokenRayTransform
from ..io._formats import Bare, read
from ..io._save import checked_suffix
from .parser import PHANTOMS

_INPUTS = ("scan", "object", "truth", "gain", "dark", "scattering")
_LAYOUT = ("rows", "sources", "vertices", "radius")
_READING = ("key", "skip_rows", "skip_columns", "max_bytes")


def given(options: Namespace, *names: str) -> dict[str, Any]:
    """Return those of the named options that the user set."""
    return {name: value for name in names if (value := getattr(options, name, None)) is not None}


def check_outputs(options: Namespace, suffixes: tuple[str, ...]) -> None:
    """Refuse, before any work, an output that cannot be written or would replace another file."""
    inputs = given(options, *_INPUTS).values()
    taken = [Path(value) for value in inputs if isinstance(value, str | Path)]
    for output in given(options, "output", "scattering_output").values():
        for path in taken:
            both_exist = path.exists() and output.exists()
            if path.resolve() == output.resolve() or (both_exist and path.samefile(output)):
                raise ValueError(
                    f"The output {output} would overwrite {path}. Choose another name."
                )
        checked_suffix(output, suffixes)
        if output.is_dir() or not output.resolve().parent.is_dir():
            raise ValueError(f"Cannot write {output}: it must be a file in a folder that exists.")
        taken.append(output)


def scatter_angle(options: Namespace) -> Any:
    """Return the angles as `DiscGeometry` takes them: a lone one gives no detector axis."""
    angles = options.scatter_angle
    return angles[0] if angles and len(angles) == 1 else angles


def load_scan(options: Namespace) -> io.Scan:
    """Load the scan, with any gain and dark level from the flags."""
    layout = given(options, *_LAYOUT) | {"scatter_angle": scatter_angle(options)}
    scan = io.load(options.scan, **layout, **given(options, *_READING))
    if not isinstance(scan, io.Scan):
        raise ValueError(f"{options.scan} holds an image, not a scan.")
    levels = {"gain": scan.gain, "dark": scan.dark}
    for name, level in given(options, "gain", "dark").items():
        if isinstance(level, Path) and options.rows is not None:
            reading = given(options, "skip_rows", "skip_columns", "max_bytes")
            levels[name] = io.load(level, **layout, **reading).data
        else:
            levels[name] = load_level(level)
    return io.Scan(scan.data, scan.geometry, **levels)


def load_level(level: Any) -> Any:
    """Return a gain or dark level. A file is taken to be in our own order of axes."""
    if not isinstance(level, Path):
        return level
    content = read(level)
    if isinstance(content, io.Image):
        raise ValueError(f"{level} holds an image, not a value for each ray.")
    if isinstance(content, io.Scan):
        return content.data
    return content.values.squeeze() if content.paged else content.values


def operator_for(scan: io.Scan, shape: int | None) -> BrokenRayTransform:
    """Return the transform of this scan, with `shape` pixels across."""
    geometry = scan.geometry
    across = max(vertices_per_radius(geometry), 2) if shape is None else shape
    slices = scan.data.shape[len(geometry.shape) :]
    dtype = "complex128" if scan.data.dtype.kind == "c" else "float64"
    space = disc_space((across, across, *slices), radius=geometry.radius, dtype=dtype)
    return BrokenRayTransform(space, geometry)


def load_object(name: Any, radius: float) -> Any:
    """Return a number as it is, the phantom of this name, or the image in this file."""
    if isinstance(name, float):
        return name
    if str(name) in PHANTOMS:
        return getattr(phantoms, str(name).replace("-", "_"))(radius=radius)
    if isinstance(name, list) or not Path(name).exists():
        raise ValueError(f"{name} is neither a file nor one of {', '.join(PHANTOMS)}.")
    content = read(Path(name))
    if isinstance(content, io.Image):
        return content.image
    if not isinstance(content, Bare) or content.values.dtype.kind == "c":
        raise ValueError(f"{name} does not hold a real image.")
    values = content.values.astype(float)
    if content.paged:  # upright pages, as `save` writes them
        values = values[:, ::-1].T
        values = values[..., 0] if values.shape[-1] == 1 else values
    return disc_space(values.shape, radius=radius).element(values.copy())


def require_same_grid(name: Any, image: Element, space: Space) -> None:
    """Refuse an image on other pixels than the reconstruction's."""
    if hasattr(image, "space") and not image.space.partition.approx_equals(space.partition, 1e-9):
        raise ValueError(
            f"{name} has {image.shape} pixels from {image.space.min_pt.tolist()}, but needs "
            f"{space.shape} from {space.min_pt.tolist()}. Set `shape` to match."
        )
