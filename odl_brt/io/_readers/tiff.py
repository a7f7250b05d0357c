"""Grey-scale TIFF: plain pages, ImageJ's hyperstacks and OME."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from .candidates import Bare, Candidate, calibrated, missing_package, optional_import

_NO_DATA_TAG = 42113


def candidates(path: Path) -> dict[str, Candidate]:
    """Return the one array of the file, as ``[..., row, column]`` with at least one more axis."""
    with _opened(path) as file:
        parts, shape, _ = _parts(file)
        size = sum(math.prod(part.shape) * part.dtype.itemsize for part in parts)
    return {"": Candidate(shape, size, partial(_read, path))}


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    # Where the chain of pages is cut short, tifffile only logs it and returns the rest.
    complaints: list[str] = []

    def collect(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR or "page" in record.getMessage():
            complaints.append(record.getMessage())
        return False

    loggers = [logging.getLogger(name) for name in ("tifffile", "tifffile.tifffile")]
    for logger in loggers:
        logger.addFilter(collect)
    try:
        with tifffile.TiffFile(path, _multifile=False) as file:
            yield file
    finally:
        for logger in loggers:
            logger.removeFilter(collect)
    if complaints:
        raise EOFError(complaints[0])


def _parts(file: Any) -> tuple[list, tuple[int, ...], str]:
    """Return the pages or the series to read, their joint shape, and the leading axes."""
    pages = [page.aspage() for page in file.pages]
    pages = [page for page in pages if not page.is_reduced]
    if not pages:
        raise EOFError("it has no pages")
    for page in pages:
        # A palette is a mere display table if ImageJ wrote it, or if it is grey.
        painted = page.photometric == tifffile.PHOTOMETRIC.PALETTE and not file.is_imagej
        colours = page.samplesperpixel > 1 and page.photometric > tifffile.PHOTOMETRIC.MINISBLACK
        if colours or page.axes.endswith("S") or (painted and np.ptp(page.colormap, axis=0).any()):
            raise ValueError("it is a colour picture. Save the readings as grey-scale pages.")
    if len(sizes := {page.shape for page in pages}) > 1:
        raise ValueError(f"its pages differ in size: {sorted(sizes)}. Save the scan alone.")
    plane = pages[0].shape[-2:]
    # tifffile's series group like pages together, so only one that the file declares is believed.
    declared = len(file.series) == 1 and file.series[0].kind in ("imagej", "ome", "shaped")
    if declared and len({(page.dtype, page.compression) for page in pages}) == 1:
        series = file.series[0]
        leading = [(axis, size) for axis, size in zip(series.axes, series.shape, strict=True)]
        leading = (
            [(axis, size) for axis, size in leading[:-2] if size > 1]
            if series.shape[-2:] == plane
            else []
        )
        if leading and math.prod(size for _, size in leading) >= len(pages):
            axes = "".join("C" if axis == "C" else "Z" for axis, _ in leading)
            return [series], (*(size for _, size in leading), *plane), axes
    return pages, (len(pages) * math.prod(pages[0].shape[:-2]), *plane), "Z"


def _read(path: Path) -> Bare:
    with _opened(path) as file:
        parts, shape, axes = _parts(file)
        for page in (getattr(part, "keyframe", part) for part in parts):
            known = (
                page.compression in tifffile.TIFF.DECOMPRESSORS
                and page.predictor in tifffile.TIFF.UNPREDICTORS
            )
            if not known:
                what = f"its compression, {getattr(page.compression, 'name', page.compression)},"
                if optional_import("imagecodecs") is None:
                    raise missing_package(what, "imagecodecs")
                raise ValueError(f"{what} has no codec in imagecodecs. Save it with another.")
        try:
            values = np.array([part.asarray() for part in parts]).reshape(shape)
        except (ImportError, NotImplementedError):
            if optional_import("imagecodecs") is None:
                raise missing_package("the packing of its pixels", "imagecodecs") from None
            raise
        return calibrated(values, _calibration(file))._replace(pages=axes)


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
