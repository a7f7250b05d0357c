"""What a file that is about to be replaced holds, and whether that may be lost."""

import json
import os
import re
from contextlib import suppress
from enum import Enum
from importlib import import_module
from pathlib import Path

from .._core.messages import spelt
from . import _native
from ._formats import MAX_BYTES, format_of
from ._readers.conventions import RECORD
from ._readers.numpy_files import Archive
from ._readers.zarr_store import is_zarr

_OUR_ATTRIBUTES = {*RECORD, "unit", "element_size_um"}
# What a file manager leaves in any folder that it has shown.
_LITTER = re.compile(r"\.DS_Store|\._.*|Thumbs\.db|desktop\.ini|\.directory")
_ZARR_ARRAY = re.compile(r"zarr\.json|\.zarray|\.zattrs|c?[\d./]+")


class Content(Enum):
    """The values complete "it holds ..."."""

    PICTURE = "a picture"
    IMAGE = "an image that this package wrote"
    SCAN = "a scan"
    CONTAINER = "data that this package did not write"
    UNKNOWN = "something that this package cannot tell for an image of its own"


def refusal(path: str | os.PathLike[str], content: Content) -> FileExistsError:
    """Return the error for a file that must stay."""
    how = spelt("pass `overwrite=True`", "give --overwrite")
    return FileExistsError(
        f"Cannot write {path}: it holds {content.value}. Choose another name, or {how} to lose it."
    )


def content_of(path: Path) -> Content:
    """Tell what an existing file or Zarr store holds. What cannot be read is not ours."""
    if path.is_dir():
        with suppress(Exception):
            if is_zarr(path) and _is_our_store(path):
                return Content.IMAGE
        return Content.CONTAINER
    found = Content.UNKNOWN
    with suppress(Exception):
        if _is_picture(path):
            return Content.PICTURE
        kind = format_of(path)
        if kind == "hdf5":
            found = Content.CONTAINER
            return Content.IMAGE if _is_our_hdf5(path) else found
        if kind == "native":
            found = Content.SCAN
            return Content.IMAGE if _native.is_image(Archive(path, MAX_BYTES)) else found
        if kind == "matlab":  # `save` gives a scan this name
            names = [item[0] for item in import_module("scipy.io").whosmat(path)]
            return Content.SCAN if "data" in names else found
        if kind == "tiff":
            images = import_module("._readers.tiff", __package__).candidates(path)
            return Content.IMAGE if images[""].read().record else found
    return found


def _is_picture(path: Path) -> bool:
    with open(path, "rb") as file:
        head = file.read(1024)
        # Any document may be a PDF. Matplotlib signs its figures at their end.
        if head.startswith(b"%PDF"):
            return b"/Producer (Matplotlib" in head + file.read()
    return head.startswith(b"\x89PNG") or bool(re.match(rb"\s*(<[?!][^>]*>\s*)*<svg", head))


def _is_our_hdf5(path: Path) -> bool:
    with import_module("._readers.hdf5", __package__).open_file(path) as file:
        link = type(file.get("image", getlink=True)).__name__
        is_alone = list(file) == ["image"] and not file.attrs and link == "HardLink"
        return is_alone and hasattr(file["image"], "shape") and _are_ours(set(file["image"].attrs))


def _is_our_store(root: Path) -> bool:
    files = [
        item for item in root.rglob("*") if not item.is_dir() and not _LITTER.fullmatch(item.name)
    ]
    array = root
    if (root / ".zgroup").is_file():  # OME-Zarr, with one level and nothing beside it
        notes, array = _json(root / ".zattrs"), root / "0"
        files = [item for item in files if item not in (root / ".zgroup", root / ".zattrs")]
        if list(notes) != ["multiscales"]:
            return False
    if not all(_ZARR_ARRAY.fullmatch(item.relative_to(array).as_posix()) for item in files):
        return False
    if (array / "zarr.json").is_file():
        return _are_ours(set(_json(array / "zarr.json")["attributes"]))
    return _are_ours(set(_json(array / ".zattrs")))


def _are_ours(attributes: set[str]) -> bool:
    return {"axes", "origin", "spacing"} <= attributes <= _OUR_ATTRIBUTES


def _json(path: Path) -> dict:
    return json.loads(path.read_bytes())
