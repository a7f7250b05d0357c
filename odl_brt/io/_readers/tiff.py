"""Grey-scale TIFF: plain pages, ImageJ's hyperstacks and OME, in one file or several."""

import json
import logging
import math
import re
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
from ..._core.compat import import_extra
from .candidates import Candidate
from .conventions import calibrated
from .stored import Stored, part_of, raw, stacked

_NO_DATA_TAG = 42113


def candidates(path: Path) -> dict[str, Candidate]:
    """Return each image of the file, as ``[..., row, column]`` with at least one more axis."""
    found: dict[str, Candidate] = {}
    with _quiet(), tifffile.TiffFile(path, _multifile=bool(companions(path))) as file:
        pages = _checked_pages(file)
        several = file.series[0].kind == "ome" and len(file.series) > 1
        for at, series in enumerate(file.series if several else file.series[:1]):
            own = [page.aspage() for page in series.pages if page] if several else pages
            values, axes = _planes(file, series, own)
            steps, record = _scale(file, at, axes)
            bare = calibrated(values, _calibration(file))
            bare = bare._replace(pages=re.sub("[^C]", "Z", axes), steps=steps, record=record)
            name = f"{series.name}/{at + 1}" if series.name in found else series.name
            size = values.size * values.dtype.itemsize
            candidate = Candidate(values.shape, size, bare._replace, in_one_piece=False)
            found[name if several else ""] = candidate
    return found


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
            raise ValueError(f"some of its planes are in {other.name}. Copy that beside it.")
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
    ends = (max(np.add(page.dataoffsets, page.databytecounts), default=0) for page in pages)
    if handle.read(form.offsetsize) != bytes(form.offsetsize) or max(ends) > handle.size:
        raise EOFError(f"it is cut short at page {len(pages)}")
    pages = [page for page in pages if not page.is_reduced] or pages
    for page in pages:
        # A palette is a mere display table if ImageJ wrote it, or if it is grey.
        painted = page.photometric == tifffile.PHOTOMETRIC.PALETTE and not file.is_imagej
        colours = page.samplesperpixel > 1 and page.photometric > tifffile.PHOTOMETRIC.MINISBLACK
        if colours or page.axes.endswith("S") or (painted and np.ptp(page.colormap, axis=0).any()):
            raise ValueError("it is a colour picture. Save the readings as grey-scale pages.")
    return pages


def _planes(file: Any, series: Any, pages: list) -> tuple[Stored, str]:
    """Return the array, and tifffile's names of its leading axes."""
    sizes = {page.shape for page in pages}
    if len(sizes) > 1:
        raise ValueError(f"its pages differ in size: {sorted(sizes)}. Save the scan alone.")
    plane, path = pages[0].shape[-2:], Path(file.filehandle.path)
    leading = [(a, n) for a, n in zip(series.axes[:-2], series.shape, strict=False) if n > 1]
    shape, axes = tuple(size for _, size in leading), "".join(axis for axis, _ in leading)
    # tifffile's series group like pages together, so only one that the file declares is believed.
    is_whole = len(file.series) == 1 and series.kind in ("imagej", "shaped")
    declared = series.kind == "ome" or is_whole
    declared &= series.shape[-2:] == plane and len({(p.dtype, p.compression) for p in pages}) == 1
    if not (declared and leading and math.prod(shape) >= len(pages)):
        shape, axes = (len(pages) * math.prod(pages[0].shape[:-2]),), "Z"
    elif not series.is_multifile and series.dataoffset is not None:
        return raw(path, series.dataoffset, shape + plane, _dtype(pages[0])), axes
    else:
        pages = list(series.pages)
    if None in pages or math.prod(shape) < (file.imagej_metadata or {}).get("images", 0):
        raise EOFError("it is cut short: it declares more planes than it holds")
    if pages[0].ndim == 2:
        return stacked([_plane(page) for page in pages], shape), axes
    stack = stacked([_plane(page) for page in pages], (len(pages),))  # rare, and so read whole
    full = shape + plane
    return Stored(full, stack.dtype, lambda *part: np.reshape(stack, full)[part_of(*part)]), axes


def _dtype(page: Any) -> np.dtype:
    return page.dtype.newbyteorder(page.parent.byteorder)


def _plane(page: Any) -> Stored:
    path, like = Path(page.parent.filehandle.path), page.keyframe
    if like.is_final:
        return raw(path, page.dataoffsets[0], like.shape, _dtype(like))
    codecs = tifffile.TIFF
    if like.compression not in codecs.DECOMPRESSORS or like.predictor not in codecs.UNPREDICTORS:
        what = f"its compression, {getattr(like.compression, 'name', like.compression)},"
        import_extra("imagecodecs", what, "formats")
        raise ValueError(f"{what} has no codec in imagecodecs. Save it with another.")
    return Stored(like.shape, like.dtype, partial(_decode, path, page.offset))


def _decode(path: Path, offset: int, axis: int, part: slice) -> Array:
    with tifffile.TiffFile(path, _multifile=False) as file:
        file.filehandle.seek(offset)
        try:
            return tifffile.TiffPage(file, index=0).asarray()[part_of(axis, part)]
        except (ImportError, NotImplementedError):
            import_extra("imagecodecs", "the packing of its pixels", "formats")
            raise


def _scale(file: Any, image: int, axes: str) -> tuple[tuple, dict]:
    """Return the length of a step along each axis, as OME or ImageJ declares it, and our record."""
    steps, notes = {}, file.imagej_metadata or {}
    if file.is_ome and (images := ElementTree.fromstring(file.ome_metadata).findall("{*}Image")):
        notes = dict(re.findall(r"(odl_brt)=(.*)", images[image].findtext("{*}Description", "")))
        pixels = images[image].findall("{*}Pixels")[0].attrib
        for axis in "ZYX":
            size = pixels.get(f"PhysicalSize{axis}")
            if size:
                steps[axis] = float(size), pixels.get(f"PhysicalSize{axis}Unit", "um")
    elif notes.get("unit", "pixel") not in ("pixel", "pixels"):
        x, y = file.pages.first.resolution
        # ImageJ leaves out a spacing of 1. It shows pages of no declared kind as slices.
        for axis, side in {"Z": notes.get("spacing", 1.0), "Y": 1 / y, "X": 1 / x}.items():
            steps[axis] = side, str(notes.get(f"{axis.lower()}unit", notes["unit"]))
    found = tuple(steps.get(axis) for axis in axes.replace("I", "Z") + "YX")
    return found, json.loads(notes.get("odl_brt", "{}"))


def _calibration(file: Any) -> dict[str, float]:
    found, notes = {}, file.imagej_metadata or {}
    tag = file.pages[0].aspage().tags.get(_NO_DATA_TAG)
    if tag is not None:
        found["_FillValue"] = float(tag.value)
    if "cf" in notes and "c0" in notes:
        if notes["cf"] != 0:
            raise ValueError(
                f"ImageJ has given it a calibration that is not a straight line (function "
                f"{notes['cf']}). Convert it to 32-bit there, which applies the calibration."
            )
        found |= {"add_offset": notes["c0"], "scale_factor": notes["c1"]}
    return found
