"""Writing a file whole or not at all."""

import json
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO


def require_writable(path: str | os.PathLike[str]) -> Path:
    """Return the file behind `path`, if it may be made or replaced."""
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: its folder does not exist. Create it first.")
    is_array = Path(path).suffix.lower() == ".zarr" and _is_zarr_array(target)
    if target.exists() and not (target.is_file() or is_array):
        raise OSError(f"Cannot write {path}: it exists and is not a file. Choose another name.")
    # Replacing a file takes only the folder's permission, and root needs none at all.
    if target.exists() and not (target.stat().st_mode & 0o222 and os.access(target, os.W_OK)):
        raise PermissionError(
            f"Cannot write {path}: it is write-protected. Choose another name, or make it writable."
        )
    return target


def _is_zarr_array(folder: Path) -> bool:
    with suppress(OSError, ValueError, LookupError):  # an image of ours, and nothing beside it
        if {path.name for path in folder.iterdir()} == {".zgroup", ".zattrs", "0"}:
            return "origin" in json.loads((folder / "0" / ".zattrs").read_bytes())
        return json.loads((folder / "zarr.json").read_bytes()).get("node_type") == "array"
    return (folder / ".zarray").is_file()


@contextmanager
def draft_of(target: Path) -> Iterator[Path]:
    """Yield a free name beside `target`. What is made there replaces it, if the block succeeds."""
    draft, old = (target.with_name(f".{uuid.uuid4().hex}.{end}") for end in ("part", "old"))
    try:
        yield draft
        with suppress(FileNotFoundError):
            shutil.copymode(target, draft)
        if target.is_dir():  # a folder cannot be replaced in one step
            os.replace(target, old)
        os.replace(draft, target)
    finally:
        if old.exists() and not target.exists():
            os.replace(old, target)
        for path in (draft, old):
            shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a binary file that replaces `path` only if the block succeeds."""
    with draft_of(require_writable(path)) as draft, open(draft, "x+b") as file:
        yield file
        file.flush()
        os.fsync(file.fileno())
