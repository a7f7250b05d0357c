"""Grey-scale TIFF: plain pages, ImageJ's hyperstacks and OME, in one file or several."""

import logging
import math
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from ..._core.arrays import Array
from .candidates import Candidate, calibrated, missing_package, optional_import
from .stored import Stored, part_of, raw, stacked

_NO_DATA_TAG = 42113


def candidates(path: Path) -> dict[str, Candidate]:
    """Return the one array of the file, as ``[..., row, column]`` with at least one more axis."""
    with _quiet(), tifffile.TiffFile(path, _multifile=bool(companions(path))) as file:
        values, axes = _planes(file, _checked_pages(file))
        bare = calibrated(values, _calibration(file))._replace(pages=axes, steps=_steps(file, axes))
    return {
        "": Candidate(
            values.shape, values.size * values.dtype.itemsize, lambda: bare, in_one_piece=False
        )
    }


def companions(path: Path) -> set[Path]:
    """Return the other files that hold planes of an OME image. All must be there, and whole."""
    with _quiet(), tifffile.TiffFile(path, _multifile=False) as file:
        if not file.is_ome:
            return set()
        root = ElementTree.fromstring(file.ome_metadata or "")
    others = (tag for tag in root.iterfind(".//{*}UUID") if tag.text != root.get("UUID"))
    found = {path.parent / tag.get("FileName", path.name) for tag in others} - {path}
    for other in found:
        if not (other.resolve().is_relative_to(path.parent.resolve()) and other.is_file()):
            raise ValueError(
                f"some of its planes are in {other.name}, which is not beside it. Copy that too."
            )
        with _quiet(), tifffile.TiffFile(other, _multifile=False) as file:
            _checked_pages(file)
    return found


@contextmanager
def _quiet() -> Iterator[None]:
    """Keep tifffile from logging the damage that is reported here."""
    logger, silence = logging.getLogger("tifffile"), lambda _: False
    logger.addFilter(silence)
    try:
        yield
    finally:
        logger.removeFilter(silence)


def _checked_pages(file: Any) -> list:
    """Return the pages that are no thumbnails, unless the file is cut short or in colour."""
    pages, handle, form = [page.aspage() for page in file.pages], file.filehandle, file.tiff
    if not pages:
        raise EOFError("it has no pages")
    # A whole chain of pages ends in a link of zero.
    handle.seek(pages[-1].offset)
    (tags,) = struct.unpack(form.tagnoformat, handle.read(form.tagnosize))
    handle.seek(pages[-1].offset + form.tagnosize + tags * form.tagsize)
    ends = (
        at + size
        for page in pages
        for at, size in zip(page.dataoffsets, page.databytecounts, strict=True)
    )
    if handle.read(form.offsetsize) != bytes(form.offsetsize) or max(ends) > handle.size:
        raise EOFError(f"it is cut short at page {len(pages)}")
    pages = [page for page in pages if not page.is_reduced] or pages
    for page in pages:
        # A palette is a mere display table if ImageJ wrote it, or if it is grey.
        painted = page.photometric == tifffile.PHOTOMETRIC.PALETTE and not file.is_imagej
        colours = page.samplesperpixel > 1 and page.photometric > tifffile.PHOTOMETRIC.MINISBLACK
        if colours or page.axes.endswith("S") or (painted and np.ptp(page.colormap, axis=0).any()):
            raise ValueError("it is a colour picture. Save the readings as grey-scale pages.")
    if len(sizes := {page.shape for page in pages}) > 1:
        raise ValueError(f"its pages differ in size: {sorted(sizes)}. Save the scan alone.")
    return pages


def _planes(file: Any, pages: list) -> tuple[Stored, str]:
    """Return the array, and the names of its leading axes."""
    plane, series = pages[0].shape[-2:], file.series[0]
    # tifffile's series group like pages together, so only one that the file declares is believed.
    declared = len(file.series) == 1 and series.kind in ("imagej", "ome", "shaped")
    declared &= series.shape[-2:] == plane and len({(p.dtype, p.compression) for p in pages}) == 1
    leading = [
        (a, size) for a, size in zip(series.axes[:-2], series.shape, strict=False) if size > 1
    ]
    shape, axes = (
        tuple(size for _, size in leading),
        "".join("C" if a == "C" else "Z" for a, _ in leading),
    )
    if not (declared and leading and math.prod(shape) >= len(pages)):
        shape, axes = (len(pages) * math.prod(pages[0].shape[:-2]),), "Z"
    elif not series.is_multifile and series.dataoffset is not None:
        return raw(
            Path(file.filehandle.path), series.dataoffset, shape + plane, _dtype(pages[0])
        ), axes
    else:
        pages = list(series.pages)
    if None in pages or math.prod(shape) < (file.imagej_metadata or {}).get("images", 0):
        raise EOFError("it is cut short: it declares more planes than it holds")
    stack = stacked([_plane(page) for page in pages], (len(pages),) if pages[0].ndim > 2 else shape)
    if pages[0].ndim > 2:  # several planes to a page are rare, and are read whole
        whole = partial(_part_of_whole, stack, shape + plane)
        return Stored(shape + plane, stack.dtype, whole), axes
    return stack, axes


def _part_of_whole(stack: Stored, shape: tuple[int, ...], *part: int) -> Array:
    return np.asarray(stack).reshape(shape)[part_of(*part)]


def _dtype(page: Any) -> np.dtype:
    return page.dtype.newbyteorder(page.parent.byteorder)


def _plane(page: Any) -> Stored:
    path, like = Path(page.parent.filehandle.path), page.keyframe
    if like.is_final:
        return raw(path, page.dataoffsets[0], like.shape, _dtype(like))
    if (
        like.compression not in tifffile.TIFF.DECOMPRESSORS
        or like.predictor not in tifffile.TIFF.UNPREDICTORS
    ):
        what = f"its compression, {getattr(like.compression, 'name', like.compression)},"
        if optional_import("imagecodecs") is None:
            raise missing_package(what, "imagecodecs")
        raise ValueError(f"{what} has no codec in imagecodecs. Save it with another.")
    return Stored(like.shape, like.dtype, partial(_decode, path, page.offset))


def _decode(path: Path, offset: int, axis: int, start: int, stop: int) -> Array:
    with tifffile.TiffFile(path, _multifile=False) as file:
        file.filehandle.seek(offset)
        page: Any = tifffile.TiffPage(file, index=0)
        try:
            if axis or page.is_tiled or page.ndim > 2 or stop - start == page.shape[0]:
                return page.asarray()[part_of(axis, start, stop)]
            first, strips = start // page.rowsperstrip, []
            for at in range(first, -(-stop // page.rowsperstrip)):
                file.filehandle.seek(page.dataoffsets[at])
                strip = file.filehandle.read(page.databytecounts[at])
                strips.append(page.decode(strip, at, jpegtables=page.jpegtables)[0][0, ..., 0])
            return np.concatenate(strips)[start - first * page.rowsperstrip :][: stop - start]
        except (ImportError, NotImplementedError):
            if optional_import("imagecodecs") is None:
                raise missing_package("the packing of its pixels", "imagecodecs") from None
            raise


def _steps(file: Any, axes: str) -> tuple[tuple[float, str] | None, ...]:
    """Return the length of a step along each axis, as OME or ImageJ declares it."""
    steps: dict[str, tuple[float, str]] = {}
    if (
        file.is_ome
        and (pixels := ElementTree.fromstring(file.ome_metadata).find(".//{*}Pixels")) is not None
    ):
        for axis in "ZYX":
            if size := pixels.get(f"PhysicalSize{axis}"):
                steps[axis] = float(size), pixels.get(f"PhysicalSize{axis}Unit", "um")
    elif (notes := file.imagej_metadata or {}).get("unit", "pixel") not in ("pixel", "pixels"):
        x, y = file.pages.first.resolution
        sizes = {"Z": notes.get("spacing", 1.0), "Y": 1 / y, "X": 1 / x}
        steps = {
            axis: (size, str(notes.get(f"{axis.lower()}unit", notes["unit"])))
            for axis, size in sizes.items()
        }
    return tuple(steps.get(axis) for axis in axes + "YX")


def _calibration(file: Any) -> dict[str, float]:
    found, notes = {}, file.imagej_metadata or {}
    if (tag := file.pages[0].aspage().tags.get(_NO_DATA_TAG)) is not None:
        found["_FillValue"] = float(tag.value)
    if "cf" in notes and "c0" in notes:
        if notes["cf"] != 0:
            raise ValueError(
                f"ImageJ has given it a calibration that is not a straight line (function "
                f"{notes['cf']}). Convert it to 32-bit there, which applies the calibration."
            )
        found |= {"add_offset": notes["c0"], "scale_factor": notes["c1"]}
    return found
